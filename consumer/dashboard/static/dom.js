// Helpers that build the page. Text from Redis only ever goes in as text nodes, never as HTML.

export const $ = (id) => document.getElementById(id);

export const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name);

// Unchanged text is left alone, so that it can be selected and a screen reader does not repeat it.
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// A button that opens an alert or a group.
export function opener(choice, ...children) {
  const button = element("button", "", ...children);
  button.type = "button";
  button.dataset.show = choice;
  return button;
}

// Replaces only the children that have changed, and keeps the keyboard's focus.
export function replace(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.show;
  const old = [...parent.children];
  children.forEach((child, at) => {
    if (!old[at]) parent.append(child);
    else if (!child.isEqualNode(old[at])) old[at].replaceWith(child);
  });
  for (const child of old.slice(children.length)) child.remove();
  if (focused) parent.querySelector(`[data-show="${focused}"]`)?.focus({ preventScroll: true });
}
