// The plan against LRU: now as a figure, and over time as a chart.

import { element, fill, moment, percent, signed } from "./page.js";

const MEASURES = [
  { title: "Mean latency", name: "mean_latency_ms", format: (ms) => `${Number(ms.toPrecision(3))} ms`, better: -1 },
  { title: "Hit ratio", name: "hit_ratio", format: percent, better: 1 },
  { title: "Bytes from the origin", name: "origin_bytes_ratio", format: percent, better: -1 },
];
const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [400, 140, 48, 8, 120];

export function showGains(recent, timeline) {
  const waiting = [element("p", { class: "muted" }, "Waiting for the first window of traffic.")];
  fill("gains", timeline.length && recent ? MEASURES.map((each) => panel(each, recent, timeline)) : waiting);
}

function panel(measure, recent, timeline) {
  const [active, lru] = [recent.active[measure.name], recent.lru[measure.name]];
  const change = lru ? active / lru - 1 : 0;
  const headline = measure.name === "hit_ratio" ? signed(active - lru).replace("%", " points") : signed(change);
  return element("div", {},
    element("h3", {}, measure.title),
    element("strong", { class: (active - lru) * measure.better >= 0 ? "good" : "bad" }, headline),
    element("span", { class: "legend" }, `restock ${measure.format(active)}`),
    element("span", { class: "legend lru" }, `LRU ${measure.format(lru)}`),
    chart(measure, timeline));
}

function chart({ title, name, format }, timeline) {
  const [start, end] = [timeline[0].start, timeline.at(-1).end];
  const highest = Math.max(...timeline.flatMap((span) => [span.active[name], span.lru[name]])) || 1;
  const step = 10 ** Math.floor(Math.log10(highest));
  const top = Math.ceil(highest / step) * step;
  const x = (time) => LEFT + ((time - start) / (end - start)) * (WIDTH - LEFT);
  const y = (value) => BOTTOM - (value / top) * (BOTTOM - TOP);
  const line = (side) => element("polyline", {
    class: side,
    points: [[start, timeline[0]], ...timeline.map((span) => [span.end, span])]
      .map(([time, span]) => `${x(time).toFixed(1)},${y(span[side][name]).toFixed(1)}`).join(" "),
  });
  return element("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title} over time` },
    ...[0, top / 2, top].flatMap((value) => [
      element("line", { class: "grid", x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value) }),
      element("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]),
    element("text", { x: LEFT, y: HEIGHT - 4 }, moment(start)),
    element("text", { x: WIDTH, y: HEIGHT - 4, "text-anchor": "end" }, `${moment(end)} UTC`),
    line("lru"), line("active"));
}
