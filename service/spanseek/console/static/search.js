// The search view: a query from files or a stored item, its vote, and its hits.

import { call, upload } from "./api.js";
import { anglePlot, chip, degrees, voteBars } from "./charts.js";
import { card, count, el, empty, field, outlet, searchLink, soft, strip, table, valuesOf } from "./dom.js";
import { dropZone, readingOptions } from "./files.js";

export const METRICS = Object.fromEntries(
  ["projection", "containment", "geodesic", "binet_cauchy", "min_angle", "periodic"].map((name) => [name, name]));

/** JSON, or else a label, which may be text or a number. */
function parseFilter(text) {
  if (!text?.trim()) return undefined;
  if (!text.trim().startsWith("{")) return { label: { in: /^-?\d+$/.test(text) ? [text, Number(text)] : [text] } };
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`The filter is not valid JSON: ${error.message}`);
  }
}

function hitTable(info, hits, pictures) {
  const drawn = pictures.query.length > 0;
  const header = ["Item", "Label", ...(info.keep_bases ? ["Distance", "Smallest angle"] : ["Estimate"])];
  const node = table([...header, ...(drawn ? ["Closest pair: query, item", "Basis"] : [])], hits.map((hit) =>
    el("tr", {},
      el("td", {}, el("a", { href: searchLink(info.name, hit.id) }, hit.id)),
      el("td", {}, chip(hit.label)),
      el("td", {}, (hit.distance ?? hit.estimate).toFixed(4)),
      hit.angles && el("td", { class: "optional" }, `${degrees(hit.angles[0]).toFixed(1)}°`),
      drawn && el("td", {}, strip(pictures.pairs[hit.id], "Principal vector")),
      drawn && el("td", { class: "optional" }, strip(pictures.bases[hit.id], "Basis vector")))));
  for (const at of [3, 5]) node.querySelectorAll("th")[at]?.classList.add("optional");
  return node;
}

async function results(info, { title, subspace }, { metric, limit = 10, neighbors = 5, filter }) {
  const request = { ...subspace, metric, filter: parseFilter(filter) };
  const [found, vote] = await Promise.all([
    call("POST", `collections/${info.name}/query`, { ...request, limit, angles: info.keep_bases }),
    call("POST", `collections/${info.name}/classify`, { ...request, neighbors }),
  ]);
  if (!found.hits.length) return empty("No hits", filter ? "No item passes this filter." : "There is no other item yet.");
  const ids = found.hits.map((hit) => hit.id);
  const pictures = await call("POST", `console/${info.name}/pictures`, { query: subspace, ids });
  return [
    el("div", { class: "columns" },
      card(el("h2", {}, title),
        vote.label == null ? soft("No labelled item is there to vote.") : [
          el("div", { class: "verdict" }, String(vote.label)),
          soft(`by the vote of ${count(vote.hits.length, "neighbour")}`),
          voteBars(vote.scores),
        ],
        pictures.query.length > 0 && [strip(pictures.query, "Basis vector of the query", true), soft("The query's leading directions.")]),
      info.keep_bases && card(el("h2", {}, "Principal angles"), anglePlot(found.hits), soft("One line for each hit; the nearest is bold."))),
    card(el("h2", {}, "Nearest items"), hitTable(info, found.hits, pictures),
      soft(`The query has rank ${found.rank}. `, info.keep_bases && `Compared exactly with ${found.candidates.toLocaleString("en")} of ${count(info.count, "item")}.`,
        found.proven && " No other item can be nearer.")),
  ];
}

export function searchView(info, id) {
  const [out, chooser, reading] = [outlet(), el("div", { class: "stack" }), readingOptions(false)];
  let query = null;
  let lastFiles = null;
  const run = (next) => {
    query = next;
    out.show(() => results(info, query, valuesOf(form)));
  };
  const byId = (stored) => {
    chooser.replaceChildren();
    lastFiles = null;
    run({ title: stored, subspace: { id: stored } });
  };
  const byFiles = (files) => out.show(async () => {
    [lastFiles, query, form.elements.stored.value] = [files, null, ""];
    const { options, settings } = reading.read();
    const { sets, notes } = await upload(info.name, "read", files, options, settings);
    const choose = (at) => ({ title: sets[at].id.replace(/^dropped\//, ""), subspace: sets[at].basis ? { basis: sets[at].basis } : { samples: sets[at].samples } });
    const menu = field("Set", "set", { options: { ...sets.map((set) => set.id) } });
    menu.addEventListener("change", ({ target }) => run(choose(target.value)));
    chooser.replaceChildren(...(sets.length > 1 ? [menu] : []), soft(notes.join("; ")));
    query = choose(0);
    return results(info, query, valuesOf(form));
  }, soft("Reading the files…"));
  reading.addEventListener("change", () => lastFiles && byFiles(lastFiles));

  const submit = (event) => {
    event.preventDefault();
    const { stored } = valuesOf(form);
    // A text field drops line breaks, so an untouched one stands for the id in the address.
    if (id && form.elements.stored.value === shownId && (stored || query?.subspace.id === id)) byId(id);
    else if (stored) byId(stored);
    else if (query) run(query);
    else if (event.type === "submit") out.show(async () => empty("Nothing to search with", "Drop files above, or enter the id of a stored item."));
  };
  const form = el("form", { class: "row", onsubmit: submit, onchange: (event) => event.target.tagName === "SELECT" && submit(event) },
    field("Or a stored item", "stored", { wide: true, value: id, placeholder: "its id" }),
    field("Filter", "filter", { wide: true, placeholder: "a label, or JSON", title: 'Such as {"metadata.year": {"gte": 2020}}' }),
    info.keep_bases && field("Metric", "metric", { options: METRICS, value: info.metric }),
    field("Hits", "limit", { type: "number", min: 1, max: 100, value: 10 }),
    field("Voters", "neighbors", { type: "number", min: 1, value: 5 }),
    el("button", {}, "Search"));

  const shownId = form.elements.stored.value;
  if (id) byId(id);
  return [el("section", { class: "card stack" }, dropZone("Drop a set here to find its nearest", byFiles), form, reading, chooser), out];
}
