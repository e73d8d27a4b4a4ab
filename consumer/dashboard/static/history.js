// The estimate over time, inside its 95% band, with a mark for each alert.

import { $, colour, write } from "./dom.js";
import { compact, interval, moment, whole, zone } from "./format.js";

const UNITS = { day: 86400000, hour: 3600000, minute: 60000, second: 1000 };
const MARKS = 3; // The index of the dataset that holds the alerts.
const REACH = 14; // In pixels: how near a click must be to a mark, and how long a drag must be.

const edge = { borderWidth: 0, pointRadius: 0, pointHoverRadius: 0 };

// A point with no neighbour has no line to show it.
const alone = ({ dataset: { data }, dataIndex: at }) =>
  data[at - 1]?.triangles == null && data[at + 1]?.triangles == null;

Chart.defaults.font.family = "system-ui, sans-serif";

const chart = new Chart($("history"), {
  type: "line",
  data: {
    datasets: [
      {
        parsing: { xAxisKey: "at", yAxisKey: "triangles" },
        borderColor: colour("--accent"),
        backgroundColor: colour("--accent"),
        borderWidth: 2,
        borderJoinStyle: "round",
        pointRadius: (point) => (alone(point) ? 2 : 0),
      },
      { ...edge, parsing: { xAxisKey: "at", yAxisKey: "low" } },
      {
        ...edge,
        parsing: { xAxisKey: "at", yAxisKey: "high" },
        fill: "-1",
        backgroundColor: colour("--band"),
      },
      {
        yAxisID: "marks",
        showLine: false,
        clip: { left: 0, right: 8, top: 8, bottom: 8 },
        pointStyle: ({ raw }) => (raw?.kind === "jump" ? "triangle" : "circle"),
        pointRadius: 6,
        pointHoverRadius: 8,
        borderWidth: 0,
        backgroundColor: colour("--mark"),
      },
    ],
  },
  options: {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: "nearest", intersect: false },
    scales: {
      x: {
        type: "time",
        time: {
          displayFormats: { second: "HH:mm:ss", minute: "HH:mm", hour: "d MMM HH:mm", day: "d MMM" },
        },
        grid: { display: false },
        border: { color: colour("--rule") },
        ticks: { color: colour("--quiet"), maxRotation: 0, autoSkipPadding: 40 },
      },
      y: {
        beginAtZero: true,
        grid: { color: colour("--rule"), drawTicks: false },
        border: { display: false },
        ticks: {
          color: colour("--quiet"),
          callback: (value) => compact(value),
          maxTicksLimit: 6,
          padding: 8,
          precision: 0,
        },
      },
      marks: { axis: "y", display: false, min: 0, max: 1 },
    },
    plugins: {
      legend: { display: false },
      tooltip: {
        displayColors: false,
        filter: ({ raw }, index) => index === 0 && raw.triangles != null,
        callbacks: {
          title: (items) => items.map(({ raw }) => moment(raw.at)),
          label: ({ raw }) => raw.title ?? [whole(raw.triangles), interval(raw)],
        },
      },
    },
  },
});

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => chart.update());

let present = 0;

export const shownRange = () => ({ min: chart.scales.x.min, max: chart.scales.x.max, now: present });

// Unless it is zoomed, the axis runs up to the present, so that a stopped worker leaves a blank.
export function drawHistory({ points, now }, zoom) {
  present = now;
  for (const dataset of chart.data.datasets.slice(0, MARKS)) dataset.data = points;
  const axis = chart.options.scales.x;
  axis.min = zoom?.min ?? Math.min(points[0]?.at ?? now, now - 20000);
  axis.max = zoom?.max ?? now;
  // Left to itself, a narrow chart picks a unit so large that one label remains.
  axis.time.unit = Object.keys(UNITS).find((unit) => axis.max - axis.min > 3 * UNITS[unit]);
  chart.options.scales.y.beginAtZero = !zoom;
  write("zone", `Time of publication, ${zone(axis.max)}`);
  chart.update();
}

// Each kind has a row of its own at the foot of the chart, since one ring often raises both.
export function markAlerts(alerts) {
  const marks = alerts.map((alert) => ({ ...alert, x: alert.at, y: alert.kind === "jump" ? 0.16 : 0.05 }));
  chart.data.datasets[MARKS].data = marks.reverse();
  chart.update();
}

function markNear({ offsetX, offsetY }) {
  const distances = chart.getDatasetMeta(MARKS).data.map(({ x, y }) => Math.hypot(x - offsetX, y - offsetY));
  const nearest = Math.min(...distances, REACH);
  return chart.data.datasets[MARKS].data[distances.indexOf(nearest)];
}

// A press on a mark opens its alert, and a drag zooms.
export function onChart({ choose, zoomTo }) {
  const canvas = $("history");
  let from = null;
  const cover = (to) => {
    $("selection").hidden = from === null || Math.abs(to - from) < REACH;
    Object.assign($("selection").style, { left: `${Math.min(from, to)}px`, width: `${Math.abs(to - from)}px` });
  };
  canvas.addEventListener("pointerdown", (event) => {
    from = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    cover(event.offsetX);
    canvas.style.cursor = markNear(event) ? "pointer" : "";
  });
  canvas.addEventListener("pointerup", (event) => {
    if (from === null) return;
    const ends = [from, event.offsetX].sort((a, b) => a - b);
    if (ends[1] - ends[0] >= REACH) zoomTo(...ends.map((x) => chart.scales.x.getValueForPixel(x)));
    else if (markNear(event)) choose(`alert:${markNear(event).alert}`);
  });
  canvas.addEventListener("lostpointercapture", () => cover((from = null)));
}
