// A collection's settings, its backups, and its end.

import { call, download } from "./api.js";
import { settingsForm } from "./changing.js";
import { button, card, count, el, facts, field, form, outlet, row, soft, waiting } from "./dom.js";

export const NAME = { pattern: "\\w[\\w.\\-]{0,127}", title: "Letters, digits, _ . and -" };

const MEANINGS = {
  projection: "all directions count alike",
  weighted: "strong directions count more",
  containment: "one lies within the other",
  min_angle: "one shared direction is enough",
  geodesic: "the length of the turn",
  binet_cauchy: "every direction must match",
  periodic: "near angles count most",
};
export const METRICS = Object.entries(MEANINGS).map(([name, meaning]) => [name, `${name}: ${meaning}`]);

export function deleteCard(name) {
  const out = outlet();
  const remove = () => confirm(`Delete ${name} with all its items?`) && out.show(async () => {
    await call("DELETE", `collections/${name}`);
    location.hash = "#/";
  });
  return card(row(button("Delete this collection", remove, "quiet danger")), out);
}

export function restoreForm() {
  const out = outlet();
  const file = field("Snapshot file", "file", { type: "file", required: true, accept: ".tar", wide: true });
  const restore = ({ name }) => out.show(async () => {
    await call("POST", `collections/${name}/restore`, file.lastChild.files[0]);
    location.hash = `#/${name}/items`;
  }, waiting("Restoring…"));
  return form({ class: "stack" }, restore,
    row(file, field("Restore under the name", "name", { required: true, ...NAME }), el("button", { class: "quiet" }, "Restore")), out);
}

function seriesText(series) {
  if (series?.form === "lift") return "lifted windows";
  return series && (series.lags > 1 ? `runs of ${series.lags} steps` : "single steps");
}

function transformText({ transform }) {
  const steps = [transform?.offset && "an offset is subtracted", transform?.columns && `a matrix of ${count(transform.columns, "column")} is applied`];
  return steps.filter(Boolean).join(", and then ") || "none";
}

export function settingsView(info) {
  const out = outlet();
  const save = (text, route, suffix) => button(text, () => out.show(() => download(`collections/${info.name}/${route}`, `${info.name}.${suffix}`)));
  const reading = Object.entries({ ...info.preparation, ...info.more_preparation, units: null }).filter(([, value]) => value != null)
    .map(([name, value]) => [name.replaceAll("_", " "), [typeof value === "boolean" ? (value ? "yes" : "no") : value].flat().join(name === "size" ? " × " : ", ").slice(0, 300)]);
  return [
    el("div", { class: "columns" },
      card(el("h2", {}, "How sets are compared"), facts([
        ["dim", info.series ? `${count(info.dim, "channel")} at each step` : `${info.dim} ${info.field} numbers in each vector`],
        ["series", seriesText(info.series), "How the steps become samples."],
        ["rank", info.rank ? `at most ${info.rank} directions of each set` : "every direction of each set"],
        ["metric", new Map(METRICS).get(info.metric)],
        ["weighting", info.weighting || null, "A direction counts by its strength to this power."],
        ["transform", transformText(info)],
        ["classifier", info.classifier === "ridge" ? `ridge regression on the ${info.bandwidth ? "samples" : "items"}` : "a vote of the nearest items"],
        ["neighbors", `${info.neighbors} in each vote`],
        ["reject distance", info.reject_distance?.toPrecision(4), "Beyond this, the answer is “none of these”."],
        ["features", `${info.features} ${info.feature_map}, from ${info.probes} probes`],
        ["target recall", info.target_recall],
        ["samples", info.keep_samples ? "kept, so any setting can change" : "not kept"],
      ])),
      reading.length > 0 && card(el("h2", {}, "How files are read"), facts(reading))),
    info.keep_bases && card(el("h2", {}, "Change them"), settingsForm(info, METRICS)),
    card(el("h2", {}, "Backups"), soft("A snapshot restores to a collection that gives the same answers. An export is a file for NumPy."),
      row(save("Download a snapshot", "snapshot", "tar"), save("Export", "export", "npz")), out, restoreForm()),
    deleteCard(info.name),
  ];
}
