// How an item or a set is shown in a list.

import { el, linkTo } from "./dom.js";
import { chip } from "./labels.js";

/** Metadata is the user's own, so only a picture that is wholly in the text is shown. */
export const isPicture = (value) => typeof value === "string" && /^data:image\/(png|jpeg|webp);base64,[\w+/=]+$/.test(value);
export const picture = (source) => isPicture(source) && el("img", { class: "preview", src: source, alt: "Preview" });
export const pictureOf = (item) => picture(item?.metadata.preview);
export const itemLink = (name, id) => el("a", { href: linkTo(name, "items", id), title: id }, el("bdi", {}, id));
export const plainId = (id) => id.replace(/^dropped\//, "");

export const tile = (name, item, ...more) =>
  el("li", { class: "tile" }, pictureOf(item), itemLink(name, item.id), chip(item.label), more);

export const tiles = (...children) => el("ul", { class: "tiles" }, children);
