// Clusters and duplicates: two ways to put items in groups.

import { ask, itemsWith } from "./api.js";
import { button, card, changed, count, el, empty, field, form, outlet, row, soft, waiting } from "./dom.js";
import { filterFields, filterOf } from "./filters.js";
import { deleteItems } from "./items.js";
import { knownLabels } from "./labels.js";
import { tile, tiles } from "./tiles.js";

const [GROUPS, MEMBERS, STORED_AT_ONCE] = [40, 10, 2000];
const QUICK = 3000; // items, up to which a view starts by itself

/** A card for each group of ids. `extra` may add to an item's tile. */
async function groupCards(name, groups, title, extra) {
  const shown = groups.slice(0, GROUPS);
  const items = await itemsWith(name, shown.flatMap((ids) => ids.slice(0, MEMBERS)));
  return [shown.map((ids, number) => card(el("h2", {}, `${title} ${number + 1}: ${count(ids.length, "item")}`),
    tiles(ids.slice(0, MEMBERS).filter((id) => items.has(id)).map((id, at) => tile(name, items.get(id), extra(id, at)))),
    ids.length > MEMBERS && soft(`And ${(ids.length - MEMBERS).toLocaleString("en")} more.`))),
  groups.length > GROUPS && soft(`${count(groups.length - GROUPS, "smaller one")} are not shown.`)];
}

/** Members from all over a cluster come first, after its most central one. */
function spread(ids, central) {
  const others = ids.filter((id) => id !== central);
  const step = Math.ceil(others.length / MEMBERS);
  return [central, ...others.filter((_, at) => at % step === 0), ...others.filter((_, at) => at % step)];
}

function keeper(name, { ids, clusters }) {
  const out = outlet();
  const keep = ({ key }) => out.show(async () => {
    const pairs = ids.map((id, at) => [id, clusters[at] + 1]);
    for (let at = 0; at < pairs.length; at += STORED_AT_ONCE) await ask(name, "subspaces/metadata", { key, values: Object.fromEntries(pairs.slice(at, at + STORED_AT_ONCE)) });
    changed();
    return soft(`Saved. The filter ${key} = 1 now chooses the first cluster.`);
  });
  return form({ class: "card stack" }, keep,
    row(field("Save each item's cluster in its metadata, under the key", "key", { value: "cluster", required: true }), el("button", { class: "quiet" }, "Save")), out);
}

export function clustersView(info) {
  const out = outlet();
  const find = (values) => out.show(async () => {
    const found = await ask(info.name, "cluster", { n_clusters: values.number, filter: filterOf(values) });
    const members = found.sizes.map(() => []);
    found.ids.forEach((id, at) => members[found.clusters[at]].push(id));
    const groups = members.map((ids, number) => spread(ids, found.central[number]));
    return [!found.exact && soft("A sample was clustered, and each other item joined its nearest in that sample."),
      await groupCards(info.name, groups, "Cluster", (_, at) => !at && el("span", { class: "badge" }, "most central")), keeper(info.name, found)];
  }, waiting("Clustering…"));
  const labels = knownLabels().length;
  const number = Math.min(info.count, labels > 1 && labels < info.count ? labels : 5);
  if (info.count <= QUICK) find({ number });
  return [form({ class: "row" }, find, field("Number of clusters", "number", { type: "number", min: 1, value: number, required: true }),
    filterFields(), el("button", { class: "quiet" }, "Cluster")), out];
}

export function duplicatesView(info) {
  const out = outlet();
  const find = (values) => out.show(async () => {
    const { groups } = await ask(info.name, "duplicates", { max_distance: values.within, filter: filterOf(values) });
    if (!groups.length) return empty("No duplicates", `No two items are within ${values.within} of each other. A larger distance finds looser copies.`);
    const remove = (id) => button("Delete", () => deleteItems(info.name, [id]).then((done) => done && find(values), (error) => out.show(() => Promise.reject(error))), "quiet danger small");
    return groupCards(info.name, groups, "Group", remove);
  }, waiting("Comparing…"));
  const within = 0.05;
  if (info.count <= QUICK) find({ within });
  return [form({ class: "row" }, find, field("Within a distance of", "within", { type: "number", min: 0, step: "any", value: within, required: true }),
    filterFields(), el("button", { class: "quiet" }, "Find")), out];
}
