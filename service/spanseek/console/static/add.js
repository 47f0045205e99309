// Adding files: see how they are read, correct that, tune, and only then store them.

import { call, upload } from "./api.js";
import { UNKNOWN } from "./changing.js";
import { reportView } from "./charts.js";
import { card, changed, checkbox, count, el, field, following, form, link, optionsOf, outlet, put, row, soft } from "./dom.js";
import { withModelAdvice } from "./encoders.js";
import { dropZone, inOneUpload, inUploads } from "./files.js";
import { joined, planView } from "./plan.js";
import { columnName, readingControls } from "./reading.js";
import { METRICS, NAME } from "./settings.js";

const NO_COLLECTION = `new-${Math.random().toString(36).slice(2)}`; // under which new files are read
const KEPT = { sentences: "Keep the sentences, to show them in hits", pictures: "Keep a small copy of each picture, to show it in hits", other: "Keep a small picture of each set" };

function freeName(files, taken) {
  const stem = files[0].path.split("/")[0].replace(/\..*/, "").replace(/[^\w.-]+/g, "-").replace(/^\W+/, "").slice(0, 100) || "data";
  let name = stem;
  for (let number = 2; taken.includes(name); number++) name = `${stem}-${number}`;
  return name;
}

function canTune({ labels, sets, set_count }) {
  const named = labels.filter(({ label }) => label != null).length;
  return sets[0].kind === "samples" && (named ? named > 1 && named === labels.length : set_count > 1);
}

/** Adds to the collection `info`, or else makes one whose name is not `taken`. */
export function addView(info, taken = []) {
  let [files, plan, tuned, guessed] = [null, null, null, null];
  const reading = readingControls(info, true, () => makePlan());
  const [planned, report, outcome] = [outlet(reading.explain), outlet(reading.explain), outlet(reading.explain)];
  const confirm = el("button");

  function setTuned(result) {
    tuned = result;
    manual.hidden = Boolean(info || tuned);
    if (plan) put(confirm, `Add ${count(plan.set_count, "set")}`, tuned ? " with these settings" : !tuning.hidden && " without tuning");
  }

  /** What the settings are if their fields stay empty. */
  function showUsual({ rank = "all", weighting = 0 }) {
    const { elements } = storing;
    [elements.rank.placeholder, elements.weighting.placeholder] = [rank, weighting];
    elements.metric.options[0].text = `${Number(elements.weighting.value || weighting) ? "weighted" : "projection"} (default)`;
    elements.weighting.oninput = () => showUsual({ rank, weighting });
  }

  function makePlan(isFirst = false) {
    const focused = planned.contains(document.activeElement) && document.activeElement.getAttribute("aria-label");
    [plan, tuning.hidden, storing.hidden] = [null, true, true];
    for (const stale of [report, outcome]) stale.show(() => null);
    const meanwhile = following(`Reading ${count(files.length, "file")}`);
    return planned.show(async (isLatest) => {
      const { uploads, stray } = await inUploads(files);
      const [replies, options] = [[], reading.read()];
      for (const [at, some] of uploads.entries()) replies.push(await upload(info?.name ?? NO_COLLECTION, "plan", some, { options, part: [at, uploads.length], meanwhile }));
      if (!isLatest()) return null;
      plan = joined(replies.map((reply) => reply.plan), stray);
      reading.learn(replies[0].form, plan.tables[0]?.columns);
      if (isFirst) guessed = uploads.length === 1 && replies[0].likely_labels;
      if (isFirst && guessed) return reading.set({ label_column: guessed });
      if (guessed && options.label_column === guessed) plan.warnings.unshift(`the labels are a guess: they were taken from “${guessed}”. If that is wrong, choose another --label-column`);
      showUsual(replies[0].settings);
      const others = (plan.tables[0]?.columns ?? []).filter(({ use }) => use === "left out").map(columnName);
      put(tuning.elements.hold_out_column, optionsOf([["", "sets"], ...others.map((name) => [name, `values of ${name}`])]));
      tuning.elements.hold_out_column.parentNode.hidden = !others.length;
      [tuning.hidden, storing.hidden] = [Boolean(info) || !canTune(plan), false];
      keeping.lastChild.data = KEPT[plan.preparation.medium] ?? KEPT.other;
      setTuned(null);
      return planView(plan, (numbers) => reading.set({ columns: numbers.join(",") }));
    }, meanwhile).then(() =>
      [...planned.querySelectorAll("input")].find((box) => box.getAttribute("aria-label") === focused)?.focus());
  }

  const tune = ({ unknown, ...aim }, meanwhile = following("Tuning")) => report.show(async (isLatest) => {
    setTuned(null);
    const some = await inOneUpload(files);
    const settings = { ...aim, unknown: unknown && UNKNOWN };
    const result = await upload(NO_COLLECTION, "tune", some, { options: reading.read(), settings, meanwhile });
    if (isLatest()) setTuned(result);
    return [reportView(withModelAdvice(result.tuning.report)), some.length < files.length &&
      soft(`Only ${count(some.length, "file")} fitted one request. The command spanseek add --tune uses them all.`)];
  }, meanwhile);

  async function send(name, settings, previews, meanwhile) {
    const { uploads } = await inUploads(files);
    const options = { ...reading.read(), ...tuned?.reading, ...(plan.preparation.medium && !previews && { originals: false }) };
    let [sets, replaced] = [0, 0];
    for (const [at, some] of uploads.entries()) {
      const added = await upload(name, "add", some, { options, settings, previews, part: [at, uploads.length], meanwhile }).catch((error) => {
        throw Object.assign(error, { sets, message: error.message + (sets ? ` (${count(sets, "set")} are stored already.)` : "") });
      });
      [sets, replaced] = [sets + added.sets, replaced + added.replaced];
    }
    return `Added ${count(sets, "set")}${replaced ? `, replacing ${replaced} with the same ids` : ""}`;
  }

  async function store({ name = info.name, previews = false, ...settings }) {
    const meanwhile = following("Adding", false);
    confirm.disabled = true;
    await outcome.show(async () => {
      if (taken.includes(name)) throw new Error(`A collection called ${name} exists already.`);
      if (tuned) await call("POST", "collections", { name, dim: tuned.dim, ...tuned.tuning.settings, tuning_report: tuned.tuning.report });
      const said = await send(name, tuned ? {} : settings, previews, meanwhile).catch(async (error) => {
        if (tuned && !error.sets) await call("DELETE", `collections/${name}`);
        throw error;
      }).finally(changed);
      if (!info) taken.push(name);
      steps.hidden = true;
      return card(el("h2", {}, said), row(link("Search", `#/${name}/search`), link("Browse the items", `#/${name}/items`, "quiet")));
    }, meanwhile);
    confirm.disabled = false;
    (outcome.querySelector("a") ?? confirm).focus();
  }

  const tuning = form({ class: "card stack", onchange: () => (setTuned(null), report.show(() => null)) }, tune,
    el("h2", {}, "Find the best settings"),
    soft("Spanseek holds out some of the sets, tries many settings on the rest, and reports what accuracy to expect."),
    row(field("Samples in a query", "query_size", { type: "number", min: 1, placeholder: "any number" }),
      field("Test on new", "hold_out_column", { options: [] })),
    checkbox("Answer “none of these” to a query that is unlike everything stored", "unknown"),
    row(el("button", {}, "Tune")), report);

  const manual = el("details", {}, el("summary", {}, "Choose the settings by hand"), row(
    field("Directions to keep", "rank", { type: "number", min: 1, placeholder: "all" }),
    field("Distance", "metric", { options: [["", ""], ...METRICS] }),
    field("Weighting, 0 to 2", "weighting", { type: "number", min: 0, max: 2, step: "any" }),
    field("Numbers", "field", { options: [["", "real"], ["complex", "complex"]] })),
  checkbox("Keep the samples even if only some directions are kept, to tune later and to show them in hits", "keep_samples"));
  const keeping = checkbox(KEPT.other, "previews", true);
  const storing = form({ class: "card stack" }, store,
    el("h2", {}, "Store them"),
    !info && row(field("Name of the collection", "name", { required: true, ...NAME })),
    keeping, manual, row(confirm));

  const steps = el("div", { class: "stack", hidden: true },
    card(el("h2", {}, "Check how the files are read"), reading, planned), tuning, storing);
  const zone = dropZone("Drop files or a folder here", (dropped) => {
    [files, steps.hidden] = [dropped, false];
    zone.classList.remove("tall");
    if (!info) storing.elements.name.value = freeName(files, taken);
    reading.reset(files);
    makePlan(true);
  }, true);
  return [card(zone, soft("Folders of images, tables of numbers or sentences, arrays, sound or video. Nothing is stored until you say so.")), steps, outcome];
}
