// Pretrained models: those that the server runs, and the sentences or pictures that items keep.

import { call } from "./api.js";
import { el, strip } from "./dom.js";
import { isPicture } from "./tiles.js";

/** The server's, each with its name, its medium and its digest. */
export let models = null;

export async function loadModels() {
  models ??= (await call("GET", "console/encoders")).encoders;
}

/** What a collection's encoder was given: "pictures", "sentences", or nothing if it has none. */
export const mediumOf = (info) => info?.more_preparation?.medium;

/** Messages suggest the command line's flag, with a model's name. */
export const withModelAdvice = (text) => text.replace(/(?:give )?--encoder\s([\w.-]+\/[\w.-]*\w)/, (_, name) =>
  (models?.length ? "choose a “Pretrained model”" : `start the server with SPANSEEK_ENCODERS=${name}`));

/** By id, up to `most` of each item's originals. Those nearest to any `query` come first. */
export async function originalsOf(info, ids, most, query) {
  if (!mediumOf(info) || !ids.length) return new Map();
  return new Map(Object.entries((await call("POST", `console/${info.name}/originals`, { ids, most, query })).originals));
}

/** An item of one sentence has it in its metadata, even where no samples are kept. */
export const ownText = (info, item) => (mediumOf(info) && typeof item.metadata.text === "string" ? [item.metadata.text] : null);

/** A sentence stays text, even one that reads like a picture's address. */
export function originalsView(info, originals, large = false) {
  if (!originals?.length) return null;
  if (mediumOf(info) === "pictures" && originals.every(isPicture)) return strip(originals, "Stored picture", large);
  return el("ul", { class: "sentences" }, originals.map((text) => el("li", {}, text)));
}
