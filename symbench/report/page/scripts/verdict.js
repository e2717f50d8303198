// The verdict, the effects, the ranking and the profiles.

const FIRST_FINDINGS = 3;
const ARROWS = { faster: "▼ ", slower: "▲ " };
const profiles = new Gallery("profiles", { headed: false });
const sweeps = new Gallery("sweeps", { headed: true });

const NO_TABLE = { columns: [{ name: "method", text: [] }], shown: [], notes: [] };
const NO_VERDICT = {
  explanation: [],
  notes: [],
  further: [],
  ranking: NO_TABLE,
  effects: NO_TABLE,
  findings: [],
  counted: [],
  profiles: [],
  sweeps: [],
  methods: {},
  versus: { work: [] },
};

// `given` may have only a headline, which says why there is no verdict.
async function showVerdict(given, whole, index) {
  const view = { ...whole, methods: whole.ranked };
  const word = view.words[view.measure];
  const isEmpty = !view.instances.length || !view.methods.length;
  const verdict = { ...NO_VERDICT, ...(isEmpty ? { headline: "No run passes these filters." } : given) };
  fill(byId("headline"), verdict.headline);
  fill(
    byId("held"),
    verdict.is_lacking && note("symbench serve shows any verdict, and this command prints it:"),
    verdict.is_lacking && element("pre", {}, rankCommand(index, view)),
  );
  fill(byId("explanation"), verdict.explanation.map(sentence));
  fill(byId("notes"), verdict.notes.map(note));
  fill(byId("further"), verdict.further.join(" "));
  byId("explained").hidden = !allRows(verdict.ranking).length && !verdict.ranking.notes.length;
  fill(byId("targets"), targetsText(index, view));
  fill(byId("ranking-plot"), rankingPlot(verdict, view.methods, word));
  fill(byId("methods-text"), verdict.methods.text);
  fill(byId("methods-commands"), verdict.methods.commands);
  byId("methods-part").hidden = !verdict.methods.text;
  byId("profiles-part").hidden = !verdict.profiles.length;
  showVersus(verdict.versus, view, index.family_looks);

  byId("effects-part").hidden = !allRows(verdict.effects).length;
  fill(
    byId("findings"),
    findingList(word, verdict.findings),
    findingList("evaluations", verdict.counted),
  );
  fill(byId("effects-grid"), effectsGrid(verdict.effects, verdict.plain_effects, word));
  fill(byId("effects"), tableView("effects", verdict.effects));
  fill(byId("ranking"), methodTable("ranking", verdict.ranking, view));
  showLegend("profiles-legend", verdict.ranking, view, [profiles]);
  const subject = JSON.stringify([view.selection, view.stop, view.measure, view.tuned, view.by]);
  await profiles.show(verdict.profiles, shownMethods(view), subject);
  await showSweeps(verdict.sweeps, index.looks, subject);
}

const sentence = ({ text, is_command }) => (is_command ? element("pre", {}, text) : `${text} `);

function rankCommand(index, view) {
  const quoted = (text) => (/^[\w=,.-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
  const filters = Object.entries(view.selection).map(
    ([name, values]) => `${name}=${values.map((value) => value || "none").join(",")}`,
  );
  const others = index.only.filter((words) => !(words.split("=")[0] in view.selection));
  return [
    index.rank_command,
    ...[...others, ...filters].map((words) => `--only ${quoted(words)}`),
    `--measure ${view.measure} --tolerance ${index.tolerances[view.stop].toExponential()}`,
    ...(view.by ? [`--by ${quoted(view.by)}`] : []),
    ...(view.tuned ? ["--tuned"] : []),
  ].join(" ");
}

function targetsText(index, view) {
  if (index.absolute) {
    return `The last is the ${view.by || "error in the cost"} that "Target accuracy" sets, and the
      first is 1e5 times that.`;
  }
  if (view.by) {
    return `They run from a tenth of the starting ${view.by} to the share that "Target accuracy"
      sets. Where no run gets that far, they are spread over nine tenths of the decades down to the
      lowest value found.`;
  }
  return `The first leaves a tenth of the gap between the starting cost and the minimum, and the last
    leaves the share that "Target accuracy" sets. Where the minimum is unknown, the best cost found
    stands in.`;
}

function showSweeps(charts, everyLook, subject) {
  const curves = charts.flatMap((chart) => chart.panels).flatMap((panel) => panel.curves);
  const looks = everyLook.filter((look) =>
    curves.some((curve) => curve.method === look.name),
  );
  byId("sweeps-part").hidden = !charts.length;
  fill(
    byId("sweeps-legend"),
    looks.map((look) => legendEntry(look, look.text)),
  );
  return sweeps.show(charts, looks, subject);
}

// A table with a row per method: the rows that pass the filters, each with its swatch.
function methodTable(name, table, view) {
  const looks = new Map(view.methods.map((look) => [look.text, look]));
  const names = column(table, "method").text;
  const rows = allRows(table).filter((row) => looks.has(names[row]));
  const render = (own, row) => own === "method" && [swatch(looks.get(names[row])), names[row]];
  return tableView(name, table, { rows, render });
}

function findingList(word, sentences) {
  // One sentence is shorter than the offer to show it.
  const count = sentences.length > FIRST_FINDINGS + 1 ? FIRST_FINDINGS : sentences.length;
  const rest = sentences.slice(count);
  const more =
    rest.length > 0 &&
    folded(word, `${rest.length} more on ${word}`, bullets(rest));
  return count > 0 && [bullets(sentences.slice(0, count)), more];
}

// The effects' ratios at a glance: a row per problem, and a column per comparison.
function effectsGrid(effects, verdicts, word) {
  const text = (name, row) => column(effects, name).text[row];
  const comparison = (row) =>
    JSON.stringify(["factor", "level", "baseline"].map((name) => text(name, row)));
  const rows = allRows(effects);
  const comparisons = unique(rows.map(comparison)).sort(collator.compare);

  const top = (key) => {
    const [factor, level, baseline] = JSON.parse(key);
    const lines = [factor, element("b", {}, level), `/ ${baseline}`];
    return element(
      "th",
      { scope: "col" },
      lines.map((line) => element("div", {}, line)),
    );
  };
  const entry = (row) => {
    if (row === undefined) return element("td");
    const verdict = verdicts[row];
    const range = text("low", row) && `: ${text("low", row)} to ${text("high", row)}`;
    const attributes = { class: verdict in ARROWS ? verdict : null, title: verdict + range };
    return element("td", attributes, ARROWS[verdict], text("ratio", row));
  };
  const line = (problem) => {
    const own = rows.filter((row) => text("problem", row) === problem);
    const entries = comparisons.map((key) => entry(own.find((row) => comparison(row) === key)));
    return element("tr", {}, element("th", { scope: "row" }, problem), entries);
  };
  const head = element("tr", {}, element("th", { scope: "col" }, "problem"), comparisons.map(top));
  const body = unique(rows.map((row) => text("problem", row))).map(line);
  const table = element("table", {}, element("thead", {}, head), element("tbody", {}, body));
  const key = `Ratios of ${word}. ▼ marks a level that clearly needs less than its
    baseline, and ▲ one that clearly needs more. Without a mark, the data cannot tell.`;
  return [scrolling("ratios", table), note(key)];
}
