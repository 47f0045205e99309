// Choosing or dropping files, and saying how they are to be read.

import { el, field, valuesOf } from "./dom.js";

async function* walk(entry) {
  if (entry.isFile) {
    yield { path: entry.fullPath.slice(1), file: await new Promise((...ends) => entry.file(...ends)) };
    return;
  }
  const reader = entry.createReader();
  const more = () => new Promise((...ends) => reader.readEntries(...ends));
  for (let entries = await more(); entries.length; entries = await more()) {
    for (const inner of entries) yield* walk(inner);
  }
}

const listed = (files) => [...files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

async function dropped(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  const files = entries.length ? [] : listed(transfer.files);
  for (const entry of entries) for await (const file of walk(entry)) files.push(file);
  return files;
}

export function dropZone(text, onFiles, tall = false) {
  const take = (files) => files.length && onFiles(files);
  const picker = (label, attributes) =>
    el("label", { class: "button quiet picker" }, label, el("input", {
      type: "file",
      ...attributes,
      onchange: ({ target }) => {
        take(listed(target.files));
        target.value = "";
      },
    }));
  const zone = el("div", {
    class: tall ? "drop tall" : "drop",
    ondragover: (event) => {
      event.preventDefault();
      zone.classList.add("over");
    },
    ondragleave: () => zone.classList.remove("over"),
    ondrop: async (event) => {
      event.preventDefault();
      zone.classList.remove("over");
      take(await dropped(event.dataTransfer));
    },
  }, el("span", {}, text), picker("Choose files", { multiple: true }), picker("Choose a folder", { webkitdirectory: true }));
  return zone;
}

/** The command line's options, under its flags' names, which is how errors refer to them. */
export function readingOptions(adding) {
  const choice = (name, flag, options) => field(flag, name, { options: { "": "automatic", ...options } });
  const number = (name) => field(`--${name}`, name, { type: "number", min: 1 });
  const node = el("details", {}, el("summary", {}, "How to read the files"),
    el("div", { class: "row" },
      number("rank"),
      choice("kind", "--as", { samples: "samples", basis: "basis", images: "images" }),
      choice("vectors", "--vectors", { rows: "rows", columns: "columns" }),
      field("--var", "var"),
      choice("center", "--center", { true: "yes", false: "no" }),
      choice("missing", "--missing", { drop: "drop", fill: "fill" }),
      adding && field("--label", "label")),
    el("div", { class: "row" },
      choice("labels_from", "--labels-from", { parent: "parent", folder: "folder", name: "name" }),
      field("--include", "include", { placeholder: "*.png" }),
      field("--exclude", "exclude", { placeholder: "masks" }),
      field("--group-pattern", "group_pattern", { placeholder: "(.+)__" }),
      field("--label-pattern", "label_pattern", { placeholder: "^(.+?)_" })),
    el("div", { class: "row" },
      field("--size", "size", { placeholder: "32 or 64x48" }),
      choice("colour", "--colour", { true: "colour", false: "grey" }),
      number("window"), number("lags"), number("hop")),
    el("div", { class: "row" },
      field("--group-column", "group_column"),
      field("--label-column", "label_column"),
      field("--columns", "columns"),
      choice("each_row", "--each-row", { true: "yes" }),
      field("--sheet", "sheet")),
    el("div", { class: "row" },
      field("--skip-lines", "skip_lines", { type: "number", min: 1 }),
      field("--delimiter", "delimiter"),
      choice("header", "--header", { true: "yes", false: "no" }),
      choice("decimal", "--decimal", { point: "point", comma: "comma" }),
      field("--encoding", "encoding")));
  node.read = () => {
    const { rank, ...options } = valuesOf(node);
    for (const name of ["center", "colour", "header", "each_row"]) if (name in options) options[name] = options[name] === "true";
    for (const name of ["include", "exclude"]) if (name in options) options[name] = [options[name]];
    if (options.size) {
      const [width, height = width] = options.size.split(/[x×,]/i).map(Number);
      options.size = [width, height];
    }
    return { options, settings: rank ? { rank } : {} };
  };
  return node;
}

const PICTURE = /\.(png|jpe?g|tiff?|gif|bmp|p[gpb]m|webp)$/i;
const READABLE = new RegExp(`\\.(${[
  "wav|flac|mp3|og[gav]|opus|np[yz]|mat|h5|hdf5?|he5|[ct]sv|tab|dat|parquet|pq|jsonl|ndjson|xls[xm]",
  "mp4|m4v|mov|mkv|webm|avi|mpe?g|wmv|flv|[eb]df|ts|zip|tar|tgz",
].join("|")})(\\.gz)?$`, "i");
const folderOf = (path) => path.slice(0, path.lastIndexOf("/") + 1);

/** Divide files into uploads of about `target` bytes. A folder of pictures is a set, so it stays whole. */
export function inUploads(files, target) {
  const size = (group) => group.reduce((sum, { path, file }) => sum + file.size + path.length + 40, 0);
  if (size(files) <= target) return { uploads: [files], stray: 0 };
  // The server would skip the stray files, but not an upload that held nothing else.
  const visible = files.filter(({ path }) => !/(^|\/)(\.|__MACOSX)/.test(path));
  const [pictures, others] = [PICTURE, READABLE].map((kind) => visible.filter(({ path }) => kind.test(path)));
  let groups = (others.length ? others : visible).map((entry) => [entry]);
  if (pictures.length && pictures.length >= others.length) {
    const folders = new Map();
    for (const entry of pictures) {
      const folder = folderOf(entry.path);
      (folders.get(folder) ?? folders.set(folder, []).get(folder)).push(entry);
    }
    // The server chooses between a folder's pictures and its subfolders', so they travel together.
    const nested = new Map();
    for (const [folder, group] of folders) {
      const above = folder.split("/").slice(0, -1).map((_, depth, parts) => `${parts.slice(0, depth + 1).join("/")}/`);
      const top = above.find((each) => (folders.get(each)?.length ?? 0) >= group.length) ?? folder;
      (nested.get(top) ?? nested.set(top, []).get(top)).push(...group);
    }
    const tops = [...nested.keys()];
    const isBranch = (folder) => tops.some((other) => other !== folder && other.startsWith(folder));
    groups = tops.filter((folder) => !isBranch(folder)).map((folder) => nested.get(folder));
  }
  const uploads = [];
  let room = 0;
  for (const group of groups) {
    if (size(group) > room) {
      uploads.push([]);
      room = target;
    }
    uploads.at(-1).push(...group);
    room -= size(group);
  }
  return { uploads, stray: files.length - uploads.flat().length };
}
