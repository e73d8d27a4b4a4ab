// Draws a group as a graph, with the names of its best-linked members.

import { $, colour } from "./dom.js";
import { layOut } from "./layout.js";

const LABEL_CHARACTERS = 14;
const axis = { display: false, min: -1.15, max: 1.15 };
const marked = (point) => point.raw?.found;

// Members that were searched for come first. A label that would cover another is left out.
function drawLabels(chart) {
  const { ctx } = chart;
  const members = chart.data.datasets[0].data.map((member, at) => [member, chart.getDatasetMeta(0).data[at]]);
  const boxes = [];
  ctx.save();
  Object.assign(ctx, { font: "11px system-ui, sans-serif", textAlign: "center", lineWidth: 3, lineJoin: "round" });
  Object.assign(ctx, { fillStyle: colour("--text")(), strokeStyle: colour("--card")() });
  for (const [{ name }, point] of members.sort(([a], [b]) => b.found - a.found)) {
    const letters = [...name];
    const text = letters.length > LABEL_CHARACTERS ? `${letters.slice(0, LABEL_CHARACTERS - 1).join("")}…` : name;
    const half = ctx.measureText(text).width / 2;
    const [x, y] = [Math.min(Math.max(point.x, half), chart.width - half), point.y - 8];
    if (boxes.some((box) => Math.abs(box.x - x) < box.half + half + 2 && Math.abs(box.y - y) < 12)) continue;
    boxes.push({ x, y, half });
    ctx.strokeText(text, x, y);
    ctx.fillText(text, x, y);
  }
  ctx.restore();
}

const chart = new Chart($("group"), {
  plugins: [{ id: "labels", afterDatasetsDraw: drawLabels }],
  type: "scatter",
  data: {
    datasets: [
      {
        backgroundColor: (point) => colour(marked(point) ? "--notice" : "--accent")(),
        borderWidth: 0,
        pointRadius: (point) => (marked(point) ? 7 : 4),
        pointHoverRadius: 7,
        pointHitRadius: 6,
      },
      { showLine: true, borderColor: colour("--link"), pointRadius: 0, pointHoverRadius: 0 },
    ],
  },
  options: {
    animation: false,
    aspectRatio: 1,
    interaction: { mode: "point" },
    scales: { x: axis, y: axis },
    plugins: {
      legend: { display: false },
      tooltip: {
        displayColors: false,
        filter: ({ datasetIndex }) => datasetIndex === 0,
        callbacks: { title: () => "", label: ({ raw }) => raw.name },
      },
    },
  },
});

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => chart.update());

let drawn = "";

export function drawGroup({ vertices, links }) {
  const shown = vertices.slice(0, links.length);
  if (drawn === (drawn = JSON.stringify([shown, links]))) return;
  const pairs = links.flatMap((row, at) =>
    [...row].flatMap((bit, other) => (bit === "1" && other < at && at < shown.length ? [[at, other]] : [])),
  );
  const points = layOut(shown.length, pairs).map((place, at) => ({ ...shown[at], ...place }));
  const lines = pairs.flatMap(([one, other]) => [points[one], points[other], { x: 0, y: null }]);
  const [members, edges] = chart.data.datasets;
  [members.data, edges.data] = [points, lines.map((point) => ({ ...point }))];
  edges.borderWidth = Math.min(1.2, 20 / Math.sqrt(lines.length));
  chart.update();
}

export function onMember(open) {
  chart.options.onClick = (_, hits) => {
    const hit = hits.find(({ datasetIndex }) => datasetIndex === 0);
    if (hit) open(chart.data.datasets[0].data[hit.index].name);
  };
}
