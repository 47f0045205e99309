// Choosing or dropping files, and dividing them among requests.

import { call } from "./api.js";
import { el } from "./dom.js";

const UPLOAD_BYTES = 24 << 20;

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

const PICTURE = /\.(png|jpe?g|tiff?|gif|bmp|p[gpb]m|webp|avif|hei[cf]|hif)$/i;
const READABLE = new RegExp(`\\.(${[
  "wav|flac|mp3|og[gav]|opus|m4a|aac|aiff?|au|sph|w64|caf",
  "np[yz]|mat|h5|hdf5?|he5|safetensors|[ct]sv|tab|dat|arff|parquet|pq|jsonl|ndjson|xls[xm]",
  "mp4|m4v|mov|mkv|webm|avi|mpe?g|wmv|flv|m2?ts|3gp|[eb]df|ts|zip|tar|tgz",
].join("|")})(\\.(gz|bz2|xz))?$`, "i");
const PARTITIONED = /^(.*?)(?:\.parquet\/|\/[^/]+=).*\.(parquet|pq)$/i;
const folderOf = (path) => path.slice(0, path.lastIndexOf("/") + 1);

const size = (group) => group.reduce((sum, { path, file }) => sum + file.size + path.length + 40, 0);

/** The files that must travel together. A folder of pictures is a set, and one of Parquet parts a table. */
function inGroups(files) {
  // The server would skip the stray files, but not an upload that held nothing else.
  const visible = files.filter(({ path }) => !/(^|\/)(\.|__MACOSX)/.test(path));
  const [pictures, others] = [PICTURE, READABLE].map((kind) => visible.filter(({ path }) => kind.test(path)));
  const tables = new Map();
  for (const entry of others.length ? others : visible) {
    const table = PARTITIONED.exec(entry.path)?.[1] ?? entry.path;
    (tables.get(table) ?? tables.set(table, []).get(table)).push(entry);
  }
  let groups = [...tables.values()];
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
  return groups;
}

const mostBytes = async () => 0.95 * (await call("GET", "limits")).max_body_bytes;

/** All the files, in as few uploads as will do. */
export async function inUploads(files) {
  const most = await mostBytes();
  if (size(files) <= most) return { uploads: [files], stray: 0 };
  const [uploads, target] = [[], Math.min(UPLOAD_BYTES, most)];
  let room = 0;
  for (const group of inGroups(files)) {
    if (size(group) > room) {
      uploads.push([]);
      room = target;
    }
    uploads.at(-1).push(...group);
    room -= size(group);
  }
  return { uploads, stray: files.length - uploads.flat().length };
}

/** The files, or an even spread of them that fits one upload. */
export async function inOneUpload(files) {
  const most = await mostBytes();
  if (size(files) <= most) return files;
  const groups = inGroups(files);
  for (let step = 1; ; step++) {
    const some = groups.filter((_, at) => at % step === 0).flat();
    if (size(some) <= most || step >= groups.length) return some;
  }
}
