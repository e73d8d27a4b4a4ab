// Polls the server and fills in the page. Users' text only ever goes in as text nodes.

import { duration, interval, percent, rough, short, signed, whole } from "./format.js";
import { drawHistory } from "./history.js";

const STATE_EVERY_MS = 1000;
const NAMES_EVERY_MS = 15000;
const TIMEOUT_MS = 15000;
const FIRST_ROWS = 10;
const METHODS = {
  calibrated: "Calibrated estimates, each above its 95% interval.",
  raw: "Unbiased estimates, each above its 95% interval. The largest tend to be too high.",
};

const $ = (id) => document.getElementById(id);
const span = () => Number(document.querySelector("#spans :checked").value);

let name = new URLSearchParams(location.search).get("name") ?? "";
let names = [];
let expanded = false;
let namesDue = 0;
let historyDue = 0;
let round = 0;
let timer;

// Unchanged text is left alone, so that it can be selected and is not announced again.
function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function replace(parent, children) {
  const same = (child, at) => child.isEqualNode(parent.children[at] ?? null);
  if (children.length !== parent.children.length || !children.every(same)) {
    parent.replaceChildren(...children);
  }
}

function showState(state, label, trouble = "") {
  document.body.dataset.state = state;
  write("state", label);
  write("trouble", trouble);
}

function showNames() {
  const choices = name && !names.includes(name) ? [name, ...names] : names;
  replace($("names"), choices.map((choice) => new Option(choice, choice)));
  $("names").value = name;
  $("names").hidden = !choices.length;
}

function showFigures({ fields, now, advice, edges_are_estimated }) {
  const within = fields.window?.replace(/^\d+/, (count) => `${whole(count)} `);
  write("subject", within ? `Triangles in a window of ${within}` : "Triangles");
  write("triangles", whole(fields.triangles));
  $("triangles").style.setProperty("--characters", $("triangles").textContent.length);
  write("interval", interval(fields));
  write("advice", advice);
  write("edges-heading", edges_are_estimated ? "Edges, estimated" : "Edges");
  write("edges", short(fields.edges));
  write("transitivity", `transitivity ${fields.transitivity.toPrecision(3)}`);
  write("fill", percent(fields.sampled / fields.sample_size));
  write("sample", `${short(fields.sampled)} of ${short(fields.sample_size)} edges`);
  write("rate", short(fields.rate ?? 0));
  write("events", `${short(fields.events)} in all`);
  write("lag", short(fields.lag));
  write("checkpoint", fields.checkpoint_at ? `${duration(now - fields.checkpoint_at)} ago` : "none yet");
  write("algorithm", `algorithm ${fields.algorithm}`);
  write("rejected", short(fields.rejected));
}

// One column for each moment, on a scale that all rows share.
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

// An older worker publishes no interval, degree or clustering.
function vertexCell({ vertex, degree, clustering }) {
  const about = degree === undefined ? "" : `degree ${short(degree)}, clustering\u00a0${clustering.toFixed(2)}`;
  return element("td", "", element("bdi", "", vertex), element("small", "", about));
}

function trianglesCell({ triangles, low, high }) {
  const range = low < high ? `${rough(low)} to ${rough(high)}` : "";
  return element("td", "number", short(triangles), element("small", "range", range));
}

function showTop({ fields, top, trail_ms }) {
  const shown = expanded ? top : top.slice(0, FIRST_ROWS);
  const largest = Math.max(...shown.flatMap((row) => row.trail));
  const change = (row) => (row.new ? "new" : row.change === null ? "" : signed(Math.round(row.change)));
  const rows = shown.map((row) =>
    element(
      "tr",
      row.new ? "new" : "",
      vertexCell(row),
      element("td", "", trail(row.trail, largest)),
      trianglesCell(row),
      element("td", "number change", change(row)),
    ),
  );
  replace($("top").tBodies[0], rows);
  write("trail-heading", `Last ${duration(trail_ms)}`);
  write("method", shown.some((row) => row.low < row.high) ? METHODS[fields.ranking_method] ?? "" : "");
  write("more", top.length <= FIRST_ROWS ? "" : `Show ${expanded ? FIRST_ROWS : top.length}`);
  $("top").hidden = !top.length;
  $("no-top").hidden = top.length > 0;
}

function showWatched({ fields, watched }) {
  const rows = watched.map((row) => element("tr", "", vertexCell(row), trianglesCell(row)));
  replace($("watched").querySelector("tbody"), rows);
  write("watch-warning", fields.watch_warning ?? "");
  $("watched").hidden = !rows.length && !fields.watch_warning;
}

function showRejects({ rejects }) {
  const items = rejects.map(({ at, partition, offset, reason, head }) =>
    element(
      "li",
      "",
      element("span", "", reason),
      element("code", "", head),
      element("small", "", `${new Date(at).toLocaleString()}, partition ${partition}, offset ${offset}`),
    ),
  );
  replace($("rejects").querySelector("ul"), items);
  $("rejects").hidden = !items.length;
}

function show(state) {
  document.title = name ? `${name} · triest` : "triest";
  document.querySelector("main").hidden = !state;
  $("empty").hidden = Boolean(state);
  write("warning", state?.fields.warning ?? "");
  if (!state) {
    showState("empty", "Waiting for a worker");
    write("empty-reason", `Redis answers, but holds nothing ${name ? `under “${name}”` : "from triest"}.`);
    return;
  }
  if (state.stale) {
    const age = duration(state.now - state.fields.updated_at);
    showState("stale", "Stale", `This estimate is ${age} old. Check that the worker is running and reaches Redis.`);
  } else {
    showState("live", "Live");
  }
  showFigures(state);
  showTop(state);
  showWatched(state);
  showRejects(state);
}

class Trouble extends Error {
  constructor(label, sentence) {
    super(sentence);
    this.label = label;
  }
}

async function get(path, query = {}) {
  let response, body;
  try {
    const url = new URL(`api/${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
    response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    body = await response.json();
  } catch {
    throw new Trouble("Disconnected", "The dashboard does not answer. Check that triest dashboard is running.");
  }
  if (!response.ok) throw new Trouble(response.status === 503 ? "Redis unreachable" : "Error", body.error);
  return body;
}

// A change of name or span starts a new round, and the answers to the old one are dropped.
async function refresh() {
  const mine = ++round;
  clearTimeout(timer);
  try {
    if (!name || performance.now() >= namesDue) {
      names = await get("names").catch((error) => {
        if (name && error.label === "Error") return []; // This Redis user may not list keys.
        throw error;
      });
      name ||= names[0] ?? "";
      namesDue = performance.now() + NAMES_EVERY_MS;
      showNames();
    }
    const query = { name, span: span() };
    const [state, history] = await Promise.all([
      name ? get("state", query) : null,
      name && performance.now() >= historyDue ? get("history", query) : null,
    ]);
    if (mine !== round) return;
    show(state);
    if (history) {
      drawHistory(history);
      // A long history moves by a pixel only now and then.
      const shown = history.now - (history.points[0]?.at ?? history.now);
      historyDue = performance.now() + Math.min(shown / 600, 60000);
    }
  } catch (error) {
    if (mine !== round) return;
    const kept = document.querySelector("main").hidden ? "" : " The figures below are the last ones read.";
    $("empty").hidden = true;
    showState("unreachable", error.label ?? "Error", error.message + kept);
  }
  if (!document.hidden) timer = setTimeout(refresh, STATE_EVERY_MS);
}

function restart() {
  historyDue = 0;
  refresh();
}

$("names").addEventListener("change", () => {
  name = $("names").value;
  history.replaceState(null, "", `?${new URLSearchParams({ name })}`);
  document.querySelector("main").hidden = true;
  restart();
});
$("more").addEventListener("click", () => {
  expanded = !expanded;
  refresh();
});
$("spans").addEventListener("change", restart);
document.addEventListener("visibilitychange", () => document.hidden || restart());
refresh();
