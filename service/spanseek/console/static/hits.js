// The answer to one query: its label, and its nearest items beside it.

import { setName } from "./answers.js";
import { ask, call, itemsWith } from "./api.js";
import { anglePlot, degrees, voteBars } from "./charts.js";
import { button, card, count, el, empty, soft, strip, table } from "./dom.js";
import { mediumOf } from "./encoders.js";
import { filterOf } from "./filters.js";
import { columnNames, curves, glimpse, keptOf, numberTable } from "./kept.js";
import { chip, colourOf } from "./labels.js";
import { isPicture, itemLink, picture, pictureOf } from "./tiles.js";

const MOST_COLUMNS = 64; // of rows that are worth reading
const CAPTIONS = {
  pictures: " Each match is the query's picture and the item's that are most alike.",
  curves: " The thin line over each signal is the query.",
};

const bold = (text) => el("strong", {}, text);

/** What shows why an item was found. `asked` is what is shown of the query. */
function likeness(info, hit, shown, asked) {
  if (shown?.form === "curves") return curves(shown, colourOf(hit.label), asked);
  if (shown?.form === "pictures" && isPicture(shown.match) && isPicture(shown.samples[0])) {
    return el("div", { class: "pair" }, strip([shown.match], "Picture of the query"), "≈", strip(shown.samples.slice(0, 1), "Stored picture"));
  }
  // An item of one sentence has it in its metadata, even where no samples are kept.
  const text = mediumOf(info) && hit.metadata.text;
  return glimpse(shown ?? (typeof text === "string" ? { form: "sentences", samples: [text] } : null));
}

/** Where the items span the whole space, every angle is zero and tells nothing. */
const shows = (angle = 0) => degrees(angle) >= 0.05;

function hitTable(info, hits, kept, bases, asked) {
  const likes = hits.map((hit) => likeness(info, hit, kept.get(hit.id), asked));
  const form = kept.values().next().value?.form ?? mediumOf(info);
  const title = likes.some(Boolean) && { curves: "Signal", sentences: "Nearest sentences", pictures: "Best match" }[form];
  const previews = hits.map((hit) => pictureOf(hit) || (Object.hasOwn(bases, hit.id) && strip(bases[hit.id].slice(0, 3), "Direction")));
  const hasAngles = form !== "sentences" && hits.some((hit) => shows(hit.angles?.[0]));
  const header = [previews.some(Boolean) && (title ? form === "pictures" && "?Picture" : "Picture"), title, "Item", "Label",
    info.keep_bases ? "Distance" : "Estimate", hasAngles && "?Angle"];
  return [table(header, hits.map((hit, at) => [previews[at], likes[at], itemLink(info.name, hit.id), chip(hit.label),
    (hit.distance ?? hit.estimate).toFixed(4), hit.angles && `${degrees(hit.angles[0]).toFixed(1)}°`])), title && CAPTIONS[form]];
}

/** Each hit's sample that is most like one of the query's, under that one. */
function rowsCard(info, hits, kept) {
  const [matched, lines] = [hits.filter(({ id }) => kept.get(id)?.form === "rows" && kept.get(id).match), []];
  if (!matched.length || (info.dim > MOST_COLUMNS && !columnNames(info).length)) return null;
  let above = null;
  for (const { id, label } of matched) {
    const { match, samples: [best] } = kept.get(id);
    if (String(match) !== above) lines.push([bold("The query"), match.map(bold)]);
    lines.push([chip(label, id), best]);
    above = String(match);
  }
  return card(el("h2", {}, "The samples that match best"), numberTable(columnNames(info), lines, "From"));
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

/** `values` are those of the search's form, and `isChosen` says whether its metric is the user's own. */
export async function hitsView(info, query, values, useMetric, isChosen) {
  const [{ subspace, samples }, { metric, limit, neighbors }] = [query, values];
  const request = { ...subspace, metric, filter: filterOf(values) };
  const voted = info.bandwidth && samples ? { ...samples, originals: undefined } : subspace;
  const vote = await ask(info.name, "classify", { ...voted, filter: request.filter, neighbors, metric: isChosen ? metric : "auto" });
  if (vote.metric) request.metric = vote.metric;
  const found = await ask(info.name, "query", { ...request, limit, angles: info.keep_bases });
  if (!found.hits.length) return empty("No hits", request.filter ? "No item passes this filter." : "There is no other item yet.");
  const own = subspace.id ? [subspace.id] : [];
  const [kept, hint, stored] = await Promise.all([
    keptOf(info, [...found.hits.map(({ id }) => id), ...own], { most: mediumOf(info) === "sentences" ? 2 : 3, query: samples, query_id: subspace.id }),
    vote.metric ? soft("The stored sets differ in size, so this query was compared by containment, which that does not sway.")
      : metric === "projection" && rankHint(info, found.rank, () => useMetric("containment")),
    itemsWith(info.name, own)]);
  const unseen = found.hits.filter((hit) => !pictureOf(hit) && !kept.has(hit.id)).map(({ id }) => id);
  const { bases } = unseen.length ? await call("POST", `console/${info.name}/pictures`, { ids: unseen }) : { bases: {} };
  const asked = query.shown ?? kept.get(subspace.id);
  const portrait = asked?.form === "curves" ? curves(asked, "var(--ink)") : picture(query.preview) || pictureOf(stored.get(subspace.id)) || (!query.text && glimpse(asked, "Picture of the query"));
  const [hits, caption] = hitTable(info, found.hits, kept, bases, asked?.form === "curves" ? asked : null);
  return [hint, el("div", { class: "answer" },
    el("div", { class: "stack" },
      card(el("h2", {}, setName(query)), portrait, verdict(vote)),
      found.hits.some((hit) => hit.angles?.length > 1 && hit.angles.some(shows)) && el("section", { class: "card optional" }, el("h2", {}, "Principal angles"), anglePlot(found.hits),
        soft("One line for each hit. An angle of 0° is a direction that both sets share."))),
    el("div", { class: "stack" },
      el("section", { class: "card hits" }, el("h2", {}, "Nearest items"), hits,
        soft(info.keep_bases && `Compared exactly with ${found.candidates.toLocaleString("en")} of ${count(info.count, "item")}.`,
          found.proven && " No other item can be nearer.", caption)),
      rowsCard(info, found.hits, kept)))];
}
