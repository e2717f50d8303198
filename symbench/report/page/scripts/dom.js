// Building elements. Text only ever enters the page as a text node, so no name can become markup.

const SVG_TAGS = ["svg", "path", "line", "circle", "rect", "text", "title"];

const byId = (id) => document.getElementById(id);

// Attributes that start with "on" are listeners. Children that are not nodes or text are left out.
function element(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child);

// Replace what a container holds. An element with the same data-key as before keeps its focus,
// its scrolling and whether it is open, since the page may change under the reader at any time.
function fill(container, ...children) {
  const keyed = () => [...container.querySelectorAll("[data-key]")];
  const state = (node) => ({
    focused: node === document.activeElement,
    left: node.matches(".scroll") ? node.scrollLeft : 0,
    open: node.open,
  });
  const before = new Map(keyed().map((node) => [node.dataset.key, state(node)]));
  container.replaceChildren(...present(children));
  for (const node of keyed()) {
    const { focused, left, open } = before.get(node.dataset.key) ?? {};
    if (open) node.open = true;
    if (left) node.scrollLeft = left;
    if (focused) node.focus({ preventScroll: true });
  }
}

const note = (text) => element("p", { class: "note" }, text);
const caution = (text) => element("p", { class: "caution" }, text);
const bullets = (lines) =>
  element(
    "ul",
    {},
    lines.map((line) => element("li", {}, line)),
  );

function button(key, content, onclick, attributes = {}) {
  return element("button", { type: "button", "data-key": key, onclick, ...attributes }, content);
}

function folded(key, summary, content, attributes = {}) {
  const handle = element("summary", { "data-key": `${key} summary` }, summary);
  return element("details", { "data-key": key, ...attributes }, handle, content);
}

function definitions(pairs) {
  const entry = ([name, text]) => [element("dt", {}, name), element("dd", {}, text)];
  return element("dl", {}, pairs.map(entry));
}

// A wide table scrolls sideways, also by keyboard.
function scrolling(name, table) {
  const attributes = { class: "scroll", tabindex: 0, role: "region", "aria-label": name };
  return element("div", { ...attributes, "data-key": `${name} table` }, table);
}

const unique = (values) => [...new Set(values)];
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
