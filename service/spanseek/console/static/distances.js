// The table of distances, as a heat map.

import { call } from "./api.js";
import { card, count, el, empty, field, form, linkTo, outlet, put, soft, waiting } from "./dom.js";
import { filterFields, filterOf } from "./filters.js";
import { byName, chip, colourOf, legend } from "./labels.js";

const RAMP = [[18, 32, 92], [38, 110, 190], [120, 196, 214], [250, 248, 226]]; // from near to far
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

function shade(share) {
  const along = Math.min(Math.max(share, 0), 1) * (RAMP.length - 1);
  const at = Math.min(Math.floor(along), RAMP.length - 2);
  return RAMP[at].map((low, channel) => low + (RAMP[at + 1][channel] - low) * (along - at));
}

function painted(width, height, className, paint) {
  const canvas = el("canvas", { width, height, class: className });
  paint(canvas.getContext("2d"));
  return canvas;
}

function heatMap(name, items, distances, order) {
  const size = order.length;
  const between = distances.flatMap((line, at) => line.slice(0, at)).sort((a, b) => a - b);
  const [low, high] = [between[0] ?? 0, between.at(-1) ?? 1];
  const cells = painted(size, size, "cells", (pen) => {
    const pixels = order.flatMap((first) => order.flatMap((second) => [...shade((distances[first][second] - low) / (high - low || 1)), 255]));
    pen.putImageData(new ImageData(new Uint8ClampedArray(pixels), size), 0, 0);
  });
  const edge = (across) => painted(across ? size : 1, across ? 1 : size, "edge", (pen) => order.forEach((item, at) => {
    pen.fillStyle = colourOf(items[item][1]);
    pen.fillRect(across ? at : 0, across ? 0 : at, 1, 1);
  }));
  const [cursor, readout] = [el("i", { class: "cursor" }), el("div", { class: "stack tight", "aria-live": "polite" })];
  let at = [0, Math.min(1, size - 1)];
  const move = (to) => {
    at = to.map((place) => Math.min(Math.max(Math.floor(place), 0), size - 1));
    const [first, second] = at.map((place) => order[place]);
    const percent = (places) => `${(100 * places) / size}%`;
    Object.assign(cursor.style, { top: percent(at[0]), left: percent(at[1]), width: percent(1), height: percent(1) });
    put(readout, el("strong", { class: "verdict" }, distances[first][second].toFixed(4)),
      [first, second].map((item) => chip(items[item][1], items[item][0])));
  };
  const search = () => location.assign(linkTo(name, "search", items[order[at[0]]][0]));
  const area = el("div", {
    class: "area", tabindex: 0, role: "application", "aria-label": "Heat map. The arrow keys move, and Enter finds a row's neighbours.",
    onpointermove: ({ clientX, clientY }) => {
      const box = cells.getBoundingClientRect();
      move([(size * (clientY - box.top)) / box.height, (size * (clientX - box.left)) / box.width]);
    },
    onclick: search,
    onkeydown: (event) => {
      if (event.key === "Enter") search();
      if (!(event.key in MOVES)) return;
      event.preventDefault();
      move(at.map((place, axis) => place + MOVES[event.key][axis]));
    },
  }, cells, cursor);
  move(at);
  const ramp = el("div", { class: "ramp", style: { background: `linear-gradient(to right, ${RAMP.map((rgb) => `rgb(${rgb})`)})` } });
  return el("div", { class: "beside" }, el("div", { class: "heat" }, el("i"), edge(true), edge(false), area),
    el("div", { class: "stack" }, readout,
      el("div", {}, ramp, el("div", { class: "ends soft" }, el("span", {}, `near: ${low.toPrecision(3)}`), el("span", {}, `far: ${high.toPrecision(3)}`))),
      legend(items.map(([, label]) => label), 20)));
}

export function distancesView(info) {
  const out = outlet();
  const draw = (values) => out.show(async () => {
    const { items, distances } = await call("POST", `console/${info.name}/table`, { filter: filterOf(values) });
    if (!items.length) return empty("No such items", "No item passes this filter.");
    const order = [...items.keys()];
    if (values.order) order.sort((a, b) => byName(items[a][1], items[b][1]));
    return card(heatMap(info.name, items, distances, order),
      soft(`The ${info.metric} distances among ${items.length} of the ${count(info.count, "item")}. Dark squares on the diagonal are groups of like items, and the edges show the labels.`));
  }, waiting("Comparing…"));
  draw({});
  return [form({ class: "row" }, draw, filterFields(), field("Order", "order", { options: [["", "like items together"], ["label", "by label"]] }),
    el("button", { class: "quiet" }, "Draw")), out];
}
