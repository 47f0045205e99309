// The small plots.

import { el, percent, svg } from "./dom.js";
import { chip, colourOf } from "./labels.js";

export const degrees = (radians) => (radians * 180) / Math.PI;

export function anglePlot(hits) {
  const [width, height, left, top, bottom] = [320, 150, 34, 8, 22];
  const longest = Math.max(...hits.map((hit) => hit.angles.length));
  const x = (at) => left + 10 + (at / (longest - 1)) * (width - left - 24);
  const y = (angle) => height - bottom - (angle / 90) * (height - top - bottom);
  const ticks = [...Array(longest).keys()].filter((at) => at % Math.ceil(longest / 8) === 0);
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

export const bar = (share, colour) =>
  el("div", { class: "track" }, el("div", { class: "bar", style: { width: percent(share), background: colour } }));

export const voteBars = (scores) =>
  el("div", { class: "bars" }, scores.map(({ label, score }) =>
    [chip(label), bar(score, colourOf(label)), el("span", { class: "soft" }, percent(score, 0))]));

const ACCURACY = /^(\S.*?) +([\d.]+)% +([\d.]+)% to ([\d.]+)%$/gm;

/** A tuning report, with its tables of accuracies as bars. */
export const reportView = (report) => report.split("\n\n").map((text, place) => {
  const rows = [...text.matchAll(ACCURACY)];
  if (!rows.length) return el("p", { class: /^(Settings|Tried)/.test(text) && "soft" }, text);
  const isTuned = (at) => place > 0 || at === 0;
  return [el("h3", {}, text.split(/ {2,}|\n/)[0]), el("div", { class: "bars" }, rows.map(([, name, share, low, high], at) => [
    el(place || at ? "span" : "strong", {}, name), bar(share / 100, isTuned(at) ? "var(--accent)" : "var(--soft)"),
    el("span", {}, el("strong", {}, `${share}%`), el("span", { class: "soft optional" }, ` (${low} to ${high})`)),
  ]))];
});
