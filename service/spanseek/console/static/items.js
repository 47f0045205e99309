// Listing, opening, relabelling and deleting items.

import { ask, call } from "./api.js";
import { bar } from "./charts.js";
import { button, card, changed, count, el, empty, facts, form, link, linkTo, outlet, percent, put, row, soft, strip, table } from "./dom.js";
import { mediumOf } from "./encoders.js";
import { filterFields, filterOf } from "./filters.js";
import { glimpse, keptCard, keptOf, numberTable } from "./kept.js";
import { chip, labelField, typedLabel } from "./labels.js";
import { isPicture, itemLink, pictureOf } from "./tiles.js";

const PAGE = 25;
const details = (item) => Object.entries(item.metadata).filter(([key, value]) => key !== "preview" || !isPicture(value))
  .map(([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)]);

/** Asks first. True if they were deleted. */
export async function deleteItems(name, ids) {
  if (!confirm(`Delete ${ids.length > 1 ? count(ids.length, "item") : ids[0]}?`)) return false;
  await ask(name, "subspaces/delete", { ids });
  changed();
  return true;
}

/** The controls that relabel or delete the items that `chosen` gives, and then call `done`. */
function editor(name, chosen, done, value = "") {
  const out = outlet();
  const relabel = ({ relabel: text }) => out.show(async () => {
    for (const id of chosen()) await ask(name, "subspaces/update", { id, label: typedLabel(text) });
    changed();
    await done(false);
  });
  const remove = () => out.show(async () => (await deleteItems(name, chosen())) && void (await done(true)));
  return form({ class: "stack" }, relabel, row(labelField("New label", "relabel", { value, placeholder: "none" }),
    el("button", { class: "quiet" }, "Relabel"), button("Delete", remove, "quiet danger")), out);
}

export function itemsView(info) {
  const { name } = info;
  const out = outlet();
  const page = (values, cursors) => out.show(async () => {
    const filter = filterOf(values);
    const [{ items, next_cursor: next }, total] = await Promise.all([
      ask(name, "subspaces/list", { filter, limit: PAGE, cursor: cursors.at(-1) }), ask(name, "count", { filter })]);
    if (!items.length && cursors.length > 1) return void page(values, cursors.slice(0, -1));
    if (!items.length) return empty("No such items", "No item passes this filter.");
    const unseen = items.filter((item) => !pictureOf(item)).map((item) => item.id);
    const areSentences = mediumOf(info) === "sentences";
    const [{ bases }, kept] = await Promise.all([call("POST", `console/${name}/pictures`, { ids: unseen }), keptOf(info, unseen, { most: areSentences ? 1 : 3 })]);
    const shown = items.map((item) => pictureOf(item) || glimpse(kept.get(item.id)) || (Object.hasOwn(bases, item.id) && strip(bases[item.id].slice(0, 3), "Direction")));
    const chosen = () => items.filter((_, at) => boxes[at].checked).map((item) => item.id);
    const editing = el("div", { class: "card selection", hidden: true }, editor(name, chosen, () => page(values, cursors)));
    const status = soft(count(total.count, "item"));
    const onchange = () => {
      editing.hidden = !chosen().length;
      put(status, count(total.count, "item"), !editing.hidden && `, ${chosen().length} selected`);
    };
    const boxes = items.map((item) => el("input", { type: "checkbox", "aria-label": `Select ${item.id}`, onchange }));
    const turn = (text, to) => button(text, () => page(values, to).then(() => out.querySelector("a")?.focus()));
    return [
      card(status, table(["Item", shown.some(Boolean) && (areSentences ? "A sentence" : "Picture"), "Label", "?Rank", "?Metadata"], items.map((item, at) => [
        el("span", { class: "check" }, boxes[at], itemLink(name, item.id)), shown[at], chip(item.label), item.rank,
        el("span", { class: "soft" }, details(item).map((pair) => pair.join(": ")).join(", ").slice(0, 160))]))),
      editing,
      row(cursors.length > 1 && turn("Previous", cursors.slice(0, -1)), next && turn("Next", [...cursors, next])),
    ];
  });
  page({}, [null]);
  return [form({ class: "row" }, (values) => page(values, [null]), filterFields(), el("button", { class: "quiet" }, "Filter")), out];
}

function strengths(values) {
  return card(el("h2", {}, "Strength of each direction"),
    el("div", { class: "bars" }, values.slice(0, 12).map((value, at) =>
      [String(at + 1), bar(value / values[0], "var(--accent)"), el("span", { class: "soft" }, Number(value.toPrecision(3)))])),
    soft("These are the singular values of the set's samples."));
}

const basisCard = (basis) => card(el("h2", {}, "Its directions"),
  numberTable([], basis[0].map((_, at) => [at + 1, basis.slice(0, 1024).map((line) => Number(line[at].toPrecision(4)))]), "Direction"),
  soft("This item keeps no samples, only these."));

export function itemView(info, id) {
  const { name } = info;
  const out = outlet();
  const show = () => out.show(async () => {
    const [item, { bases }, kept] = await Promise.all([
      ask(name, "subspaces/get", { id, basis: info.keep_bases }), call("POST", `console/${name}/pictures`, { ids: [id] }), keptCard(info, id)]);
    const done = (deleted) => (deleted ? location.assign(`#/${name}/items`) : show().then(() => out.querySelector("input")?.focus()));
    return [el("div", { class: "columns" },
      card(el("h2", {}, id), el("div", { class: "large" }, pictureOf(item)),
        facts([["label", chip(item.label)], ["rank", count(item.rank, "direction")], ["samples", item.samples],
          ["its directions hold", item.retained != null && `${percent(item.retained)} of the samples' variation`], ...details(item)]),
        editor(name, () => [id], done, String(item.label ?? "")), row(link("Find its neighbours", linkTo(name, "search", id)))),
      el("div", { class: "stack" },
        Object.hasOwn(bases, id) && card(el("h2", {}, "Its leading directions"), strip(bases[id], "Direction", true),
          soft("Every sample of the set is close to a mix of these.")),
        item.singular_values && strengths(item.singular_values))),
    kept || (Array.isArray(item.basis) && !Object.hasOwn(bases, id) && basisCard(item.basis))];
  });
  show();
  return out;
}
