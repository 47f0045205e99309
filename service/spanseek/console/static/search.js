// The search view: a query from files or a stored item, its vote, and its hits.

import { ask, call, itemsWith, upload } from "./api.js";
import { anglePlot, degrees, voteBars } from "./charts.js";
import { button, card, count, el, empty, field, form, link, linkTo, outlet, put, row, sentence, soft, strip, table, valuesOf, waiting } from "./dom.js";
import { mediumOf, originalsOf, originalsView, ownText } from "./encoders.js";
import { dropZone } from "./files.js";
import { filterFields, filterOf } from "./filters.js";
import { chip } from "./labels.js";
import { inPlainWords, readingControls } from "./reading.js";
import { METRICS } from "./settings.js";
import { itemLink, picture, pictureOf, plainId } from "./tiles.js";

function hitTable(info, hits, { pairs }, originals) {
  const nearest = hits.map((hit) => originalsView(info, originals.get(hit.id) ?? ownText(info, hit)));
  const [pictured, drawn] = [hits.some(pictureOf) && !nearest.some(Boolean), Object.keys(pairs).length > 0];
  const header = [pictured && "Picture", nearest.some(Boolean) && `Nearest ${mediumOf(info)}`, "Item", "Label", info.keep_bases ? "Distance" : "Estimate", info.keep_bases && mediumOf(info) !== "sentences" && "?Angle", drawn && `${pictured ? "?" : ""}Closest pair`];
  return table(header, hits.map((hit, at) => [
    pictureOf(hit), nearest[at], itemLink(info.name, hit.id), chip(hit.label), (hit.distance ?? hit.estimate).toFixed(4),
    hit.angles && `${degrees(hit.angles[0]).toFixed(1)}°`, drawn && strip(pairs[hit.id], "Principal vector")]));
}

function verdict(vote) {
  if (!vote.hits.length) return soft("No labelled item is there to vote.");
  const distance = vote.distance?.toPrecision(3);
  if (vote.label == null) {
    return [el("div", { class: "verdict none" }, "None of these"),
      soft(`The nearest item is at ${distance}, which is beyond the collection's limit.`)];
  }
  return [el("div", { class: "verdict" }, chip(vote.label)), vote.scores.length > 1 && voteBars(vote.scores),
    soft(vote.classifier === "ridge" ? "By ridge regression on all the labelled items." : `By the vote of ${count(vote.hits.length, "neighbour")}.`, distance && ` The nearest is at ${distance}.`)];
}

/** Under projection, one photograph finds the item of lowest rank before its own. */
async function rankHint(info, rank, retry) {
  const { values } = await ask(info.name, "facets", { field: "rank" }).catch(() => ({ values: [] }));
  const highest = Math.max(...values.map(({ value }) => value));
  return highest >= Math.max(2 * rank, rank + 2) && el("div", { class: "warning row" },
    el("span", { class: "grow" }, `The query has ${count(rank, "direction")} and the items have up to ${highest}. This distance counts the difference, so it favours items with few.`),
    button("Use containment", retry));
}

async function results(info, { title, preview, subspace, samples }, values, useMetric, isChosen) {
  const { metric, limit, neighbors } = values;
  const request = { ...subspace, metric, filter: filterOf(values) };
  const vote = await ask(info.name, "classify", { ...((info.bandwidth && samples) || subspace), filter: request.filter, neighbors, metric: isChosen ? metric : "auto" });
  if (vote.metric) request.metric = vote.metric;
  const found = await ask(info.name, "query", { ...request, limit, angles: info.keep_bases });
  if (!found.hits.length) return empty("No hits", request.filter ? "No item passes this filter." : "There is no other item yet.");
  const ids = found.hits.map((hit) => hit.id);
  const [pictures, originals, hint, stored] = await Promise.all([
    call("POST", `console/${info.name}/pictures`, { query: subspace, ids }),
    originalsOf(info, ids, mediumOf(info) === "pictures" ? 3 : 2, samples ?? subspace),
    vote.metric ? soft("The stored sets differ in size, so this query was compared by containment, which that does not sway.")
      : metric === "projection" && rankHint(info, found.rank, () => useMetric("containment")),
    itemsWith(info.name, subspace.id ? [subspace.id] : [])]);
  return [hint, el("div", { class: "answer" },
    el("div", { class: "stack" },
      card(el("h2", {}, title), picture(preview) || pictureOf(stored.get(subspace.id)) || strip(pictures.query.slice(0, 4), "Direction of the query"), verdict(vote)),
      info.keep_bases && el("section", { class: "card optional" }, el("h2", {}, "Principal angles"), anglePlot(found.hits),
        soft("One line for each hit. An angle of 0° is a direction that both sets share."))),
    el("section", { class: "card hits" }, el("h2", {}, "Nearest items"), hitTable(info, found.hits, pictures, originals),
      soft(info.keep_bases && `Compared exactly with ${found.candidates.toLocaleString("en")} of ${count(info.count, "item")}.`,
        found.proven && " No other item can be nearer.",
        pictures.query.length > 0 && " The closest pair is the mix of the query, and that of the item, which look most alike.")))];
}

function invitation(info) {
  const out = outlet();
  out.show(async () => {
    const { items } = await ask(info.name, "subspaces/list", { limit: 1 });
    return empty("What would you like to find?", `${mediumOf(info) === "sentences" ? "Type a sentence" : "Drop the files of one set"} above, or start from a stored item.`,
      items.map((item) => link("Try a stored item", linkTo(info.name, "search", item.id), "quiet")));
  });
  return out;
}

export function searchView(info, id) {
  let [query, files, isChosen] = [null, null, false];
  const reading = readingControls(info, false, () => files && byFiles());
  const explain = (error) => ((options.open ||= error.message.includes("--")), reading.explain(error));
  const [out, chooser, notes] = [outlet(explain), el("div", { class: "row", hidden: true }), soft()];
  const useMetric = (name) => ((controls.elements.metric.value = name), (isChosen = true), run(query));
  const answer = () => results(info, query, valuesOf(controls), useMetric, isChosen);
  const run = (next) => ((query = next), out.show(answer));

  function byId(stored) {
    [files, chooser.hidden, reading.hidden] = [null, true, true];
    put(notes);
    run({ title: stored, subspace: { id: stored } });
  }

  const byFiles = (meanwhile = waiting("Reading the files…")) =>
    bySets(() => upload(info.name, "read", files, { options: reading.read(), meanwhile }), meanwhile);

  function bySentence(text) {
    files = null;
    bySets(() => call("POST", `console/${info.name}/sentence`, { text }), waiting("Embedding the sentence…"));
  }

  const bySets = (reply, meanwhile) => out.show(async (isLatest) => {
    [query, controls.elements.stored.value, reading.hidden, chooser.hidden] = [null, "", !files, true];
    const read = await reply();
    if (!isLatest()) return null;
    const queries = read.sets.map(({ id: name, ...query }) => ({ title: query.text ?? plainId(name), ...query }));
    const menu = field(`The files hold ${count(queries.length, "set")}. Search with`, "set", { options: queries.map(({ title }, at) => [at, title]) });
    menu.addEventListener("change", ({ target }) => run(queries[target.value]));
    put(chooser, menu);
    put(notes, read.notes.map((text) => sentence(inPlainWords(text))).join(" "));
    [query, chooser.hidden] = [queries[0], queries.length < 2];
    return answer();
  }, meanwhile);

  function submit({ stored, text }) {
    if (text?.trim()) return bySentence(text);
    // A text field drops line breaks, so an untouched one stands for the id in the address.
    if (id && (stored ?? "") === shownId && (stored || !files)) byId(id);
    else if (stored) byId(stored);
    else if (query) run(query);
  }

  const choices = row(filterFields(),
    info.keep_bases && field("Distance", "metric", { options: METRICS, value: info.metric, wide: true }),
    field("Hits", "limit", { type: "number", min: 1, max: 100, value: 10 }),
    field("Voters", "neighbors", { type: "number", min: 1, value: info.neighbors }));
  choices.addEventListener("change", ({ target }) => ((isChosen ||= target.name === "metric"), query && run(query)));
  const typed = mediumOf(info) === "sentences" && field("Type a sentence", "text", { wide: true, autofocus: !id, maxlength: 10_000, oninput: () => (controls.elements.stored.value = "") });
  const untype = () => typed && (controls.elements.text.value = "");
  const zone = dropZone(mediumOf(info) === "pictures" ? "Drop photographs here" : "Drop a set here",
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
  return [el("div", { class: "stack tight" }, controls, folded, chooser), out, notes];
}
