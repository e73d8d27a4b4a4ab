// A group as a graph. Nearly all its members are linked, so they stand on a circle.

import { $, colour } from "./dom.js";

const axis = { display: false, min: -1.08, max: 1.08 };
const marked = (point) => point.raw?.found;

const chart = new Chart($("group"), {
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
  const points = shown.map((vertex, at) => {
    const angle = (2 * Math.PI * at) / shown.length;
    return { ...vertex, x: Math.sin(angle), y: Math.cos(angle) };
  });
  const gap = { x: 0, y: null };
  const lines = links.flatMap((row, at) =>
    [...row].flatMap((bit, other) => (bit === "1" && other < at ? [points[at], points[other], gap] : [])),
  );
  const [members, edges] = chart.data.datasets;
  [members.data, edges.data] = [points, lines.map((point) => ({ ...point }))];
  edges.borderWidth = Math.min(1.2, 20 / Math.sqrt(lines.length));
  chart.update();
}
