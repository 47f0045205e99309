// Pretrained models: those that the server runs, and that of a collection.

import { call } from "./api.js";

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
