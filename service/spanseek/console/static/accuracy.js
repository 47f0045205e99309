// How well a collection classifies: its tuning report, and a confusion table that opens its mistakes.

import { answerChip, answersTo, downloadButton, setName } from "./answers.js";
import { ask, call, itemsWith } from "./api.js";
import { tuneForm } from "./changing.js";
import { reportView } from "./charts.js";
import { card, count, el, following, outlet, percent, row, soft, table } from "./dom.js";
import { withModelAdvice } from "./encoders.js";
import { dropZone } from "./files.js";
import { byName, chip } from "./labels.js";
import { readingControls } from "./reading.js";
import { itemLink, picture, pictureOf } from "./tiles.js";

const [STEP, WIDEST, SHOWN] = [100, 16, 40];

async function mistakeTable(name, mistakes, areStored) {
  const some = mistakes.slice(0, SHOWN);
  const items = await itemsWith(name, some.flatMap(({ id, nearest }) => [areStored && id, nearest]).filter(Boolean));
  const cell = (shown, text) => el("span", { class: "check" }, shown, text);
  return [el("h3", { tabindex: -1 }, count(mistakes.length, "mistake")),
    table(["Set", "Its label", "Answer", "?Nearest item"], some.map(({ id, label, given, nearest, preview, text }) => [
      areStored ? cell(pictureOf(items.get(id)), itemLink(name, id)) : cell(picture(preview), setName({ id, text })),
      chip(label), answerChip(given), nearest && cell(pictureOf(items.get(nearest)), itemLink(name, nearest))]))];
}

/** Each outcome has an id, its own label, the label given, and the nearest item. */
function confusion(name, outcomes, areStored) {
  const [opened, cells] = [outlet(), new Map()];
  const key = (label, given) => JSON.stringify([label, given]);
  for (const each of outcomes) (cells.get(key(each.label, each.given)) ?? cells.set(key(each.label, each.given), []).get(key(each.label, each.given))).push(each);
  const open = (group) => el("button", {
    class: "mistake", "aria-label": `${group[0].label} taken for ${group[0].given ?? "none of these"}: ${group.length}`,
    onclick: () => opened.show(() => mistakeTable(name, group, areStored)).then(() => opened.querySelector("h3")?.focus()),
  }, group.length);
  const labels = [...new Set(outcomes.map(({ label }) => label))].sort(byName);
  const answers = [...new Set([...labels, ...outcomes.map(({ given }) => given)])];
  const wrong = [...cells.values()].filter(([{ label, given }]) => label !== given).sort((a, b) => b.length - a.length);
  const right = outcomes.length - wrong.flat().length;
  const grid = () => el("div", { class: "scroll" }, el("table", { class: "confusion" },
    el("tr", {}, el("td", { class: "soft" }, "label \\ answer"), answers.map((label) => el("th", { scope: "col" }, answerChip(label)))),
    labels.map((label) => el("tr", {}, el("th", { scope: "row" }, chip(label)), answers.map((given) => {
      const group = cells.get(key(label, given));
      return el("td", { class: label === given && "right" }, !group ? el("span", { class: "soft" }, "·") : label === given ? group.length : open(group));
    })))));
  const list = () => wrong.length > 0 && table(["Label", "Answer", "Times"], wrong.slice(0, SHOWN).map((group) => [chip(group[0].label), answerChip(group[0].given), open(group)]));
  return [el("p", {}, el("strong", { class: "verdict" }, percent(right / outcomes.length)), ` right: ${right} of ${outcomes.length}.`,
    wrong.length > 0 && " Choose a red number to see those mistakes."), answers.length <= WIDEST ? grid() : list(), opened];
}

async function leaveOneOut(info, meanwhile) {
  const items = (await call("GET", `console/${info.name}/some`)).items.filter(([, label]) => label != null);
  const labels = new Set(items.map(([, label]) => label));
  if (labels.size < 2 || labels.size === items.length) return soft("This needs at least two labels, and a label that several items have.");
  const outcomes = [];
  for (let at = 0; at < items.length && !meanwhile.signal.aborted; at += STEP) {
    const some = items.slice(at, at + STEP);
    const { results } = await ask(info.name, "classify/batch", { queries: some.map(([id]) => ({ id })) });
    outcomes.push(...results.map((vote, place) => ({ id: some[place][0], label: some[place][1], given: vote.label, nearest: vote.hits[0]?.id })));
    meanwhile.tell("classifying each item by the others", outcomes.length / items.length);
  }
  return outcomes.length < items.length ? soft("Cancelled.") : confusion(info.name, outcomes, true);
}

export function accuracyView(info) {
  let files = null;
  const reading = readingControls(info, false, () => test());
  const [stored, tested, meanwhile] = [outlet(), outlet(reading.explain), following("Classifying each item by the others")];
  const test = (working = following("Testing")) => tested.show(async () => {
    const { answers, csv, notes, warnings, form } = await answersTo(info, "test", files, { options: reading.read(), meanwhile: working });
    reading.learn(form);
    return [warnings, confusion(info.name, answers, false), row(downloadButton(csv)), notes];
  }, working);
  stored.show(() => leaveOneOut(info, meanwhile), meanwhile);
  reading.hidden = true;
  return [
    card(el("h2", {}, "What tuning expects"), info.tuning_report ? reportView(withModelAdvice(info.tuning_report)) : soft("This collection is not tuned."), tuneForm(info)),
    card(el("h2", {}, "Test on new files"), dropZone("Drop labelled sets that are not stored", (dropped) => {
      [files, reading.hidden] = [dropped, false];
      reading.reset(files);
      test();
    }), reading, tested),
    card(el("h2", {}, "Each stored item against the others"), stored,
      soft("This is kinder than a test on new files if items share samples, or if the collection was tuned on them.")),
  ];
}
