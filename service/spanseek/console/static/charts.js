// Colours for labels, and the three plots.

import { el, svg } from "./dom.js";

const PALETTE = ["#3b6fe0", "#e8833a", "#2a9d6f", "#d9475f", "#8e63ce", "#9c6b4a", "#dd6fc0", "#b5a21c", "#22a9c4", "#566076"];
const UNLABELLED = "#a9b0bd";
const colours = new Map();

/** A label keeps its colour from view to view. */
export function colourOf(label) {
  if (label == null) return UNLABELLED;
  if (!colours.has(label)) {
    colours.set(label, PALETTE[colours.size] ?? `hsl(${(colours.size * 137.5) % 360} 55% ${colours.size % 2 ? 42 : 60}%)`);
  }
  return colours.get(label);
}
export const forgetColours = () => colours.clear();

export const chip = (label) =>
  el("span", { class: label == null ? "chip soft" : "chip" },
    el("i", { style: { background: colourOf(label) } }), label == null ? "no label" : String(label));

export const degrees = (radians) => (radians * 180) / Math.PI;

export function anglePlot(hits) {
  const [width, height, left, top, bottom] = [440, 190, 34, 8, 22];
  const longest = Math.max(...hits.map((hit) => hit.angles.length));
  const x = (at) => left + 10 + (longest > 1 ? at / (longest - 1) : 0.5) * (width - left - 24);
  const y = (angle) => height - bottom - (angle / 90) * (height - top - bottom);
  const ticks = [...Array(longest).keys()].filter((at) => at % Math.ceil(longest / 12) === 0);
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Principal angles of each hit" },
    [0, 30, 60, 90].map((angle) => [
      svg("line", { class: "grid", x1: left, x2: width, y1: y(angle), y2: y(angle) }),
      svg("text", { x: left - 6, y: y(angle) + 4, "text-anchor": "end" }, `${angle}°`),
    ]),
    ticks.map((at) => svg("text", { x: x(at), y: height - 5, "text-anchor": "middle" }, `θ${at + 1}`)),
    hits.map((hit, place) => {
      const points = hit.angles.map((angle, at) => [x(at), y(degrees(angle))]);
      const colour = colourOf(hit.label);
      return svg("g", { opacity: place ? 0.45 : 1 },
        svg("title", {}, `${hit.id}: ${hit.angles.map((angle) => `${degrees(angle).toFixed(0)}°`).join(" ")}`),
        svg("polyline", { points: points.join(" "), fill: "none", stroke: colour, "stroke-width": place ? 1.2 : 2.6 }),
        points.map(([cx, cy]) => svg("circle", { cx, cy, r: place ? 1.8 : 3.2, fill: colour })));
    }).reverse());
}

export const voteBars = (scores) =>
  el("div", { class: "votes" }, scores.map(({ label, score }) => [
    chip(label),
    el("div", {}, el("div", { class: "bar", style: { width: `${100 * score}%`, background: colourOf(label) } })),
    el("span", { class: "soft" }, `${(100 * score).toFixed(0)}%`),
  ]));

export const scatter = (points, linkTo) =>
  svg("svg", { class: "map", viewBox: "0 0 900 540", role: "group", "aria-label": "Map of the collection" },
    points.map(([id, label, x, y]) =>
      svg("a", { href: linkTo(id) },
        svg("title", {}, label == null ? id : `${id} (${label})`),
        svg("circle", { cx: 16 + 868 * x, cy: 16 + 508 * y, r: points.length > 150 ? 5.5 : 8, fill: colourOf(label) }))));
