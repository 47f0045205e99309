// Calls to the server. The key lasts as long as the tab.

export const setKey = (key) => sessionStorage.setItem("spanseek-key", key.trim());
export const hasKey = () => Boolean(sessionStorage.getItem("spanseek-key"));

async function send(method, path, body) {
  const headers = {};
  if (hasKey()) headers.authorization = `Bearer ${sessionStorage.getItem("spanseek-key")}`;
  if (body) headers["content-type"] = body instanceof Blob ? "application/octet-stream" : "application/json";
  let response;
  try {
    response = await fetch(path, { method, headers, body: body instanceof Blob ? body : JSON.stringify(body) });
  } catch {
    throw new Error("The server does not answer. Is it still running?");
  }
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  const message = error?.message ?? `The server answered with status ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status, code: error?.code });
}

export const call = async (method, path, body) => (await send(method, path, body)).json();

/** POST to one of a collection's routes. */
export const ask = (name, route, body) => call("POST", `collections/${name}/${route}`, body);

/**
 * Send files, each as {path, file}, to one of the console's routes.
 * A request embeds for only so long, so it is sent again for as long as `meanwhile` is shown.
 */
export async function upload(name, action, files, { options = {}, settings = {}, previews = true, meanwhile }) {
  const listed = files.map(({ path, file }) => ({ path, size: file.size }));
  const header = `${JSON.stringify({ files: listed, options, settings, previews })}\n`;
  const body = new Blob([header, ...files.map(({ file }) => file)]);
  for (let done = 0; ;) {
    const reply = await call("POST", `console/${name}/${action}`, body);
    if (!reply.unfinished) return reply;
    if (reply.done <= done) throw new Error("The server's cache cannot hold these embeddings. The command spanseek add has no such limit.");
    if (!meanwhile.goesOn(reply.unfinished, reply.total && reply.done / reply.total)) throw new Error("Stopped. What is embedded so far is kept, so a second try goes on from there.");
    done = reply.done;
  }
}

/** A link cannot carry the key, so with one the file passes through the page. */
export async function download(path, filename) {
  const href = hasKey() ? URL.createObjectURL(await (await send("GET", path)).blob()) : path;
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The items with some ids, by id. */
export async function itemsWith(name, ids) {
  const found = new Map();
  for (let at = 0; at < ids.length; at += 200) {
    const { items } = await ask(name, "subspaces/list", { filter: { id: { in: ids.slice(at, at + 200) } }, limit: 200 });
    for (const item of items) found.set(item.id, item);
  }
  return found;
}
