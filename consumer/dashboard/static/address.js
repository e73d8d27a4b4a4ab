// Reads and writes the page's URL, which holds a worker, a search, and an alert or a group.

// A link that was pasted into a message often picks up the punctuation after it, which is dropped.
export function readAddress() {
  const { name = "", q = "", show = "" } = Object.fromEntries(new URLSearchParams(location.search));
  return { name, q, show: show.match(/^\w+:\d+(-\d+)?/)?.[0] ?? show };
}

// A real name may end in a full stop, so punctuation is dropped only if that gives a worker's name.
export function knownName(name, names) {
  return [name, name.replace(/[^\w-]+$/, "")].find((each) => names.includes(each)) ?? name;
}

// `method` is "pushState" for a step that Back should undo, and otherwise "replaceState".
export function writeAddress(place, method) {
  const search = `?${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;
  if (search !== location.search) history[method](null, "", search);
}
