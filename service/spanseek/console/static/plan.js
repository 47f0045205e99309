// What some files were read as, for the user to check before anything is stored.

import { count, el, sentence, soft, table } from "./dom.js";
import { byName, chip, meet } from "./labels.js";
import { columnName, inPlainWords } from "./reading.js";
import { picture, plainId, tiles } from "./tiles.js";

const [SHOWN_SETS, SHOWN_LABELS, MOST_COLUMNS] = [12, 30, 40];
const USES = { sentences: "the sentences", group: "names the set", label: "the label", "group and label": "the label, and names the set" };

function summed(entries, key) {
  const sums = new Map();
  for (const entry of entries) sums.set(entry[key], (sums.get(entry[key]) ?? 0) + entry.sets);
  return [...sums].map(([value, sets]) => ({ [key]: value, sets })).sort((a, b) => byName(a[key], b[key]));
}

/** One plan from those of several uploads. */
export function joined(plans, stray) {
  const all = (key) => plans.flatMap((plan) => plan[key]);
  const formats = {};
  for (const [name, files] of plans.flatMap((plan) => Object.entries(plan.formats))) formats[name] = (formats[name] ?? 0) + files;
  if (plans.some((plan) => plan.dim !== plans[0].dim)) throw new Error("These files give vectors of different lengths.");
  return {
    ...plans[0], formats, sets: all("sets"), files: all("files"),
    set_count: plans.reduce((sum, plan) => sum + plan.set_count, 0),
    labels: summed(all("labels"), "label"), ranks: summed(all("ranks"), "rank"),
    notes: [...new Set(all("notes"))],
    warnings: [...new Set(all("warnings")), ...(stray ? [`skipped files of other kinds: ${stray}`] : [])],
  };
}

/** Each column with its use. `choose` takes the numbers of those that are ticked. */
function columnTable(columns, choose) {
  const hasNumbers = !columns.some(({ use }) => use === "sentences");
  const boxes = new Map(columns.filter(({ use }) => hasNumbers && !(use in USES)).map((column) => [column.number, el("input", {
    type: "checkbox", checked: column.use === "numbers", "aria-label": `Use ${columnName(column)} as a number`,
    onchange: () => choose([...boxes].filter(([, box]) => box.checked).map(([number]) => number)),
  })]));
  const shown = columns.length > MOST_COLUMNS ? columns.filter(({ use }, at) => use !== "numbers" || at < 5).slice(0, MOST_COLUMNS) : columns;
  return [
    el("ul", { class: "column-list", "aria-label": "Columns" }, shown.map((column) =>
      el("li", { class: column.use === "left out" && "unused" }, el("label", { class: "check" }, boxes.get(column.number),
        el("strong", {}, column.name ?? `column ${column.number}`),
        el("span", { class: "soft" }, USES[column.use] ?? (column.use === "left out" ? `left out: ${inPlainWords(column.reason)}` : column.reason)))))),
    shown.length < columns.length && soft(`And ${count(columns.length - shown.length, "more column")}.`),
  ];
}

export function planView(plan, chooseColumns) {
  meet(plan.labels.map(({ label }) => label));
  const files = Object.entries(plan.formats).map(([name, number]) => count(number, `${name} file`)).join(", ");
  const [lowest, highest] = [plan.ranks[0].rank, plan.ranks.at(-1).rank];
  const pictured = plan.sets.filter((set) => set.preview);
  const some = pictured.length ? pictured : plan.sets;
  const sets = some.filter((_, at) => at % Math.ceil(some.length / SHOWN_SETS) === 0);
  return [
    el("h3", {}, `${count(plan.set_count, "set")} from ${files}`),
    soft(`Each vector has ${count(plan.dim, "number")}. A set spans ${lowest < highest ? `${lowest} to ` : ""}${count(highest, "direction")}.`),
    plan.warnings.map((text) => el("p", { class: "warning" }, sentence(inPlainWords(text)))),
    el("div", { class: "legend", "aria-label": "Labels" },
      plan.labels.slice(0, SHOWN_LABELS).map(({ label, sets: number }) => chip(label, `${label ?? "no label"} (${number})`)),
      plan.labels.length > SHOWN_LABELS && `and ${plan.labels.length - SHOWN_LABELS} more`),
    plan.tables.length > 0 && columnTable(plan.tables[0].columns, chooseColumns),
    pictured.length
      ? tiles(sets.map((set) => el("li", { class: "tile" }, picture(set.preview), el("span", {}, plainId(set.id)), chip(set.label))))
      : table(["Set", "Label", "Vectors", "?Directions"], sets.slice(0, 6).map((set) => [plainId(set.id), chip(set.label), set.vectors, set.rank])),
    plan.notes.length > 0 && soft(plan.notes.map((text) => sentence(inPlainWords(text))).join(" ")),
  ];
}
