// The top list, the watched vertices, and the one that was searched for.

import { $, element, replace, write } from "./dom.js";
import { duration, interval, moment, rough, short, signed, whole } from "./format.js";

export const FIRST_ROWS = 10;
const MANY_ROWS = 1000;
const METHODS = {
  calibrated: "Calibrated estimates, each above its 95% interval.",
  raw: "Unbiased estimates, each above its 95% interval. The largest tend to be too high.",
};

// A small bar chart of a vertex's past estimates, on a scale that all rows share.
function trail(values, largest) {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  const path = svg.appendChild(document.createElementNS(namespace, "path"));
  const column = (value, at) =>
    value ? `M${at} 1h.75v${-Math.max(value / largest, 0.05)}h-.75z` : "";
  const width = Math.max(values.length, 8);
  svg.setAttribute("viewBox", `${values.length - width} 0 ${width} 1`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("aria-hidden", "true");
  path.setAttribute("d", values.map(column).join(""));
  return svg;
}

function vertexCell({ vertex, rank, degree, clustering }) {
  const about = `degree ${short(degree)}, clustering\u00a0${clustering.toFixed(2)}`;
  const cell = element("td", "", element("bdi", "", vertex), element("small", "", about));
  if (rank) cell.dataset.rank = rank;
  return cell;
}

function trianglesCell({ triangles, low, high }) {
  const range = low < high ? `${rough(low)} to ${rough(high)}` : "";
  return element("td", "number", short(triangles), element("small", "range", range));
}

// How many rows the "Show" button asks for next, when `rows` of all `size` are shown.
export const nextRows = (rows, size) => (rows >= size ? FIRST_ROWS : rows < MANY_ROWS ? MANY_ROWS : size);

export function showTop({ fields, top, top_size, trail_ms }, query) {
  const largest = Math.max(...top.flatMap((row) => row.trail));
  const change = (row) => (row.new ? "new" : row.change === null ? "" : signed(Math.round(row.change)));
  const rows = top.map((row) =>
    element(
      "tr",
      "",
      vertexCell(row),
      element("td", "", row.trail.length ? trail(row.trail, largest) : ""),
      trianglesCell(row),
      element("td", "number change", change(row)),
    ),
  );
  replace($("top").tBodies[0], rows);
  write("trail-heading", `Last ${duration(trail_ms)}`);
  write("method", top.some((row) => row.low < row.high) ? METHODS[fields.ranking_method] ?? "" : "");
  const next = Math.min(nextRows(top.length, top_size), top_size);
  write("more", top_size <= FIRST_ROWS ? "" : `Show ${next === top_size ? "all " : ""}${whole(next)}`);
  $("top").hidden = !top.length;
  write("no-top", top.length ? "" : query ? "Not in the top list." : "No vertex is in a sampled triangle.");
}

export function showVertex({ vertex, now }) {
  $("vertex").hidden = !vertex;
  if (!vertex) return;
  const { name, row, at, note } = vertex;
  write("vertex-name", name);
  write("vertex-note", note);
  const age = at ? `As of ${moment(at)}, ${duration(now - at)} ago. ` : "";
  write("vertex-about", age + (row ? "" : "This looks for the whole name, and case matters."));
  $("vertex-row").hidden = !row;
  if (!row) return;
  write("vertex-triangles", short(row.triangles));
  write("vertex-interval", row.low < row.high ? interval(row) : "");
  write("vertex-degree", short(row.degree));
  write("vertex-clustering", row.clustering.toFixed(2));
}

export function showWatched({ fields, watched }) {
  const rows = watched.map((row) => element("tr", "", vertexCell(row), trianglesCell(row)));
  replace($("watched").querySelector("tbody"), rows);
  write("watch-warning", fields.watch_warning ?? "");
  $("watched").hidden = !rows.length && !fields.watch_warning;
}
