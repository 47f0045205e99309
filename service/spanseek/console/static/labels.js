// The labels of the collection in view, and their colours.

import { ask } from "./api.js";
import { el, field } from "./dom.js";

const PALETTE = ["#3b6fe0", "#e8833a", "#2a9d6f", "#d9475f", "#8e63ce", "#9c6b4a", "#dd6fc0", "#b5a21c", "#22a9c4", "#6b7896"];
const UNLABELLED = "#a9b0bd";
const LISTED = 500;
let [storageKey, places, labels] = [null, new Map(), []];

export const byName = (a, b) => String(a).localeCompare(String(b), "en", { numeric: true });
export const knownLabels = () => labels;

/** The browser remembers the order in which it met the labels, so a new one shifts no colour. */
export function meet(some) {
  const fresh = [...new Set(some)].filter((label) => label != null && !places.has(label)).sort(byName);
  for (const label of fresh) places.set(label, places.size);
  if (!fresh.length || !storageKey) return;
  try {
    localStorage.setItem(storageKey, JSON.stringify([...places.keys()].slice(0, 5000)));
  } catch {} // the storage is full or switched off, so the colours last only for this visit
}

export async function loadLabels(info) {
  const facets = info?.count && await ask(info.name, "facets", { field: "label", limit: LISTED }).catch(() => null);
  storageKey = info && `spanseek-colours/${info.name}/${info.seed}`;
  places = new Map(JSON.parse((storageKey && localStorage.getItem(storageKey)) ?? "[]").map((label, at) => [label, at]));
  labels = facets ? facets.values.map(({ value }) => value).sort(byName) : [];
  meet(labels);
}

export function colourOf(label) {
  if (label == null) return UNLABELLED;
  if (!places.has(label)) meet([label]);
  const place = places.get(label);
  return PALETTE[place] ?? `hsl(${(place * 137.5) % 360} 55% ${place % 2 ? 42 : 60}%)`;
}

export const chip = (label, text = label == null ? "no label" : String(label)) =>
  el("span", { class: label == null ? "chip soft" : "chip" }, el("i", { style: { background: colourOf(label) } }), text);

export function legend(some, most = 40) {
  const distinct = [...new Set(some)].sort(byName);
  return el("div", { class: "legend" }, distinct.slice(0, most).map((label) => chip(label)),
    distinct.length > most && `and ${distinct.length - most} more`);
}

/** What was typed as a label: one that exists, or a number where all the others are numbers. */
export function typedLabel(text) {
  if (!text) return null;
  const allNumbers = labels.length > 0 && labels.every((label) => typeof label === "number");
  return labels.find((label) => String(label) === text) ?? (allNumbers && /^-?\d{1,15}$/.test(text) ? Number(text) : text);
}

/** A text field that suggests the labels. */
export function labelField(text, name, attributes = {}) {
  const node = field(text, name, { list: `${name}-labels`, ...attributes });
  return [node, el("datalist", { id: `${name}-labels` }, labels.map((label) => el("option", { value: String(label) })))];
}
