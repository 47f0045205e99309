// The search view: queries from files, a typed sentence or a stored item.

import { answersTo, answersView, notesView } from "./answers.js";
import { ask, call, upload } from "./api.js";
import { button, el, empty, field, following, form, link, linkTo, outlet, put, row, valuesOf, waiting } from "./dom.js";
import { mediumOf } from "./encoders.js";
import { dropZone } from "./files.js";
import { filterFields, filterOf } from "./filters.js";
import { hitsView } from "./hits.js";
import { readingControls } from "./reading.js";
import { METRICS } from "./settings.js";

function invitation(info) {
  const out = outlet();
  out.show(async () => {
    const { items } = await ask(info.name, "subspaces/list", { limit: 1 });
    return empty("What would you like to find?", `${mediumOf(info) === "sentences" ? "Type a sentence or drop a table" : "Drop new files"} above, or start from a stored item.`,
      items.map((item) => link("Try a stored item", linkTo(info.name, "search", item.id), "quiet")));
  });
  return out;
}

export function searchView(info, id) {
  let [query, files, isChosen, above] = [null, null, false, null];
  const reading = readingControls(info, false, () => files && byFiles());
  const explain = (error) => ((options.open ||= error.message.includes("--")), [above, reading.explain(error)]);
  const [out, notes] = [outlet(explain), el("div")];
  const useMetric = (name) => ((controls.elements.metric.value = name), (isChosen = true), again());
  const answer = async () => [above, await hitsView(info, query, valuesOf(controls), useMetric, isChosen)];
  const again = () => (query ? out.show(answer) : files && byFiles());

  /** Forget the last search. */
  function begin(nextFiles) {
    [query, files, above, reading.hidden] = [null, nextFiles, null, !nextFiles];
    put(notes);
  }

  function byId(stored) {
    begin(null);
    query = { id: stored, subspace: { id: stored } };
    again();
  }

  const bySentence = (text) => out.show(async (isLatest) => {
    begin(null);
    const reply = await call("POST", `console/${info.name}/sentence`, { text });
    if (!isLatest()) return null;
    put(notes, notesView(reply.notes));
    query = reply.query;
    return answer();
  }, waiting("Embedding the sentence…"));

  /** One of the table's queries. Going back shows the table as it was, unless the options have changed. */
  const open = (table, { files: some, part, position }, meanwhile = following("Reading the query")) => out.show(async (isLatest) => {
    const values = JSON.stringify(valuesOf(controls));
    const back = () => (values === JSON.stringify(valuesOf(controls)) ? (([query, above] = [null, null]), out.show(() => table)) : byFiles());
    above = row(button("Back to the answers", back));
    const reply = await upload(info.name, "read", some, { options: reading.read(), settings: { position }, part, meanwhile });
    if (!isLatest()) return null;
    query = reply.query;
    return answer();
  }, meanwhile).then(() => above?.firstChild.focus());

  /** The other way to take the rows or pictures, where there is one. */
  function regrouping({ form: { each_row: eachRow }, query: only, answers }) {
    const areApart = eachRow?.values[0] === true;
    if (!eachRow || info.series || (only && (areApart || !(only.shown?.total > 1)))) return null;
    const together = answers.some(({ label }) => label != null) ? "Group them by their labels" : "Take them together";
    return button(areApart ? together : "Answer each one apart", () => reading.set({ each_row: String(!areApart) }));
  }

  const byFiles = (meanwhile = following("Reading the files")) => out.show(async (isLatest) => {
    begin(files);
    controls.elements.stored.value = "";
    const values = valuesOf(controls);
    const settings = { filter: filterOf(values), neighbors: values.neighbors === info.neighbors ? null : values.neighbors, metric: isChosen ? values.metric : null };
    const reply = await answersTo(info, "read", files, { options: reading.read(), settings, meanwhile });
    if (!isLatest()) return null;
    reading.learn(reply.form);
    put(notes, reply.notes);
    if (reply.query) {
      query = reply.query;
      notes.prepend(row(regrouping(reply)));
      return answer();
    }
    const table = answersView(info, reply, (chosen) => open(table, chosen), regrouping(reply));
    return table;
  }, meanwhile);

  function submit({ stored, text }) {
    if (text?.trim()) return bySentence(text);
    // A text field drops line breaks, so an untouched one stands for the id in the address.
    if (id && (stored ?? "") === shownId && (stored || !files)) byId(id);
    else if (stored) byId(stored);
    else again();
  }

  const choices = row(filterFields(),
    info.keep_bases && field("Distance", "metric", { options: METRICS, value: info.metric, wide: true }),
    field("Hits", "limit", { type: "number", min: 1, max: 100, value: 10 }),
    field("Voters", "neighbors", { type: "number", min: 1, value: info.neighbors }));
  choices.addEventListener("change", ({ target }) => ((isChosen ||= target.name === "metric"), again()));
  const typed = mediumOf(info) === "sentences" && field("Type a sentence", "text", { wide: true, autofocus: !id, maxlength: 10_000, oninput: () => (controls.elements.stored.value = "") });
  const untype = () => typed && (controls.elements.text.value = "");
  const zone = dropZone(mediumOf(info) === "pictures" ? "Drop photographs here" : "Drop new files here",
    (dropped) => ((files = dropped), untype(), reading.reset(files), byFiles()));
  const submitter = el("button", {}, "Search");
  const options = el("details", {}, el("summary", {}, "Filter and options"), choices);
  const controls = form({ class: "stack tight" }, submit,
    typed && el("div", { class: "row typed" }, typed, submitter), row(zone, field("Or a stored item", "stored", { wide: true, value: id, placeholder: "its id", oninput: untype }), !typed && submitter), options);
  const shownId = controls.elements.stored.value;
  const folded = el("div", { hidden: true }, reading);
  options.addEventListener("toggle", () => (folded.hidden = !options.open));
  reading.hidden = true;
  if (id) byId(id);
  else out.show(() => invitation(info));
  return [el("div", { class: "stack tight" }, controls, folded), out, notes];
}
