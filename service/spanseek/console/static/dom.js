// Building the page. Text only ever enters as text nodes and attributes, never as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const soft = (...text) => el("p", { class: "soft" }, text);
export const card = (...children) => el("section", { class: "card" }, children);
export const failure = (error) => el("div", { class: "error", role: "alert" }, error.message);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const empty = (title, text, action) =>
  el("section", { class: "card empty" }, el("h2", {}, title), soft(text), action);

export function field(text, name, { wide, options, ...attributes } = {}) {
  const control = options
    ? el("select", { name }, Object.entries(options).map(([value, shown]) =>
        el("option", { value, selected: value === attributes.value }, shown)))
    : el("input", { name, autocomplete: "off", ...attributes });
  return el("label", { class: wide ? "field wide" : "field" }, text, control);
}

/** A form's filled-in fields, with numbers as numbers. */
export const valuesOf = (form) =>
  Object.fromEntries([...form.querySelectorAll("[name]")]
    .filter((control) => control.value !== "")
    .map(({ name, type, value }) => [name, type === "number" ? Number(value) : value]));

export const table = (header, rows) =>
  el("div", { class: "scroll" }, el("table", {},
    el("thead", {}, el("tr", {}, header.map((name) => name && el("th", { scope: "col" }, name)))),
    el("tbody", {}, rows)));

export const strip = (sources, alt, large = false) =>
  el("div", { class: large ? "strip large" : "strip" },
    (sources ?? []).map((src, at) => el("img", { src, alt: `${alt} ${at + 1}` })));

/** An area that shows the outcome of the latest task given to it, or that task's error. */
export function outlet() {
  const node = el("div", { class: "stack", "aria-live": "polite" });
  let latest = 0;
  node.show = async (task, waiting) => {
    const turn = ++latest;
    if (waiting) node.replaceChildren(waiting);
    const outcome = await task().catch(failure);
    if (turn === latest) node.replaceChildren(...[outcome].flat().filter(Boolean));
  };
  return node;
}

export const searchLink = (name, id) => `#/${name}/search/${encodeURIComponent(id)}`;
