// The controls that say how files are read. Each shows only for the files that it applies to.

import { button, el, failure, field, optionsOf, row, valuesOf } from "./dom.js";
import { mediumOf, models, withModelAdvice } from "./encoders.js";

const KINDS = {
  image: /\.(png|jpe?g|tiff?|gif|bmp|p[gpb]m|webp|avif|hei[cf]|hif|mp4|m4v|mov|mkv|webm|avi|mpe?g|ogv|wmv|flv|m2?ts|3gp)(\.(gz|bz2|xz))?$/i,
  text: /\.([ct]sv|tab|dat|txt)(\.(gz|bz2|xz))?$/i,
  table: /\.([ct]sv|tab|dat|txt|arff|parquet|pq|jsonl|ndjson|xls[xm]|[eb]df)(\.(gz|bz2|xz))?$/i,
  video: /\.(gif|mp4|m4v|mov|mkv|webm|avi|mpe?g|ogv|wmv|flv|m2?ts|3gp)$/i,
  sheet: /\.xls[xm]$/i,
  array: /\.(np[yz]|mat|h5|hdf5?|he5|safetensors)(\.(gz|bz2|xz))?$/i,
  sound: /\.(wav|flac|mp3|og[ga]|opus|m4a|aac|aiff?|au|sph|w64|caf|ts)(\.(gz|bz2|xz))?$/i,
};
const FORMATS = { image: "image", video: "image video", animation: "image video", table: "table text", Excel: "table sheet", sound: "sound", "time series": "sound", NumPy: "array", MATLAB: "array", HDF5: "array", safetensors: "array" };
const DETECTED = { label_column: "label", text_column: "sentences" };
const NUMBER = { type: "number", min: 1 };
const menu = (first, options) => ({ options: [["", first], ...Object.entries(options)] });

// Each is: the option, its title, the files that it is for, whether it is folded away, and its kind.
const CONTROLS = [
  ["encoder", "Pretrained model", "models", false, { options: [], wide: true }],
  ["text_column", "Column of sentences", "sentences", false, "column"],
  ["label_column", "Label column", "table array", false, "column"],
  ["group_column", "Column that names the set", "table array", false, "column"],
  ["labels_from", "Labels come from", "folder", false, menu("what seems right", { parent: "the folder above each set", folder: "each set's own folder", name: "the files' names" })],
  ["colour", "Colours", "pixels", false, menu("as usual", { false: "grey", true: "keep them" })],
  ["size", "Size in pixels", "image", false, {}],
  ["kind", "The arrays hold", "array", false, menu("what seems right", { samples: "samples", basis: "ready bases", images: "pictures" })],
  ["var", "Variable", "array", false, {}],
  ["window", "Steps in a window", "numbers sound array", false, { ...NUMBER, placeholder: "to cut up a signal" }],
  ["missing", "Empty cells", "table array", false, menu("are an error", { drop: "leave out their rows", fill: "estimate them" })],
  ["each_row", "A set is", "table array", true, menu("a group of rows", { true: "a single row" })],
  ["columns", "Columns of numbers", "numbers array", true, { placeholder: "x,y or 2-65" }],
  ["center", "Each set's mean", "any", true, menu("as usual", { false: "keep it", true: "subtract it" })],
  ["label", "One label for all", "adding", true, {}],
  ["include", "Only files like", "folder", true, { placeholder: "*.png" }],
  ["exclude", "Leave out files like", "folder", true, { placeholder: "masks" }],
  ["group_pattern", "Set's name in file names", "folder", true, { placeholder: "(.+)__" }],
  ["label_pattern", "Label in file names", "folder", true, { placeholder: "^(.+?)_" }],
  ["lags", "Steps in one vector", "numbers sound array", true, NUMBER],
  ["hop", "Steps between windows", "numbers sound array", true, NUMBER],
  ["vectors", "Vectors lie in", "numbers array", true, menu("what seems right", { rows: "rows", columns: "columns" })],
  ["frame_rate", "Frames from each second", "frames", true, { type: "number", min: 0, step: "any", placeholder: "2" }],
  ["sheet", "Sheet", "sheet", true, {}],
  ["skip_lines", "Lines above the table", "text sheet", true, NUMBER],
  ["header", "First row", "text sheet", true, menu("what seems right", { true: "names the columns", false: "holds data" })],
  ["delimiter", "Separator", "text", true, { placeholder: "; or tab" }],
  ["decimal", "Decimal mark", "text sheet", true, menu("what seems right", { point: "point", comma: "comma" })],
  ["encoding", "Encoding", "text", true, { placeholder: "cp1251" }],
];
const TITLES = new Map([...CONTROLS, ["rank", "Directions to keep"], ["field", "Numbers"], ["hold_out_column", "Test on new"]]);
const optionOf = (flag) => (flag === "as" ? "kind" : flag.replaceAll("-", "_"));

/** The server speaks of the command line's flags, which here are controls. */
export const inPlainWords = (text) =>
  withModelAdvice(text).replace(/(?<=^|[\s(])--([a-z][a-z-]*)/g, (whole, flag) => (TITLES.has(optionOf(flag)) ? `“${TITLES.get(optionOf(flag))}”` : whole));

export const columnName = (column) => column.name ?? String(column.number);

/** For the collection `info`, or for a new one. */
export function readingControls(info, adding, onChange) {
  const fields = new Map(CONTROLS.map(([name, title, , , kind]) => [name, field(title, name, kind === "column" ? {} : kind)]));
  const control = (name) => fields.get(name).lastChild;
  const [usual, rare] = [false, true].map((folded) => row(CONTROLS.filter((each) => each[3] === folded).map(([name]) => fields.get(name))));
  const more = el("details", {}, el("summary", {}, "More ways to read the files"), rare);
  let present = [];
  const node = el("div", { class: "stack controls", onchange: () => (offer(present), onChange()) }, usual, more);
  const suited = () => models.filter(({ medium }) => (medium === "pictures" ? ["image", "array"] : ["table"]).some((kind) => present.includes(kind)));

  const offer = (kinds) => {
    present = kinds;
    const [embeds, has] = [Boolean(control("encoder").value || mediumOf(info)), (kind) => kinds.includes(kind)];
    if (embeds) control("colour").value = "";
    else control("text_column").value = control("frame_rate").value = "";
    const wanted = new Set([...kinds, "any", adding && "adding", !info?.count && !mediumOf(info) && suited().length > 0 && "models",
      !embeds && has("image") && "pixels", has("table") && (embeds ? "sentences" : "numbers"), embeds && has("video") && "frames"]);
    control("size").placeholder = embeds ? "the model's own" : "32, or 64x48";
    const chosen = control("encoder").value;
    control("encoder").replaceChildren(...optionsOf([["", "none"], ...suited().map(({ name }) => [name, name])], chosen));
    for (const [name, , files] of CONTROLS) fields.get(name).hidden = !control(name).value && !files.split(" ").some((kind) => wanted.has(kind));
  };

  /** Start again, with the controls that suit some files. */
  node.reset = (files) => {
    for (const [name, , , , kind] of CONTROLS) {
      if (kind === "column") control(name).replaceWith(el("input", { name, autocomplete: "off" }));
      control(name).value = "";
    }
    const kinds = Object.keys(KINDS).filter((kind) => files.some(({ path }) => KINDS[kind].test(path)));
    offer([...(kinds.length ? kinds : Object.keys(KINDS)), (files.length > 1 || !kinds.length) && "folder"]);
  };

  /** Once the files have been read, their kinds and their columns are known. */
  node.learn = (plan) => {
    const kinds = Object.keys(plan.formats).flatMap((format) => (FORMATS[format] ?? "table").split(" "));
    offer([...kinds, plan.files.length > 1 && "folder"]);
    const columns = plan.tables[0]?.columns.map((each) => [columnName(each), each.name ?? `column ${each.number}`]);
    for (const [name, title, , , kind] of columns ? CONTROLS : []) {
      if (kind !== "column") continue;
      const detected = plan.tables[0].columns.find(({ use }) => use === DETECTED[name]);
      const unchosen = detected && !control(name).value ? `${columnName(detected)} (detected)` : name === "text_column" ? "detect it" : "none";
      if (control(name).tagName === "SELECT") {
        control(name).options[0].text = unchosen;
        continue;
      }
      const [{ value }, hadFocus] = [control(name), document.activeElement === control(name)];
      const typed = value && !columns.some(([known]) => known === value) ? [[value, value]] : [];
      control(name).replaceWith(el("select", { name, "aria-label": title }, optionsOf([["", unchosen], ...typed, ...columns], value)));
      if (hadFocus) control(name).focus();
    }
  };

  node.set = (options) => {
    for (const [name, value] of Object.entries(options)) [control(name).value, fields.get(name).hidden] = [value, false];
    onChange();
  };

  node.read = () => {
    const options = valuesOf(node);
    for (const name of ["center", "colour", "header", "each_row"]) if (name in options) options[name] = options[name] === "true";
    for (const name of ["include", "exclude"]) if (name in options) options[name] = [options[name]];
    if (options.size) {
      const [width, height = width] = options.size.split(/[x×,]/i).map(Number);
      options.size = [width, height];
    }
    return options;
  };

  /** An error in the controls' words. Where it lists the possible readings, each is a button. */
  node.explain = (error) => {
    const [question, ...lines] = error.code === "ambiguous_file" ? error.message.split("\n") : [error.message];
    for (const [, flag] of error.message.matchAll(/--([a-z-]+)/g)) {
      const named = flag !== "encoder" && fields.get(optionOf(flag));
      if (named) [named.hidden, more.open] = [false, more.open || rare.contains(named)];
    }
    const choices = lines.map((line) => {
      const [flags, meaning] = line.trim().split(/ {2,}/);
      const options = flags.split(/ ?--/).slice(1).map((part) => part.split(/ (.*)/s)).map(([flag, value]) => [optionOf(flag), value]);
      if (!options.length || !options.every(([name, value]) => value && fields.has(name))) return el("p", {}, inPlainWords(line));
      const named = options.filter(([name]) => name === "var" || name === "columns" || name === "sheet").map(([, value]) => `${value}: `);
      return button(`${named.join("")}${meaning}`, () => node.set(Object.fromEntries(options)));
    });
    return [failure({ message: inPlainWords(question) }), choices.length > 0 && el("div", { class: "choices" }, choices)];
  };

  node.reset([]);
  return node;
}
