// The frame of the page, and which view the address shows: #/collection/tab/item.

import { call, hasKey, setKey } from "./api.js";
import { forgetColours } from "./charts.js";
import { count, el, empty, failure, field, soft, valuesOf } from "./dom.js";
import { searchView } from "./search.js";
import { addView, itemsView, mapView, newView } from "./views.js";

const TABS = { search: "Search", items: "Items", map: "Map", add: "Add" };
const view = document.getElementById("view");
const awaitingFiles = new Map(); // name -> settings, for collections that have no dim yet
const link = (href, text) => el("a", { class: "button", href }, text);
let [shown, latest] = [null, 0];

async function refresh(current) {
  const { collections, unavailable } = await call("GET", "collections");
  const entries = new Map([
    ...[...awaitingFiles.keys()].map((name) => [name, "new"]),
    ...collections.map((info) => [info.name, info.count.toLocaleString("en")]),
    ...Object.keys(unavailable).map((name) => [name, "damaged"]),
  ]);
  document.getElementById("collections").replaceChildren(...[...entries].map(([name, note]) =>
    el("a", { href: `#/${name}`, "aria-current": name === current && "page" }, el("span", {}, name), el("span", { class: "soft" }, note))));
  const info = collections.find((each) => each.name === current);
  if (info) awaitingFiles.delete(current);
  return { info, names: [...entries.keys()], reason: Object.hasOwn(unavailable, current) && unavailable[current] };
}

function summary(info) {
  if (!info) return "It is created with the first files that you add.";
  const size = info.preparation?.size;
  return [
    count(info.count, "item"), `dim ${info.dim}`, info.rank && `rank ${info.rank}`,
    size && `${size.join("×")} ${info.preparation.colour ? "colour" : "grey"} images`,
    `${info.features} ${info.feature_map} features`,
  ].filter(Boolean).join(" · ");
}

function deleteButton(name) {
  const onclick = async () => {
    if (!confirm(`Delete ${name} with all its items?`)) return;
    try {
      if (!awaitingFiles.delete(name)) await call("DELETE", `collections/${name}`);
      location.hash = "#/";
    } catch (error) {
      view.append(failure(error));
    }
  };
  return el("div", {}, el("button", { class: "quiet danger", onclick }, "Delete this collection"));
}

function collectionView(name, info, tab, id) {
  const facts = soft(summary(info));
  const active = Object.hasOwn(TABS, tab) ? tab : info?.count ? "items" : "add";
  const updated = () => refresh(name).then((now) => facts.replaceChildren(summary(now.info)), () => {});
  let body;
  if (active === "add") body = [addView(name, awaitingFiles.get(name), updated), deleteButton(name)];
  else if (!info?.count) body = empty("No items yet", "Add images, arrays, tables or sound to begin.", link(`#/${name}/add`, "Add files"));
  else body = { search: searchView, items: itemsView, map: mapView }[active](info, id);
  const tabs = Object.entries(TABS).map(([key, text]) => el("a", { href: `#/${name}/${key}`, "aria-current": key === active && "page" }, text));
  return [el("header", {}, el("h1", {}, name), facts), el("nav", { class: "tabs", "aria-label": "Views" }, tabs), body];
}

function keyView(error) {
  const onsubmit = (event) => {
    event.preventDefault();
    setKey(valuesOf(event.target).key);
    render();
  };
  return [el("h1", {}, "This server needs a key"), el("form", { class: "card stack narrow", onsubmit },
    field("API key", "key", { type: "password", required: true, pattern: "[ -~]+" }),
    hasKey() && failure(error), soft("It is kept until this tab closes."), el("div", {}, el("button", {}, "Continue")))];
}

async function page() {
  const [, name, tab, id] = location.hash.split("/").map(decodeURIComponent);
  const { info, names, reason } = await refresh(name);
  if (name !== shown) forgetColours();
  shown = name;
  document.title = name ? `${name} · Spanseek` : "Spanseek";
  if (location.hash === "#new") {
    return newView(names, (created, settings) => {
      awaitingFiles.set(created, settings);
      location.hash = `#/${created}/add`;
    });
  }
  if (!name && names.length) return location.replace(`#/${names[0]}`);
  if (!name) return empty("No collections yet", "A collection holds sets of vectors, and finds those that span nearly the same space as a new one.", link("#new", "Create a collection"));
  if (reason) return [el("h1", {}, name), failure(new Error(reason)), deleteButton(name)];
  if (!info && !awaitingFiles.has(name)) return empty("No such collection", `There is no collection called ${name}.`, link("#new", "Create a collection"));
  return collectionView(name, info, tab, id);
}

async function render() {
  const turn = ++latest;
  const retry = () => el("div", {}, el("button", { class: "quiet", onclick: render }, "Try again"));
  const content = await page().catch((error) => (error.status === 401 ? keyView(error) : [failure(error), retry()]));
  if (turn !== latest || !content) return;
  view.replaceChildren(...[content].flat(Infinity));
  (view.querySelector("[required]") ?? view).focus({ preventScroll: true });
}

addEventListener("hashchange", render);
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault()); // a missed drop must not leave the page
render();
