// Calls to the server. The key lasts as long as the tab.

export const setKey = (key) => sessionStorage.setItem("spanseek-key", key.trim());
export const hasKey = () => Boolean(sessionStorage.getItem("spanseek-key"));

export async function call(method, path, body) {
  const headers = {};
  if (hasKey()) headers.authorization = `Bearer ${sessionStorage.getItem("spanseek-key")}`;
  if (body) headers["content-type"] = body instanceof Blob ? "application/octet-stream" : "application/json";
  let response;
  try {
    response = await fetch(path, { method, headers, body: body instanceof Blob ? body : JSON.stringify(body) });
  } catch {
    throw new Error("The server does not answer. Is it still running?");
  }
  const reply = await response.json().catch(() => null);
  if (response.ok && reply) return reply;
  const message = reply?.error?.message ?? `The server answered with status ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status });
}

/** Send files, each as {path, file}, to one of the console's routes. */
export function upload(name, action, files, options, settings) {
  const listed = files.map(({ path, file }) => ({ path, size: file.size }));
  const header = `${JSON.stringify({ files: listed, options, settings })}\n`;
  return call("POST", `console/${name}/${action}`, new Blob([header, ...files.map(({ file }) => file)]));
}
