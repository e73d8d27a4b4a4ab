// Polls the server, and keeps what the visitor has chosen.

import { knownName, readAddress, writeAddress } from "./address.js";
import { $, element, replace, write } from "./dom.js";
import { onMember } from "./drawing.js";
import { scrollToDetail, showAlerts, showDetail, showGroups } from "./alerts.js";
import { duration, interval, moment, percent, short, whole } from "./format.js";
import { drawHistory, markAlerts, onChart, shownRange } from "./history.js";
import { FIRST_ROWS, nextRows, showTop, showVertex, showWatched } from "./top.js";

const STATE_EVERY_MS = 1000;
const LISTS_EVERY_MS = 15000;
const TIMEOUT_MS = 15000;
const TYPING_MS = 200;
const SHORTEST_ZOOM_MS = 10000;

const span = () => Number(document.querySelector("#spans :checked").value);
const query = () => $("search").value.trim();

let name = "";
let chosen = ""; // The alert or group that the visitor chose. If empty, the first group is shown.
let opened = ""; // The alert or group that is shown.
let scrollDue = false; // Whether to scroll to the chosen one once it is shown.
let zoom = null; // The range of times on the chart, or null while it follows the present.
let rows = FIRST_ROWS;
let topSize = 0;
let names = [];
let alerts = { list: [], key: null, due: 0 };
let namesDue = 0;
let historyDue = 0;
let round = 0;
let timer;

function showState(state, label, error = "") {
  document.body.dataset.state = state;
  write("state", label);
  write("error", error);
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
  write("window-end", fields.window_end ? `The window ends at ${moment(fields.window_end)}` : "");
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
  write("skipped", fields.skipped ? `messages; ${short(fields.skipped)} rows skipped` : "messages");
}

function showRejects({ rejects }) {
  const items = rejects.map(({ at, partition, offset, reason }) =>
    element(
      "li",
      "",
      element("span", "", reason),
      element("small", "", `${moment(at)}, partition ${partition}, offset ${offset}`),
    ),
  );
  replace($("rejects").querySelector("ul"), items);
  $("rejects").hidden = !items.length;
}

function showWarning(state) {
  const parts = [element("span", "", state?.fields.warning ?? "")];
  if (state?.warns_of_rejects && state.rejects.length) {
    parts.push(Object.assign(element("a", "", "See the recent rejects."), { href: "#rejects" }));
  }
  replace($("warning"), parts);
  $("warning").hidden = !state?.fields.warning;
}

const finishedRun = ({ fields, starting }) =>
  `This run read to the end of the topic, and finished at ${moment(fields.updated_at)}. ${starting}`;

function show(state, q, starting) {
  document.title = name ? `${name} · triest` : "triest";
  document.querySelector("main").hidden = !state;
  $("empty").hidden = Boolean(state);
  showWarning(state);
  write("finished", state?.fields.finished ? finishedRun(state) : "");
  if (!state) {
    showState("empty", starting ? "Starting" : "Waiting for a worker");
    write("empty-reason", starting || `Redis answers, but holds nothing ${name ? `under “${name}”` : "from triest"}.`);
    $("empty-advice").hidden = Boolean(starting);
    return;
  }
  if (state.fields.finished) {
    showState("finished", "Finished");
  } else if (state.stale) {
    const age = duration(state.now - state.fields.updated_at);
    const advice = state.starting || "Check that the worker is running and reaches Redis.";
    showState("stale", "Stale", `This estimate is ${age} old. ${advice}`);
  } else {
    showState("live", "Live");
  }
  showFigures(state);
  showVertex(state);
  showTop(state, q);
  topSize = state.top_size;
  showWatched(state);
  showRejects(state);
}

const ERROR_LABELS = { 0: "Disconnected", 503: "Redis unreachable" };

class RequestError extends Error {
  // `status` is the HTTP status, or 0 if there was no answer.
  constructor(status, sentence) {
    super(sentence);
    this.status = status;
  }
}

const route = (path, query) =>
  new URL(`api/${path}?${new URLSearchParams(query)}`, location.origin + location.pathname).href;

async function get(path, query = {}) {
  let response, body;
  try {
    response = await fetch(route(path, query), { signal: AbortSignal.timeout(TIMEOUT_MS) });
    body = await response.json();
  } catch {
    throw new RequestError(0, "The dashboard does not answer. Check that triest dashboard is running.");
  }
  if (!response.ok) throw new RequestError(response.status, body.error);
  return body;
}

function getHistory() {
  if (!zoom) return get("history", { name, span: span() });
  // Ask for a little more than is shown, so that the line reaches both edges.
  const spare = (zoom.max - zoom.min) / 10;
  const seconds = Math.ceil((zoom.max - zoom.min + 2 * spare) / 1000);
  return get("history", { name, span: seconds, end: Math.ceil(zoom.max + spare) });
}

// The list of alerts can be long. It is fetched for a new alert or search, and otherwise seldom.
async function getLists(state, q) {
  const key = JSON.stringify([name, q, state.latest_alert]);
  const fresh = key === alerts.key && performance.now() < alerts.due;
  const show = chosen || (state.groups.length ? `group:${state.groups[0].id}` : "");
  const [list, detail] = await Promise.all([
    fresh ? alerts.list : get("alerts", { name, q }),
    show ? get("detail", { name, show, q }) : null,
  ]);
  const due = fresh ? alerts.due : performance.now() + LISTS_EVERY_MS;
  return { alerts: { list, key, due }, show, detail };
}

function showLists(state, lists, q) {
  [alerts, opened] = [lists.alerts, lists.show];
  showAlerts(alerts.list, state.now, lists.show, q);
  markAlerts(alerts.list);
  showGroups(state, lists.show, q);
  showDetail(state, lists.show, lists.detail);
  for (const link of document.querySelectorAll("[data-export]")) {
    link.href = route(link.dataset.export, { name, span: span(), show: lists.show, q });
  }
  if (scrollDue) scrollToDetail();
  scrollDue = false;
}

// Each call starts a new round of requests, and late answers to an earlier round are dropped.
async function refresh() {
  const thisRound = ++round;
  clearTimeout(timer);
  try {
    if (!name || performance.now() >= namesDue) {
      names = await get("names").catch((error) => {
        if (name && error.status === 502) return []; // This Redis user may not list keys.
        throw error;
      });
      name = name ? knownName(name, names) : names[0] ?? "";
      namesDue = performance.now() + LISTS_EVERY_MS;
      showNames();
    }
    const q = query();
    if (name) writeAddress({ name, q, show: chosen }, "replaceState");
    const [state, history] = await Promise.all([
      name ? get("state", { name, span: span(), rows, q }) : null,
      name && performance.now() >= historyDue ? getHistory() : null,
    ]);
    const lists = state && (await getLists(state, q));
    const starting = name && !state && (await get("starting", { name }));
    if (thisRound !== round) return;
    show(state, q, starting);
    if (state) showLists(state, lists, q);
    if (history) {
      drawHistory(history, zoom);
      $("unzoom").hidden = !zoom;
      // Fetch the history again once the chart would have moved by about a pixel.
      const shown = history.now - (history.points[0]?.at ?? history.now);
      historyDue = performance.now() + Math.min(shown / 600, 60000);
    }
  } catch (error) {
    if (thisRound !== round) return;
    const kept = document.querySelector("main").hidden ? "" : " The figures below are the last ones read.";
    $("empty").hidden = true;
    showState("unreachable", ERROR_LABELS[error.status] ?? "Error", error.message + kept);
  }
  if (!document.hidden) timer = setTimeout(refresh, STATE_EVERY_MS);
}

function restart() {
  historyDue = alerts.due = 0;
  return refresh();
}

// Shows what the URL names. The old content stays in view until the new answers come.
function followAddress() {
  const place = readAddress();
  if (place.name !== name) {
    document.querySelector("main").hidden = true;
    [name, zoom, namesDue, historyDue] = [place.name, null, 0, 0];
  }
  if (place.show !== chosen) scrollDue = Boolean(place.show);
  chosen = place.show;
  $("search").value = place.q;
  return refresh();
}

function go(change) {
  writeAddress({ name, q: query(), show: chosen, ...change }, "pushState");
  return followAddress();
}

function choose(choice) {
  scrollDue = true;
  go({ show: choice });
}

// In quotes, a search is for the whole name. The open group stays open.
async function findVertex(vertex) {
  chosen ||= opened;
  await go({ q: `"${vertex}"` });
  $("vertex").scrollIntoView({ block: "nearest" });
}

function zoomTo(min, max) {
  const spare = Math.max(SHORTEST_ZOOM_MS - (max - min), 0) / 2;
  zoom = max - min < span() * 1000 ? { min: min - spare, max: max + spare } : null;
  restart();
}

// Scales the chart's range about its middle by `factor`, and moves it by `shift` times its width.
function move(factor, shift = 0) {
  const { min, max, now } = shownRange();
  const width = (max - min) * factor;
  const middle = Math.min((min + max) / 2 + shift * (max - min), now - width / 2);
  zoomTo(middle - width / 2, middle + width / 2);
}

function unzoom() {
  zoom = null;
  restart();
}

$("names").addEventListener("change", () => go({ name: $("names").value, show: "" }));
$("more").addEventListener("click", () => {
  rows = nextRows(rows, topSize);
  refresh();
});
$("search").addEventListener("input", () => {
  round++;
  clearTimeout(timer);
  timer = setTimeout(refresh, TYPING_MS);
});
document.querySelector("main").addEventListener("click", ({ target }) => {
  const button = target.closest("[data-show]");
  if (button) choose(button.dataset.show);
  const member = target.closest("[data-vertex]");
  if (member) findVertex(member.dataset.vertex);
});
onMember(findVertex);
$("spans").addEventListener("change", unzoom);
$("unzoom").addEventListener("click", unzoom);
$("zoom-in").addEventListener("click", () => move(0.5));
$("zoom-out").addEventListener("click", () => move(2));
$("earlier").addEventListener("click", () => move(1, -0.5));
$("later").addEventListener("click", () => move(1, 0.5));
onChart({ choose, zoomTo });
document.addEventListener("visibilitychange", () => document.hidden || restart());
window.addEventListener("popstate", followAddress);
followAddress();
