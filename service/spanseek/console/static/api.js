// Calls to the server. The key lasts as long as the tab.

export const setKey = (key) => sessionStorage.setItem("spanseek-key", key.trim());
export const hasKey = () => Boolean(sessionStorage.getItem("spanseek-key"));

const keyHeader = () => (hasKey() ? { authorization: `Bearer ${sessionStorage.getItem("spanseek-key")}` } : {});
const silence = () => new Error("The server does not answer. Is it still running?");
const refusal = (error, status) => Object.assign(new Error(error?.message ?? `The server answered with status ${status}.`), { status, code: error?.code });

async function send(method, path, body) {
  const headers = keyHeader();
  if (body) headers["content-type"] = body instanceof Blob ? "application/octet-stream" : "application/json";
  const response = await fetch(path, { method, headers, body: body instanceof Blob ? body : JSON.stringify(body) }).catch(() => Promise.reject(silence()));
  if (response.ok) return response;
  throw refusal((await response.json().catch(() => ({}))).error, response.status);
}

export const call = async (method, path, body) => (await send(method, path, body)).json();

/** POST to one of a collection's routes. */
export const ask = (name, route, body) => call("POST", `collections/${name}/${route}`, body);

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/** The server sends lines of progress, and then its reply. `fetch` would not say how much of the body has gone. */
const sendFollowed = (path, body, tell, signal) => new Promise((resolve, reject) => {
  const request = new XMLHttpRequest();
  const cancelled = () => reject(Object.assign(new Error("Cancelled."), { code: "cancelled" }));
  if (signal.aborted) return cancelled();
  const lines = () => request.responseText.split("\n");
  request.open("POST", path);
  for (const pair of Object.entries({ ...keyHeader(), accept: "application/x-ndjson", "content-type": "application/octet-stream" })) request.setRequestHeader(...pair);
  request.upload.onprogress = ({ loaded, total }) => tell(...(loaded < total ? ["sending the files", loaded / total] : ["waiting for the server"]));
  request.onprogress = () => {
    const { step, share } = parsed(lines().at(-2))?.progress ?? {};
    if (step) tell(step, share);
  };
  request.onload = () => {
    const reply = parsed(lines().at(-1));
    if (reply && !reply.error && request.status === 200) resolve(reply);
    else reject(reply || request.status !== 200 ? refusal(reply?.error, request.status) : silence());
  };
  [request.onerror, request.onabort] = [() => reject(silence()), cancelled];
  signal.addEventListener("abort", () => request.abort());
  request.send(body);
});

/**
 * Send files, each as {path, file}, to one of the console's routes. `part` is their place among several uploads, and the number of those.
 * A request embeds for only so long, and is then sent again.
 */
export async function upload(name, action, files, { options = {}, settings = {}, previews = true, part: [at, parts] = [0, 1], meanwhile }) {
  const listed = files.map(({ path, file }) => ({ path, size: file.size }));
  const header = `${JSON.stringify({ files: listed, options, settings, previews, is_part: parts > 1 })}\n`;
  const body = new Blob([header, ...files.map(({ file }) => file)]);
  const tell = (step, share) => meanwhile.tell(parts > 1 ? `part ${at + 1} of ${parts}, ${step}` : step, share);
  // A later round goes over the same ground first, which would set the bar back.
  const onlyEmbedding = (step, share) => /^(sending|waiting|getting|reading)/.test(step) || tell(step, share);
  for (let done = 0; ;) {
    const reply = await sendFollowed(`console/${name}/${action}`, body, done ? onlyEmbedding : tell, meanwhile.signal);
    if (!reply.unfinished) return reply;
    if (reply.done <= done) throw new Error("The server's cache cannot hold these embeddings. The command spanseek add has no such limit.");
    tell(reply.unfinished, reply.share);
    done = reply.done;
  }
}

export function save(content, filename) {
  const href = content instanceof Blob ? URL.createObjectURL(content) : content;
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A link cannot carry the key, so with one the file passes through the page. */
export const download = async (path, filename) => save(hasKey() ? await (await send("GET", path)).blob() : path, filename);

/** The items with some ids, by id. */
export async function itemsWith(name, ids) {
  const found = new Map();
  for (let at = 0; at < ids.length; at += 200) {
    const { items } = await ask(name, "subspaces/list", { filter: { id: { in: ids.slice(at, at + 200) } }, limit: 200 });
    for (const item of items) found.set(item.id, item);
  }
  return found;
}
