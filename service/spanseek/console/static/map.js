// A collection as points in a plane: a quick picture first, and then a better one.

import { ask, call } from "./api.js";
import { card, count, el, empty, form, linkTo, outlet, put, soft, svg, waiting } from "./dom.js";
import { filterFields, filterOf } from "./filters.js";
import { colourOf, legend } from "./labels.js";

const place = (x, y) => `translate(${16 + 868 * x}px, ${16 + 508 * y}px)`;

async function drawn(info, filter) {
  const map = (refined) => call("POST", `console/${info.name}/map`, { filter, refined });
  const [{ points, can_refine: canRefine }, total] = await Promise.all([map(false), ask(info.name, "count", { filter })]);
  if (!points.length) return empty("No such items", "No item passes this filter.");
  const dots = new Map(points.map(([id, label, x, y]) =>
    [id, svg("circle", { r: points.length > 150 ? 5.5 : 8, fill: colourOf(label), style: { transform: place(x, y) } })]));
  const shown = `${points.length < total.count ? `A sample of ${points.length} of the ` : ""}${count(total.count, "item")}`;
  const caption = `${shown}, placed so that similar ones lie close. Long distances mean little. Choose a point to see its neighbours.`;
  const status = soft(canRefine ? "Refining the map…" : caption);
  if (canRefine) {
    map(true).then((refined) => {
      for (const [id, , x, y] of refined.points) dots.get(id)?.style.setProperty("transform", place(x, y));
      put(status, caption);
    }, (error) => put(status, error.message));
  }
  return card(
    svg("svg", { class: "map", viewBox: "0 0 900 540", role: "group", "aria-label": "Map of the collection" }, points.map(([id, label]) =>
      svg("a", { href: linkTo(info.name, "search", id) }, svg("title", {}, label == null ? id : `${id} (${label})`), dots.get(id)))),
    legend(points.map((point) => point[1])), status);
}

export function mapView(info) {
  const out = outlet();
  const draw = (values) => out.show(() => drawn(info, filterOf(values)), waiting("Drawing the map…"));
  draw({});
  return [form({ class: "row" }, draw, filterFields(), el("button", { class: "quiet" }, "Draw")), out];
}
