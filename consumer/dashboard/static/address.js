// The visitor's place, as the address holds it: a worker, a search, and an alert or a group.

// A link in a message often takes the punctuation after it along.
export function readAddress() {
  const { name = "", q = "", show = "" } = Object.fromEntries(new URLSearchParams(location.search));
  return { name, q, show: show.match(/^\w+:\d+(-\d+)?/)?.[0] ?? show };
}

// A name may end in a full stop too, so only the workers' names can tell.
export function knownName(name, names) {
  return [name, name.replace(/[^\w-]+$/, "")].find((each) => names.includes(each)) ?? name;
}

// `method` is "pushState" for a step that Back should undo, and otherwise "replaceState".
export function writeAddress(place, method) {
  const search = `?${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;
  if (search !== location.search) history[method](null, "", search);
}
