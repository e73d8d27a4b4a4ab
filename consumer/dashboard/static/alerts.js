// The lists of alerts and of groups, and the detail of the one that is open.

import { $, element, opener, replace, write } from "./dom.js";
import { drawGroup } from "./drawing.js";
import { alertDate, percent, signed, timesSeen, whole } from "./format.js";

const RECENT_MS = 600000;

const groupFigures = ({ edges, triangles, density }) =>
  `${whole(edges)} edges, ${whole(triangles)} triangles, ${percent(density)} of pairs linked`;

function item(choice, shown, title, note, names) {
  const first = names.flatMap((name) => [element("bdi", "", name), ", "]).slice(0, -1);
  const button = opener(choice, element("b", "", title), element("small", "", note, ...first));
  if (choice === shown) button.setAttribute("aria-current", "true");
  return element("li", "", button);
}

export function showAlerts(alerts, now, shown, query) {
  const items = alerts.map((alert) => {
    const row = item(`alert:${alert.alert}`, shown, alert.title, `${alertDate(alert)} · `, alert.names);
    row.className = now - alert.at < RECENT_MS ? "recent" : "";
    return row;
  });
  replace($("alerts").querySelector("ul"), items);
  write("alert-count", alerts.length ? `(${whole(alerts.length)})` : "");
  write("no-alerts", items.length ? "" : query ? "None matches." : "None so far.");
}

export function showGroups({ fields, groups, groups_are_cut }, shown, query) {
  const items = groups.map((group) => {
    const title = `Group ${group.id}: ${whole(group.size)} members, ${percent(group.density)} of pairs linked`;
    return item(`group:${group.id}`, shown, title, `${timesSeen(group)} · `, group.names);
  });
  replace($("groups").querySelector("ul"), items);
  const off = "Start the worker with --groups to look for them.";
  const none = fields.group_count === undefined ? off : query ? "None matches." : "None at present.";
  write("no-groups", items.length ? "" : none);
  write("groups-cut", groups_are_cut ? `Only the first ${fields.group_count} are listed. Look for others among the alerts.` : "");
  write("groups-warning", fields.groups_warning ?? "");
}

function presence({ listed, present }, fields) {
  if (listed) return "";
  if (fields.group_count === undefined) return "The worker no longer looks for groups.";
  return present ? "It is still there, though not among the groups listed." : "It has gone since.";
}

function about(detail, fields) {
  if (detail.kind === "jump") return `${alertDate(detail)}. These vertices gained the most triangles.`;
  const when = { alert: detail.at && `At its alert, ${alertDate(detail)}`, now: "Now", largest: "At its largest" };
  return [
    `${when[detail.as_of]}: ${groupFigures(detail)}.`,
    `It has been ${timesSeen(detail)}.`,
    presence(detail, fields),
    detail.partial ? "From a sample, so members and edges may be missing." : "",
    detail.size > detail.vertices.length ? `The best linked ${whole(detail.vertices.length)} are listed.` : "",
    detail.size > detail.links.length ? `The best linked ${detail.links.length} are drawn, and their edges exported.` : "",
  ].join(" ").trim();
}

function otherTimes({ id, as_of, listed, largest_size }) {
  return [
    listed && as_of !== "now" && opener(`group:${id}`, "As it is now"),
    largest_size && opener(`largest:${id}`, `At its largest: ${whole(largest_size)} members`),
  ].filter(Boolean);
}

export function showDetail({ fields }, shown, detail) {
  $("detail").hidden = !shown;
  $("members-csv").hidden = !detail;
  const isGroup = detail?.kind === "group";
  $("edges-csv").hidden = !isGroup;
  const title = isGroup ? `Group ${detail.id}: ${whole(detail.size)} members` : detail?.title;
  write("detail-title", title ?? "No longer on record");
  write("detail-about", detail ? about(detail, fields) : "Redis does not have this alert or group. If you followed a link, check that it is complete.");
  replace($("other-times"), isGroup ? otherTimes(detail) : []);
  const members = (detail?.vertices ?? []).map(({ name, gain, found }) => {
    const figure = gain === null ? "" : element("small", "", signed(gain));
    const button = element("button", "", element("bdi", "", name));
    Object.assign(button, { type: "button", title: "Show this vertex's figures, groups and alerts" });
    button.dataset.vertex = name;
    return element("li", found ? "found" : "", button, figure);
  });
  replace($("members"), members);
  $("drawing").hidden = !isGroup;
  if (isGroup) drawGroup(detail);
}

// Scrolls to the open alert or group, and to its entry in the list.
export function scrollToDetail() {
  document.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  $("detail").focus({ preventScroll: true });
  $("detail").scrollIntoView({ block: "nearest" });
}
