// The frame of the page, and which view the address shows: #/collection/tab/item.

import { accuracyView } from "./accuracy.js";
import { addView } from "./add.js";
import { call, hasKey, setKey } from "./api.js";
import { notices, showNotices } from "./changing.js";
import { distancesView } from "./distances.js";
import { button, card, count, el, empty, failure, field, form, link, outlet, put, row, soft, waiting } from "./dom.js";
import { loadModels, mediumOf } from "./encoders.js";
import { clustersView, duplicatesView } from "./groups.js";
import { itemsView, itemView } from "./items.js";
import { loadLabels } from "./labels.js";
import { mapView } from "./map.js";
import { searchView } from "./search.js";
import { deleteCard, restoreForm, settingsView } from "./settings.js";

const TABS = {
  search: ["Search", searchView],
  items: ["Items", (info, id) => (id ? itemView(info, id) : itemsView(info))],
  map: ["Map", mapView],
  distances: ["Distances", distancesView],
  clusters: ["Clusters", clustersView],
  duplicates: ["Duplicates", duplicatesView],
  accuracy: ["Accuracy", accuracyView],
  add: ["Add", (info) => addView(info)],
  settings: ["Settings", settingsView],
};
const view = document.getElementById("view");
const summary = el("span", { class: "soft" });
const address = () => location.hash.split("/").map(decodeURIComponent).slice(1);
let [labelled, latest] = [undefined, 0];

function describe(info) {
  const size = info.preparation?.size;
  const plain = size ? `${size.join("×")} ${info.preparation.colour ? "colour" : "grey"} images` : `vectors of ${info.dim}`;
  return [count(info.count, "item"), mediumOf(info) ? `${mediumOf(info)} by ${info.more_preparation.encoder}` : plain,
    info.rank && count(info.rank, "direction"), info.tuning_report && "tuned"].filter(Boolean).join(" · ");
}

/** Bring the list of collections, the heading, the warnings and the labels up to date. */
async function refresh(isNewView = false) {
  const [current] = address();
  const [{ collections, unavailable }] = await Promise.all([call("GET", "collections"), loadModels()]);
  const entries = [...collections.map((info) => [info.name, info.count.toLocaleString("en")]), ...Object.keys(unavailable).map((name) => [name, "damaged"])];
  put(document.getElementById("collections"), entries.map(([name, note]) =>
    el("a", { href: `#/${name}`, "aria-current": name === current && "page" }, el("span", {}, name), el("span", { class: "soft" }, note))));
  const info = collections.find((each) => each.name === current);
  put(summary, info && describe(info));
  showNotices(info, isNewView);
  const state = JSON.stringify([info?.name, info?.seed, info?.count]);
  if (state !== labelled) await loadLabels(info);
  labelled = state;
  return { info, names: entries.map(([name]) => name), reason: Object.hasOwn(unavailable, current) && unavailable[current] };
}

function collectionView(info, tab, id) {
  const { name } = info;
  const active = Object.hasOwn(TABS, tab) ? tab : info.count ? "items" : "add";
  const needsItems = !info.count && active !== "add" && active !== "settings";
  const tabs = Object.entries(TABS).map(([key, [text]]) => el("a", { href: `#/${name}/${key}`, "aria-current": key === active && "page" }, text));
  return [el("header", {}, el("h1", {}, name), summary), el("nav", { class: "tabs", "aria-label": "Views" }, tabs), notices,
    needsItems ? empty("No items yet", "Add images, tables, arrays or sound to begin.", link("Add files", `#/${name}/add`)) : TABS[active][1](info, id)];
}

function sampleOffer(taken) {
  const out = outlet();
  let name = "digits";
  for (let number = 2; taken.includes(name); number++) name = `digits-${number}`;
  const load = () => out.show(async () => {
    await call("POST", `console/${name}/sample`, {});
    location.hash = `#/${name}/search/${encodeURIComponent("digit-3/set-00")}`;
  }, waiting("Loading handwritten digits…"));
  return [button("Try it with sample data", load, taken.length ? "quiet" : ""), out];
}

function welcomeView() {
  const [offer, out] = sampleOffer([]);
  return [empty("No collections yet",
    "Spanseek compares sets: the photographs of one object, the frames of a clip, a stretch of a signal. Give it a new set, and it finds the stored ones that vary in the same ways.",
    offer, link("Add your own files", "#new", "quiet")), out];
}

const newView = (taken) => [el("h1", {}, "New collection"), addView(null, taken),
  el("details", {}, el("summary", {}, "Other ways to start"), card(restoreForm(), row(sampleOffer(taken))))];

function keyView(error) {
  return [el("h1", {}, "This server needs a key"), form({ class: "card stack narrow" }, ({ key }) => (setKey(key), render()),
    field("API key", "key", { type: "password", required: true, autofocus: true, pattern: "[ -~]+" }),
    hasKey() && failure(error), soft("It is kept until this tab closes."), row(el("button", {}, "Continue")))];
}

async function page() {
  const [name, tab, id] = address();
  const { info, names, reason } = await refresh(true);
  document.title = name ? `${name} · Spanseek` : "Spanseek";
  if (location.hash === "#new") return newView(names);
  if (!name) return names.length ? location.replace(`#/${names[0]}`) : welcomeView();
  if (reason) return [el("h1", {}, name), failure(new Error(reason)), deleteCard(name)];
  if (!info) return empty("No such collection", `There is no collection called ${name}.`, link("Add your own files", "#new"));
  return collectionView(info, tab, id);
}

async function render() {
  const turn = ++latest;
  const content = await page().catch((error) => (error.status === 401 ? keyView(error) : [failure(error), row(button("Try again", render))]));
  if (turn !== latest || !content) return;
  put(view, content);
  (view.querySelector("[autofocus]") ?? view).focus({ preventScroll: true });
}

for (const type of ["hashchange", "spanseek-settings"]) addEventListener(type, render);
addEventListener("spanseek-changed", () => ((labelled = undefined), refresh().catch(() => {})));
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault()); // a missed drop must not leave the page
render();
