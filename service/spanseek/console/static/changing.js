// Changing a collection's settings where it is: by tuning, by hand, or as a warning advises.

import { ask, call } from "./api.js";
import { button, card, checkbox, count, el, failure, field, form, put, row, soft } from "./dom.js";

export const UNKNOWN = 0.05;
const POLL = 300; // milliseconds
const STEPS = { reading: "Reading the samples", tuning: "Trying hundreds of settings", rebuilding: "Making the items again" };

/** Stands above every view of a collection, so a change stays in sight while the user looks around. */
export const notices = el("div", { class: "stack", "aria-live": "polite" });
const [running, outcomes] = [new Map(), new Map()];
const redraw = () => dispatchEvent(new Event("spanseek-settings"));

/** A card that follows a change until `ended` settles, or without that until the server has none. */
function progressCard(name, ended) {
  const [text, bar] = [el("p", { class: "grow" }, "Starting…"), el("progress", { "aria-label": "Changing the settings" })];
  const stop = button("Cancel", () => ((stop.disabled = true), call("DELETE", `collections/${name}/rebuild`).catch(() => (stop.disabled = false))));
  const timer = setInterval(async () => {
    const { rebuild } = await call("GET", `collections/${name}`).catch(() => ({}));
    if (!rebuild) return ended || finish();
    const { step, done, total } = rebuild;
    put(text, `${STEPS[step]}: `, step === "tuning" ? `${done}%` : `${done.toLocaleString("en")} of ${count(total, "item")}`);
    if (total) bar.value = done / total;
  }, POLL);
  function finish() {
    clearInterval(timer);
    running.delete(name);
    redraw();
  }
  ended?.then(finish);
  return card(row(text, stop), bar, soft("Searches and uploads go on meanwhile. Closing this page cancels a change that it began."));
}

/** `route` is "configure" or "tune". */
function change(name, route, body) {
  if (running.has(name)) return;
  const said = route === "tune" ? "The collection is tuned. The Accuracy tab has the report." : "The settings are changed.";
  const ended = ask(name, route, body).then(
    ({ notes = [] }) => card(el("p", { role: "status" }, said), notes.map((note) => soft(`Note: ${note}.`))),
    (error) => (error.code === "rebuild_cancelled" ? card(el("p", { role: "status" }, "Cancelled. The collection is as it was.")) : failure(error)),
  ).then((outcome) => outcomes.set(name, outcome));
  running.set(name, progressCard(name, ended));
  put(notices, running.get(name));
  notices.scrollIntoView({ block: "nearest" });
}

function warningView(name, { message, remedy, arguments: given }) {
  const text = remedy === "tune" ? "Tune now" : `Set ${Object.entries(given).map((pair) => pair.join(" ")).join(" and ")}`;
  return el("div", { class: "warning row" }, el("span", { class: "grow" }, message), remedy && button(text, () => change(name, remedy, given)));
}

/** The outcome of a change is shown once, in the first view that is drawn after it. */
export function showNotices(info, isNewView) {
  if (!info) return put(notices);
  const { name, rebuild, warnings = [] } = info;
  if (rebuild && !running.has(name)) running.set(name, progressCard(name));
  put(notices, running.get(name) ?? [outcomes.get(name), warnings.map((each) => warningView(name, each))]);
  if (isNewView && !running.has(name)) outcomes.delete(name);
}

export function tuneForm(info) {
  if (!info.keep_samples || info.field !== "real") {
    return soft(info.field === "real" ? "It keeps no samples, so it cannot be tuned where it is. To tune, drop its labelled files on the page for a new collection." : "Complex data cannot be tuned.");
  }
  const last = info.tuned_for ?? {};
  const tune = ({ unknown, ...aim }) => change(info.name, "tune", { query_size: null, groups: null, ...aim, unknown: unknown ? last.unknown ?? UNKNOWN : null });
  return form({ class: "stack" }, tune,
    soft("Spanseek holds out some of the stored sets, tries many settings on the rest, and gives the collection the best."),
    row(field("Samples in a query", "query_size", { type: "number", min: 1, placeholder: "any number", value: last.query_size }),
      field("Hold out together by this metadata key", "groups", { wide: true, placeholder: "none", value: last.groups })),
    checkbox("Answer “none of these” to what is unlike anything stored", "unknown", Boolean(last.unknown)),
    row(el("button", {}, info.tuning_report ? "Tune again" : "Tune this collection")));
}

export function settingsForm(info, metrics) {
  const send = (values) => {
    const wanted = { rank: null, weighting: 0, ...values };
    change(info.name, "configure", Object.fromEntries(Object.entries(wanted).filter(([name, value]) => value !== info[name])));
  };
  return form({ class: "stack" }, send, row(
    field("Directions to keep", "rank", { type: "number", min: 1, placeholder: "all", value: info.rank }),
    field("Distance", "metric", { options: metrics, value: info.metric, wide: true }),
    field("Weighting, 0 to 2", "weighting", { type: "number", min: 0, max: 2, step: "any", value: info.weighting }),
    field("Voters", "neighbors", { type: "number", min: 1, required: true, value: info.neighbors })),
  row(el("button", {}, "Change the settings")));
}
