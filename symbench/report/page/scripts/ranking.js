// The ranking as a plot: a dot at each method's ratio, on a line that is its 95% interval.

const LEAST_REACH = 1.1; // An axis of ratios reaches at least this far, so equals look equal.
const WIDEST_INTERVAL = 10; // Beyond this factor past the dots, an interval is cut off.

function rankingPlot({ ranking, plain_verdicts: verdicts, authors, baseline }, looks, word) {
  const text = (name, row) => column(ranking, name).text[row];
  const value = (name, row) => asNumber(column(ranking, name).values?.[row] ?? NaN);
  const colours = new Map(looks.map((look) => [look.text, look.colour]));
  const rows = allRows(ranking).filter((row) => colours.has(text("method", row)));
  const values = (name) => rows.map((row) => value(name, row)).filter((own) => own > 0);
  if (values("ratio").length < 2) return null;

  const nearest = Math.min(...values("ratio"));
  const furthest = Math.max(LEAST_REACH, ...values("ratio"));
  const low = Math.max(Math.min(nearest, ...values("low")), nearest / WIDEST_INTERVAL);
  const high = Math.min(Math.max(furthest, ...values("high")), furthest * WIDEST_INTERVAL);
  const share = (ratio) => Math.log(ratio / low) / Math.log(high / low);
  const x = (ratio) => `${2 + 96 * Math.min(Math.max(share(ratio), 0), 1)}%`;
  const ticks = ratioTicks(low, high, NARROW.matches ? 3 : 7);
  const rule = (tick) => {
    const stroke = tick === 1 ? "#555" : "#e3e6ea";
    return element("line", { x1: x(tick), x2: x(tick), y1: 0, y2: "100%", stroke });
  };

  const isOwn = (row) => authors.includes(text("method", row));
  const line = (row) => {
    const [ratio, from, to] = ["ratio", "low", "high"].map((name) => value(name, row));
    const colour = colours.get(text("method", row));
    const span = { x1: x(from), x2: x(to), y1: "50%", y2: "50%" };
    const marks = [
      from > 0 && element("line", { ...span, stroke: colour, "stroke-width": 2 }),
      ratio > 0 && element("circle", { cx: x(ratio), cy: "50%", r: 4.5, fill: colour }),
    ];
    const own = isOwn(row) ? "own" : "";
    return [
      element("span", { class: own }, text("method", row)),
      element("svg", { "aria-hidden": true }, ticks.map(rule), marks),
      element("span", { class: `number ${own}` }, text("ratio", row)),
      element("span", { class: `number wide ${own}` }, text("95% interval", row)),
      element("span", { class: `number wide ${own}` }, `${text("solved", row)}/${text("problems", row)}`),
      element("span", { class: own }, verdicts[row]),
    ];
  };
  const label = (tick) =>
    element("text", { x: x(tick), y: 14, "text-anchor": "middle" }, shortNumber(tick));
  const axis = [element("span"), element("svg", { "aria-hidden": true }, ticks.map(label))];
  const head = [
    element("i"),
    element("i"),
    element("i", { class: "number" }, "ratio"),
    element("i", { class: "number wide" }, "95% interval"),
    element("i", { class: "number wide" }, "solved"),
    element("i", {}, "verdict"),
  ];
  const rival = baseline ?? text("method", 0);
  const marked = rows.some(isOwn) ? " This study's own methods are in bold." : "";
  return [
    element("div", { class: "dots" }, head, rows.map(line), axis),
    note(`Each method's ${word} over ${rival}'s. Further left is better.${marked}`),
  ];
}
