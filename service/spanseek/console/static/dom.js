// Building the page. Text only ever enters as text nodes and attributes, never as markup.

const present = (children) => [children].flat(Infinity).filter((child) => child != null && child !== false && child !== "");

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

export const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const put = (node, ...children) => node.replaceChildren(...present(children));

export const soft = (...text) => el("p", { class: "soft" }, text);
export const card = (...children) => el("section", { class: "card stack" }, children);
export const row = (...children) => el("div", { class: "row" }, children);
export const failure = (error) => el("div", { class: "error", role: "alert" }, error.message);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;
const capital = (text) => `${text[0].toUpperCase()}${text.slice(1)}`;
export const sentence = (text) => `${capital(text)}.`;
export const button = (text, onclick, kind = "quiet") => el("button", { type: "button", class: kind, onclick }, text);
export const link = (text, href, kind = "") => el("a", { class: `button ${kind}`, href }, text);

export const waiting = (text) => card(el("p", {}, text), el("progress", { "aria-label": text }));

/**
 * Stands for work that says how far it has come, by calling `tell`.
 * Its `signal` fires when the user cancels, or leaves the view.
 */
export function following(text, canCancel = true) {
  const [said, bar, control] = [el("p", { class: "grow" }, `${text}…`), el("progress", { "aria-label": text }), new AbortController()];
  const node = card(el("div", { class: "row centred" }, said, canCancel && button("Cancel", () => control.abort())), bar);
  const tell = (step, share) => {
    if (canCancel && !node.isConnected) control.abort();
    put(said, capital(step), share == null ? "…" : `: ${percent(share, 0)}`);
    if (share == null) bar.removeAttribute("value");
    else bar.value = share;
  };
  return Object.assign(node, { tell, signal: control.signal });
}

export const empty = (title, text, ...actions) =>
  el("section", { class: "card empty" }, el("h2", {}, title), soft(text), el("div", { class: "row" }, actions));

export const optionsOf = (options, chosen) =>
  options.map(([value, shown]) => el("option", { value, selected: value === chosen }, shown));

/** `options` makes it a menu, from pairs of a value and its text. */
export function field(text, name, { wide, options, ...attributes } = {}) {
  const control = options
    ? el("select", { name, "aria-label": text }, optionsOf(options, attributes.value))
    : el("input", { name, autocomplete: "off", ...attributes });
  return el("label", { class: wide ? "field wide" : "field" }, text, control);
}

export const checkbox = (text, name, checked = false) =>
  el("label", { class: "check" }, el("input", { type: "checkbox", name, checked }), text);

export const form = (attributes, submit, ...children) =>
  el("form", { ...attributes, onsubmit: (event) => (event.preventDefault(), submit(valuesOf(event.target))) }, children);

/** The fields that are filled in or ticked, with numbers as numbers. */
export const valuesOf = (node) =>
  Object.fromEntries([...node.querySelectorAll("[name]")]
    .filter((control) => (control.type === "checkbox" ? control.checked : control.value !== ""))
    .map(({ name, type, value }) => [name, type === "checkbox" || (type === "number" ? Number(value) : value)]));

/** A heading that starts with "?" is of a column that narrow screens leave out. Users' text is no heading. */
export function table(header, rows) {
  const shown = (cells) => cells.flatMap((cell, at) => (header[at] ? [[cell, header[at][0] === "?" && "optional"]] : []));
  return el("div", { class: "scroll" }, el("table", {},
    el("thead", {}, el("tr", {}, shown(header).map(([name, kind]) => el("th", { scope: "col", class: kind }, kind ? name.slice(1) : name)))),
    el("tbody", {}, rows.map((cells) => el("tr", {}, shown(cells).map(([cell, kind]) => el("td", { class: kind }, cell)))))));
}

export const facts = (pairs) =>
  el("dl", { class: "facts" }, pairs.filter(([, value]) => value != null && value !== false).map(([name, value, help]) =>
    [el("dt", {}, name), el("dd", {}, value, help && el("div", { class: "soft" }, help))]));

export const strip = (sources, alt, large = false) =>
  el("div", { class: large ? "strip large" : "strip" },
    (sources ?? []).map((src, at) => el("img", { src, alt: `${alt} ${at + 1}` })));

/** An area that shows the outcome of the latest task given to it, or that task's error. */
export function outlet(explain = failure) {
  const node = el("div", { class: "stack", "aria-live": "polite" });
  let latest = 0;
  node.show = async (task, meanwhile) => {
    const turn = ++latest;
    if (meanwhile) put(node, meanwhile);
    const outcome = await (async () => task(() => turn === latest))().catch(explain);
    if (turn === latest) put(node, outcome);
  };
  return node;
}

export const linkTo = (name, tab, id) => `#/${name}/${tab}/${encodeURIComponent(id)}`;

/** Tell the frame that a collection's items or labels have changed. */
export const changed = () => dispatchEvent(new Event("spanseek-changed"));
