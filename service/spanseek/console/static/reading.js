// The controls that say how files are read. Each shows only where it applies, and with the value in force.
// The server says both once it has read the files. Until then, their suffixes decide.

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
const SOURCES = { detected: " (detected)", collection: " (as stored)", chosen: "" };
const NUMBER = { type: "number", min: 1 };
const menu = (unset, options) => ({ options: [["", unset], ...Object.entries(options)] });
const OPEN = "detect it";

// Each is: the option, its title, the files that it is for, whether it is folded away, and its kind.
const CONTROLS = [
  ["encoder", "Pretrained model", "", false, { options: [], wide: true }],
  ["text_column", "Column of sentences", "sentences", false, "column"],
  ["label_column", "Label column", "table array", false, "column"],
  ["group_column", "Column that names the set", "table array", false, "column"],
  ["labels_from", "Labels come from", "folder", false, menu("nowhere", { parent: "the folder above each set", folder: "each set's own folder", name: "the files' names" })],
  ["colour", "Colours", "pixels", false, menu("grey", { false: "grey", true: "keep them" })],
  ["size", "Size in pixels", "image", false, { placeholder: "the pictures' own" }],
  ["kind", "The arrays hold", "array", false, menu("samples", { samples: "samples", basis: "ready bases", images: "pictures" })],
  ["var", "Variable", "array", false, { placeholder: OPEN }],
  ["window", "Steps in a window", "numbers sound array", false, { ...NUMBER, placeholder: "no windows" }],
  ["missing", "Empty cells", "table array", false, menu("are an error", { drop: "leave out their rows", fill: "estimate them" })],
  ["each_row", "A set is", "table array", true, menu("a group of rows or pictures", { false: "a group of rows or pictures", true: "a single row or picture" })],
  ["columns", "Columns of numbers", "numbers array", true, { placeholder: "all that hold numbers", title: "Such as x,y or 2-65" }],
  ["center", "Each set's mean", "any", true, menu("is kept", { false: "is kept", true: "is subtracted" })],
  ["label", "One label for all", "any", true, { placeholder: "none" }],
  ["include", "Only files like", "folder", true, { placeholder: "any", title: "Such as *.png" }],
  ["exclude", "Leave out files like", "folder", true, { placeholder: "none", title: "Such as masks" }],
  ["group_pattern", "Set's name in file names", "folder", true, { placeholder: "none", title: "A regular expression, such as (.+)__" }],
  ["label_pattern", "Label in file names", "folder", true, { placeholder: "none", title: "A regular expression, such as ^(.+?)_" }],
  ["lags", "Steps in one vector", "sound", true, { ...NUMBER, placeholder: "1" }],
  ["hop", "Steps between windows", "sound", true, NUMBER],
  ["vectors", "Vectors lie in", "numbers array", true, menu("rows", { rows: "rows", columns: "columns" })],
  ["frame_rate", "Frames from each second", "frames", true, { type: "number", min: 0, step: "any", placeholder: "2" }],
  ["sheet", "Sheet", "sheet", true, { placeholder: OPEN }],
  ["skip_lines", "Lines above the table", "text sheet", true, { ...NUMBER, placeholder: "0" }],
  ["header", "First row", "text sheet", true, menu(OPEN, { true: "names the columns", false: "holds data" })],
  ["delimiter", "Separator", "text", true, { placeholder: OPEN, title: "One character, or a name such as tab" }],
  ["decimal", "Decimal mark", "text sheet", true, menu(OPEN, { point: "point", comma: "comma" })],
  ["encoding", "Encoding", "text", true, { placeholder: OPEN, title: "Such as cp1251" }],
];
const TITLES = new Map([...CONTROLS, ["tune", "Tune"], ["rank", "Directions to keep"], ["field", "Numbers"], ["hold_out_column", "Test on new"]]);
const optionOf = (flag) => (flag === "as" ? "kind" : flag.replaceAll("-", "_"));

/** A flag as its control, with the value as that control's menu has it. */
function asControl(whole, flag, rest = "") {
  const name = optionOf(flag.replace(/^no-/, ""));
  if (!TITLES.has(name)) return whole;
  const choices = new Map(CONTROLS.find(([known]) => known === name)?.[4].options);
  if (choices.has("true")) return `“${choices.get(String(!flag.startsWith("no-")))}” under “${TITLES.get(name)}”${rest}`;
  return rest && choices.has(rest.trim()) ? `“${choices.get(rest.trim())}” under “${TITLES.get(name)}”` : `“${TITLES.get(name)}”${rest}`;
}

/** The server speaks of the command line's flags, which here are controls. */
export const inPlainWords = (text) => withModelAdvice(text).replace(/(?<=^|[\s(])--([a-z][a-z-]*)( [a-z]+)?/g, asControl);

const unsetText = (kind) => (kind === "column" ? "none" : kind.options?.[0][1] ?? kind.placeholder ?? "");

export const columnName = (column) => column.name ?? String(column.number);

/** For the collection `info`, or for a new one. */
export function readingControls(info, adding, onChange) {
  const fields = new Map(CONTROLS.map(([name, title, , , kind]) => [name, field(title, name, kind === "column" ? {} : kind)]));
  const control = (name) => fields.get(name).lastChild;
  const [usual, rare] = [false, true].map((folded) => row(CONTROLS.filter((each) => each[3] === folded).map(([name]) => fields.get(name))));
  const more = el("details", {}, el("summary", {}, "More ways to read the files"), rare);
  const node = el("div", { class: "stack controls", onchange: () => (guess(), onChange()) }, usual, more);
  let [kinds, isLearnt] = [[], false];

  /** A control stays for as long as it holds a choice of the user's. */
  function show(applies) {
    const suited = models.filter(({ medium }) => (medium === "pictures" ? ["image", "array"] : ["table"]).some((kind) => kinds.includes(kind)));
    control("encoder").replaceChildren(...optionsOf([["", "none"], ...suited.map(({ name }) => [name, name])], control("encoder").value));
    const own = { encoder: !info?.count && !mediumOf(info) && suited.length > 0, ...(!adding && { label: false }) };
    for (const [name, , files] of CONTROLS) fields.get(name).hidden = !control(name).value && !(own[name] ?? applies(name, files));
    more.hidden = [...rare.children].every(({ hidden }) => hidden);
  }

  /** What an empty control stands for. */
  function say(name, text) {
    if (control(name).tagName === "SELECT") control(name).options[0].text = text;
    else control(name).placeholder = text;
  }

  function guess() {
    const [embeds, has] = [Boolean(control("encoder").value || mediumOf(info)), (kind) => kinds.includes(kind)];
    if (embeds) control("colour").value = "";
    else control("text_column").value = control("frame_rate").value = "";
    const wanted = new Set([...kinds, "any", !embeds && has("image") && "pixels", has("table") && (embeds ? "sentences" : "numbers"), embeds && has("video") && "frames"]);
    if (!isLearnt) show((_, files) => files.split(" ").some((kind) => wanted.has(kind)));
  }

  /** Start again, with the controls that suit some files. */
  node.reset = (files) => {
    for (const [name, , , , kind] of CONTROLS) {
      if (kind === "column") control(name).replaceWith(el("input", { name, autocomplete: "off" }));
      Object.assign(control(name), { value: "", disabled: false });
      if (name !== "encoder") say(name, kind === "column" || kind.options ? OPEN : unsetText(kind));
    }
    const known = Object.keys(KINDS).filter((kind) => files.some(({ path }) => KINDS[kind].test(path)));
    [kinds, isLearnt] = [[...(known.length ? known : Object.keys(KINDS)), (files.length > 1 || !known.length) && "folder"], false];
    guess();
  };

  function offerColumns(name, title, columns) {
    const [{ value }, hadFocus] = [control(name), document.activeElement === control(name)];
    const known = columns.map((each) => [columnName(each), each.name ?? `column ${each.number}`]);
    const typed = value && !known.some(([each]) => each === value) ? [[value, value]] : [];
    control(name).replaceWith(el("select", { name, "aria-label": title }, optionsOf([["", ""], ...typed, ...known], value)));
    if (hadFocus) control(name).focus();
  }

  /** Takes the server's form, which has each option that applies, and the columns of any table. */
  node.learn = (form, columns) => {
    isLearnt = true;
    for (const [name, title, , , kind] of CONTROLS.filter(([name]) => name in form && name !== "encoder")) {
      if (kind === "column" && columns && control(name).tagName !== "SELECT") offerColumns(name, title, columns);
      const { values, source, is_fixed: isFixed } = form[name];
      const words = values.map((value) => new Map(kind.options).get(String(value)) ?? [value].flat().join(name === "size" ? " × " : ", "));
      const unset = name === "size" && control("encoder").value ? "the model's own" : unsetText(kind);
      say(name, source === "chosen" ? (kind.options ? OPEN : unset) : words.length ? `${words.join(" or ")}${SOURCES[source]}` : unset);
      control(name).disabled = isFixed;
    }
    show((name) => name in form);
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
    if (error.code === "cancelled") return el("p", { role: "status" }, "Cancelled. Nothing was stored.");
    const [question, ...lines] = error.code === "ambiguous_file" ? error.message.split("\n") : [error.message];
    for (const [, flag] of error.message.matchAll(/--([a-z-]+)/g)) {
      const named = flag !== "encoder" && fields.get(optionOf(flag.replace(/^no-/, "")));
      if (named) [named.hidden, more.hidden, more.open] = [false, false, more.open || rare.contains(named)];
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
