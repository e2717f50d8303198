// Tables that sort, turn pages and download.
// A table is {columns: [{name, text, values, is_derived}], shown, notes}.

const PAGE_ROWS = 100; // A ranking of any usual length fits on one page.
const PROSE_LENGTH = 60; // Longer text wraps.
const LONGEST_ERROR = 300; // The rest is in the run's details and in the CSV.
const collator = new Intl.Collator("en", { numeric: true });

const column = (table, name) => table.columns.find((one) => one.name === name);
const allRows = (table) => [...(table.columns[0]?.text.keys() ?? [])];
const asNumber = (value) =>
  typeof value === "string" ? Number(value.replace("inf", "Infinity")) : value;

// `rows` are the places of those to show. `render` may give a cell's content in place of its text.
function tableView(
  name,
  table,
  { rows = allRows(table), render = () => null, size = PAGE_ROWS } = {},
) {
  if (!rows.length) return table.notes.map(note);
  const order = address().get(`sort-${name}`) ?? "";
  const sorted = sortedRows(table, rows, order);
  const pages = Math.ceil(rows.length / size);
  const page = Math.min(Math.max(parseInt(address().get(`page-${name}`)) || 1, 1), pages);
  const shown = sorted.slice((page - 1) * size, page * size);
  const columns = table.shown
    .map((own) => column(table, own))
    .filter((one) => rows.some((row) => one.text[row] !== ""));

  const head = element(
    "tr",
    {},
    columns.map((one) => heading(name, one, order)),
  );
  const line = (row) =>
    element(
      "tr",
      {},
      columns.map((one) => tableCell(one, row, render)),
    );
  const grid = element(
    "table",
    {},
    element("thead", {}, head),
    element("tbody", {}, shown.map(line)),
  );
  const save = () => download(`${name}.csv`, asCsv(table, sorted));
  const tools = [
    pages > 1 && pager(name, page, pages, rows.length),
    button(`${name} csv`, "Download CSV", save, { "aria-label": `Download CSV of ${name}` }),
  ];
  return [scrolling(name, grid), element("div", { class: "tools" }, tools), table.notes.map(note)];
}

// An order is a column's name, after a minus if it descends. Empty cells come last.
function sortedRows(table, rows, order) {
  const [sign, by] = order.startsWith("-") ? [-1, order.slice(1)] : [1, order];
  const own = column(table, by);
  if (!own) return rows;
  const compare = own.values
    ? (a, b) => asNumber(own.values[a]) - asNumber(own.values[b]) || 0
    : (a, b) => collator.compare(own.text[a], own.text[b]);
  const filled = rows.filter((row) => own.text[row] !== "");
  const empty = rows.filter((row) => own.text[row] === "");
  return [...filled.sort((a, b) => sign * compare(a, b)), ...empty];
}

function heading(name, own, order) {
  const [direction, arrow, next] =
    order === own.name
      ? ["ascending", " ▲", `-${own.name}`]
      : order === `-${own.name}`
        ? ["descending", " ▼", null]
        : [null, "", own.name];
  const sort = () => navigate({ [`sort-${name}`]: next, [`page-${name}`]: null });
  const attributes = { scope: "col", class: own.values && "number", "aria-sort": direction };
  const text = own.name.replaceAll("_", " ") + arrow;
  return element("th", attributes, button(`${name} sort ${own.name}`, text, sort));
}

function tableCell(own, row, render) {
  const text = own.text[row];
  const kind = own.values ? "number" : text.length > PROSE_LENGTH ? "prose" : null;
  const isLong = own.name === "error" && text.length > LONGEST_ERROR;
  const shortened = isLong ? `${text.slice(0, LONGEST_ERROR)}…` : text;
  return element("td", { class: kind }, render(own.name, row) || shortened);
}

function pager(name, page, pages, rows) {
  const turn = (text, to) => {
    const go = () => navigate({ [`page-${name}`]: String(to) });
    return button(`${name} ${text}`, text, go, { disabled: to < 1 || to > pages ? "" : null });
  };
  const place = element("span", {}, `Page ${page} of ${pages}, ${counted(rows, "row")}`);
  return [turn("Previous", page - 1), turn("Next", page + 1), place];
}

// As the command line's CSV: every digit, and an apostrophe before text that starts like a formula.
function asCsv(table, rows) {
  const quoted = (text) => {
    const inert = /^\s*[=+\-@]/.test(text) ? `'${text}` : text;
    return /[",]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
  };
  const field = (own, row) => (own.values ? (own.values[row] ?? "") : quoted(own.text[row]));
  const columns = table.columns.filter((own) => !own.is_derived);
  const lines = rows.map((row) => columns.map((own) => field(own, row)));
  return [columns.map((own) => quoted(own.name)), ...lines]
    .map((line) => `${line}\n`)
    .join("");
}

function download(name, text) {
  const url = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  element("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
