// The views that list, map, fill and create a collection.

import { call, upload } from "./api.js";
import { chip, scatter } from "./charts.js";
import { card, count, el, failure, field, outlet, searchLink, soft, strip, table, valuesOf } from "./dom.js";
import { dropZone, inUploads, readingOptions } from "./files.js";
import { METRICS } from "./search.js";

const LEGEND = 40;
const UPLOAD_BYTES = 24 << 20;

export function itemsView(info) {
  const out = outlet();
  const page = (cursors) => out.show(async () => {
    const { items, next_cursor: next } = await call("GET", `collections/${info.name}/subspaces?limit=25&cursor=${cursors.at(-1)}`);
    const { bases } = await call("POST", `console/${info.name}/pictures`, { ids: items.map((item) => item.id) });
    const drawn = Object.keys(bases).length > 0;
    const turn = (text, to) => el("button", { class: "quiet", onclick: () => page(to).then(() => out.querySelector("a")?.focus()) }, text);
    const node = table(["Item", "Label", "Rank", drawn && "Basis", "Metadata"], items.map((item) =>
      el("tr", {},
        el("td", {}, el("a", { href: searchLink(info.name, item.id), title: "Find its neighbours" }, item.id)),
        el("td", {}, chip(item.label)),
        el("td", {}, item.rank),
        drawn && el("td", {}, strip(bases[item.id]?.slice(0, 4), "Basis vector")),
        el("td", { class: "soft optional" }, Object.entries(item.metadata)
          .map(([key, value]) => `${key}: ${JSON.stringify(value)}`).join(", ").slice(0, 200)))));
    node.querySelector("th:last-child").classList.add("optional");
    return [card(node), el("div", { class: "row" },
      cursors.length > 1 && turn("Previous", cursors.slice(0, -1)), next && turn("Next", [...cursors, next]))];
  });
  page([""]);
  return out;
}

export function mapView(info) {
  const out = outlet();
  out.show(async () => {
    const { points } = await call("GET", `console/${info.name}/map`);
    const labels = [...new Set(points.map((point) => point[1]))]
      .sort((a, b) => String(a).localeCompare(String(b), "en", { numeric: true }));
    const legend = el("div", { class: "legend" }, labels.slice(0, LEGEND).map(chip), labels.length > LEGEND && `and ${labels.length - LEGEND} more`);
    const shown = points.length < info.count ? `A sample of ${points.length} items` : count(points.length, "item");
    return card(scatter(points, (id) => searchLink(info.name, id)), legend,
      soft(`${shown}, placed so that similar ones lie close. Long distances mean little. Choose a point to see its neighbours.`));
  }, soft("Drawing the map…"));
  return out;
}

export function addView(name, settings, onChange) {
  const [out, reading] = [outlet(), readingOptions(true)];
  const add = (files) => {
    const bar = el("progress", { "aria-label": "Adding" });
    out.show(async () => {
      const limits = await call("GET", "limits");
      const { uploads, stray } = inUploads(files, Math.min(UPLOAD_BYTES, limits.max_body_bytes / 2));
      const chosen = reading.read();
      const notes = new Set(stray ? [`skipped stray files: ${stray}`] : []);
      let [sets, replaced, problem] = [0, 0, null];
      try {
        for (const [at, some] of uploads.entries()) {
          const added = await upload(name, "add", some, chosen.options, { ...settings, ...chosen.settings });
          [sets, replaced, bar.value] = [sets + added.sets, replaced + added.replaced, (at + 1) / uploads.length];
          for (const note of added.notes) notes.add(note);
        }
      } catch (error) {
        reading.open ||= error.message.includes("--");
        problem = [failure(error), el("div", {}, el("button", { class: "quiet", onclick: () => add(files) }, "Try again"))];
      }
      await onChange();
      return [...(problem ?? []), sets > 0 && card(
        el("h2", {}, `Added ${count(sets, "set")}${replaced ? `, replacing ${replaced} with the same ids` : ""}`),
        [...notes].map((note) => soft(note)),
        el("p", {}, el("a", { href: `#/${name}/items` }, "Browse the items")))];
    }, card(el("h2", {}, `Adding ${count(files.length, "file")}…`), bar));
  };
  return [el("section", { class: "card stack" },
    dropZone("Drop files or a folder here", add, true),
    soft("Images (each leaf folder is a set, and its parent is the label), MATLAB and NumPy files, tables, or WAV files."),
    reading), out];
}

/** Calls `onCreate(name, settings)`. Without a dim, the collection waits for its first files. */
export function newView(taken, onCreate) {
  const out = outlet();
  const form = el("form", {
    class: "card stack narrow",
    onsubmit: (event) => {
      event.preventDefault();
      out.show(async () => {
        const { name, dim, ...settings } = valuesOf(form);
        if (taken.includes(name)) throw new Error(`A collection called ${name} already exists.`);
        if (dim) await call("POST", "collections", { name, dim, ...settings });
        onCreate(name, settings);
      });
    },
  },
  field("Name", "name", { required: true, pattern: "\\w[\\w.\\-]{0,127}", title: "Letters, digits, _ . and -" }),
  el("div", { class: "row" },
    field("Rank", "rank", { type: "number", min: 1, placeholder: "all" }),
    field("Dim", "dim", { type: "number", min: 1, placeholder: "from the files" })),
  soft("Rank is how many directions are kept of each set; 5 to 10 suits most image sets."),
  el("div", { class: "row" },
    field("Features", "feature_map", { options: { binary: "binary", periodic: "periodic", linear: "linear" } }),
    field("Metric", "metric", { options: METRICS })),
  out, el("div", {}, el("button", {}, "Create")));
  return [el("h1", {}, "New collection"), form];
}
