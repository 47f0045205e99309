// The answers to many queries at once, as a table that can be downloaded.

import { save, upload } from "./api.js";
import { button, card, count, el, empty, outlet, percent, sentence, soft, table } from "./dom.js";
import { inUploads } from "./files.js";
import { byName, chip, knownLabels } from "./labels.js";
import { inPlainWords } from "./reading.js";
import { itemLink, picture } from "./tiles.js";

const [PAGE, SHOWN_LABELS] = [25, 20];

export const answerChip = (label) => (label == null ? chip(null, "none of these") : chip(label));
export const setName = ({ id, text }) => text ?? id;
export const notesView = (notes) => soft([...new Set(notes)].map((text) => sentence(inPlainWords(text))).join(" "));

/** The texts of several uploads as one. A header lacks its last column where those files had no labels. */
function joinedCsv(texts) {
  const parts = texts.map((text) => text.split(/(?<=\n)(.*)/s));
  return [parts.map(([header]) => header).sort((a, b) => b.length - a.length)[0], ...parts.map(([, rows]) => rows)].join("");
}

/**
 * Sends files to the route "read" or "test". One set comes back as a `query`, and several as `answers`.
 * Each of those says which `files` and `part` it came from, and its `position` among their sets.
 */
export async function answersTo(info, action, files, request) {
  const [{ uploads }, replies] = [await inUploads(files), []];
  for (const [at, some] of uploads.entries()) replies.push(await upload(info.name, action, some, { ...request, part: [at, uploads.length] }));
  return {
    ...replies[0], csv: joinedCsv(replies.map(({ csv }) => csv)), notes: notesView(replies.flatMap(({ notes }) => notes)),
    warnings: [...new Set(replies.flatMap(({ warnings }) => warnings))].map((text) => el("p", { class: "warning" }, sentence(inPlainWords(text)))),
    answers: replies.flatMap(({ answers }, at) => answers.map((answer, position) => ({ ...answer, position, files: uploads[at], part: [at, uploads.length] }))),
  };
}

/** Without a byte-order mark, Excel misreads all but ASCII. */
export const downloadButton = (csv) =>
  button("Download the answers", () => save(new Blob([/[^\0-\x7f]/.test(csv) ? "\ufeff" : "", csv], { type: "text/csv" }), "answers.csv"));

function tally(answers) {
  const counts = new Map();
  for (const { given } of answers) counts.set(given, (counts.get(given) ?? 0) + 1);
  const commonest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, SHOWN_LABELS).sort(([a], [b]) => byName(a, b));
  return el("div", { class: "legend", "aria-label": "Answers by label" },
    commonest.map(([label, times]) => chip(label, `${label ?? "none of these"} (${times.toLocaleString("en")})`)),
    counts.size > SHOWN_LABELS && `and ${counts.size - SHOWN_LABELS} more`);
}

/** `open` is given the answer whose nearest items the user wants to see. `more` stands beside the download. */
export function answersView(info, { answers, csv, warnings, are_by_ridge: areByRidge }, open, more) {
  if (!answers.some(({ nearest }) => nearest)) return empty("No answers", "No item passes this filter.");
  const [out, isLabelled] = [outlet(), knownLabels().length > 0];
  const own = answers.filter(({ label }) => label != null);
  const agreed = own.filter(({ label, given }) => label === given).length;
  const hasOwn = own.some(({ label }) => knownLabels().includes(label));
  const turn = (text, start) => button(text, () => page(start).then(() => out.querySelector("button")?.focus()));
  const page = (start) => out.show(() => {
    const some = answers.slice(start, start + PAGE);
    const header = [some.some(({ preview }) => picture(preview)) && "Picture", "Query", isLabelled && "Answer", hasOwn && "Its own label",
      isLabelled && `?${areByRidge ? "Score" : "Vote"}`, "?Distance", `${isLabelled ? "?" : ""}Nearest item`];
    return [table(header, some.map((answer) => [picture(answer.preview), button(setName(answer), () => open(answer), "plain"),
      answer.nearest && answerChip(answer.given), answer.label !== answer.given && answer.label != null ? el("span", { class: "danger" }, answer.label) : answer.label,
      answer.score != null && percent(answer.score, 0), answer.distance?.toFixed(4), answer.nearest ? itemLink(info.name, answer.nearest) : "none"])),
    answers.length > PAGE && el("div", { class: "row centred" }, start > 0 && turn("Previous", start - PAGE), start + PAGE < answers.length && turn("Next", start + PAGE),
      soft(`${(start + 1).toLocaleString("en")} to ${(start + some.length).toLocaleString("en")} of ${answers.length.toLocaleString("en")}`))];
  });
  page(0);
  return card(el("div", { class: "row centred" }, el("h2", { class: "grow" }, count(answers.length, "answer")), more, downloadButton(csv)),
    warnings, hasOwn && el("p", {}, `${agreed.toLocaleString("en")} of ${own.length.toLocaleString("en")} agree with the labels that the files give.`),
    isLabelled && tally(answers), out, soft("Choose a query to see its nearest items."));
}
