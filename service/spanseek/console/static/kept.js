// The samples that items keep, as the pictures, sentences, curves or rows that they are.

import { call } from "./api.js";
import { button, card, count, el, outlet, soft, strip, svg } from "./dom.js";
import { isPicture } from "./tiles.js";

const PAGE = { pictures: 120, sentences: 200, curves: 12, rows: 25 };
const [WIDTH, HEIGHT] = [270, 38];

/** By id, some of each item's samples. `asked` is as the route takes it. */
export async function keptOf(info, ids, asked) {
  if (!info.keep_samples || !ids.length) return new Map();
  // They only illustrate, so a view goes on without those that are too large to look through.
  const { items } = await call("POST", `console/${info.name}/kept`, { ids, ...asked })
    .catch((error) => (error.code === "too_much_work" ? { items: {} } : Promise.reject(error)));
  return new Map(Object.entries(items));
}

/** Curves on one scale, each as [values, colour, thickness]. Each is stretched to the whole width. */
function plot(curves, width, title) {
  const all = curves.flatMap(([values]) => values);
  const [low, high] = [Math.min(...all), Math.max(...all)];
  const y = (value) => 1 + (HEIGHT - 2) * (high > low ? (high - value) / (high - low) : 0.5);
  return svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": title },
    curves.map(([values, stroke, thickness]) => svg("polyline", {
      class: "curve", stroke, opacity: thickness > 2 ? 0.55 : 1, "stroke-width": thickness,
      points: values.map((value, at) => `${((width * at) / (values.length - 1 || 1)).toFixed(1)},${y(value).toFixed(2)}`).join(" "),
    })));
}

/** A signal's first channels side by side, with those of any `query` over them. */
export function curves(shown, colour = "var(--accent)", query = null) {
  const some = shown.samples.slice(0, 3);
  return el("div", { class: "curves" }, some.map((values, at) => plot(
    [[values, colour, query ? 2.4 : 1.4], ...(query ? [[query.samples[at], "var(--ink)", 1]] : [])],
    (WIDTH - 6 * (some.length - 1)) / some.length, `Channel ${at + 1}${query ? ", with the query's" : ""}`)));
}

/** A sentence stays text, even one that reads like a picture's address. */
const sentences = (texts) => el("ul", { class: "sentences" }, texts.map((text) => el("li", {}, text)));
const pictures = (sources, alt, large) => (sources.every(isPicture) ? strip(sources, alt, large) : sentences(sources));

/** A few samples, to stand for their set in a list. Rows of numbers would say nothing there. */
export function glimpse(shown, alt = "Stored picture") {
  if (shown?.form === "pictures") return pictures(shown.samples, alt);
  if (shown?.form === "sentences") return sentences(shown.samples);
  return shown?.form === "curves" && curves(shown);
}

/** Each of `lines` is a heading and its numbers. The columns are called by `names`, or else counted. */
export function numberTable(names, lines, corner) {
  return el("div", { class: "scroll" }, el("table", { class: "numbers" },
    el("thead", {}, el("tr", {}, [corner, ...lines[0][1].map((_, at) => names[at] ?? at + 1)].map((name) => el("th", { scope: "col" }, name)))),
    el("tbody", {}, lines.map(([heading, numbers]) => el("tr", {}, [heading, ...numbers].map((cell) => el("td", {}, cell)))))));
}

/** Those of the numbers in a sample, if each came from a column of its own. */
export const columnNames = (info) => (info.preparation?.column_names?.length === info.dim ? info.preparation.column_names : []);

function wholeView(info, { form, positions, samples, steps }) {
  if (form === "rows") return numberTable(columnNames(info), samples.map((numbers, at) => [positions[at] + 1, numbers]), "Sample");
  if (form !== "curves") return form === "pictures" ? pictures(samples, "Stored picture", true) : sentences(samples);
  return el("div", { class: "curves large" }, samples.map((values, at) => {
    const name = info.preparation?.column_names?.[positions[at]] ?? `Channel ${positions[at] + 1}`;
    return [soft(`${name}: ${count(steps, "step")}, from ${Math.min(...values)} to ${Math.max(...values)}`), plot([[values, "var(--accent)", 1.4]], 1000, name)];
  }));
}

/** All that an item keeps, a page at a time, or nothing if it keeps no samples. */
export async function keptCard(info, id) {
  const from = async (start, most) => (await keptOf(info, [id], { start, most })).get(id);
  const first = await from(0, 1);
  if (!first) return null;
  const [{ form, total }, out] = [first, outlet()];
  const [step, noun] = [PAGE[form], { rows: "sample", curves: "channel" }[form] ?? form.slice(0, -1)];
  const turn = (text, start) => button(text, () => page(start).then(() => out.querySelector("button")?.focus()));
  const page = (start) => out.show(async () => {
    const [shown, end] = [await from(start, step), Math.min(start + step, total)];
    return [wholeView(info, shown), el("div", { class: "row centred" },
      start > 0 && turn("Previous", start - step), end < total && turn("Next", end),
      soft(total > step ? `${start + 1} to ${end} of the ${count(total, noun)} that it keeps.` : `It keeps ${count(total, noun)}.`,
        form === "rows" && info.dim > shown.samples[0].length && ` Each has ${count(info.dim, "number")}, of which these are the first.`))];
  });
  await page(0);
  return card(el("h2", {}, form === "curves" ? "Its signal" : `Its ${noun}s`), out);
}
