// Two methods head to head: the ratio of their work on each problem, in rising order.

// Percentages of the plot's height. A missed target stands in a band above or below the ratios.
const VERSUS = { top: 15, bottom: 85, band: 12 };
const VERSUS_LEFT = 12; // The percentage of its width that the ticks' labels take.

// Python gives the ratios against the leader, and against any other rival that it was asked for.
function showVersus({ order, kinds, problems, ratios }, view, kindLooks) {
  byId("versus-part").hidden = order.length < 2;
  if (order.length < 2) return;
  const rivals = source.live ? order : order.filter((name) => Object.hasOwn(ratios, name));
  const rival = Object.hasOwn(ratios, view.rival) ? view.rival : order[0];
  // The reader's own method comes last in reading order.
  const others = view.ranked.map((look) => look.name).filter((n) => Object.hasOwn(ratios[rival], n));
  const mine = others.includes(view.mine) ? view.mine : others.at(-1);
  showOptions("mine", others, mine);
  showOptions("rival", rivals, rival);

  const pair = ratios[rival][mine];
  const points = pair.ratios.map((ratio, i) => ({ kind: pair.kinds[i], ratio: ratio ?? Infinity }));
  const lookOf = (kind) => kindLooks[kind % kindLooks.length];
  const neither = problems - pair.problems;
  const sentences = [
    `Each mark is a problem. Above 1, ${mine} needs more ${view.words[view.measure]} than ${rival}.`,
    pair.problems > points.length && `It shows an even sample of the ${pair.problems}.`,
    neither && `Both missed the target on ${counted(neither, "problem")}, which the plot leaves out.`,
    rivals.length < order.length &&
      "Here this file has only the leader as a rival. symbench figure versus draws any pair.",
  ];
  fill(
    byId("versus"),
    versusPlot(points, mine, rival, lookOf, kinds),
    element(
      "div",
      { class: "legend" },
      kinds.map((name, kind) => legendEntry(lookOf(kind), name)),
    ),
    note(present(sentences).join(" ")),
  );
}

function versusPlot(points, mine, rival, lookOf, families) {
  const finite = points.map(({ ratio }) => ratio).filter((own) => own > 0 && own < Infinity);
  const [low, high] = [Math.min(1 / LEAST_REACH, ...finite), Math.max(LEAST_REACH, ...finite)];
  const { top, bottom, band } = VERSUS;
  const y = (ratio) => {
    if (ratio === 0) return `${100 - 0.75 * band}%`;
    if (ratio === Infinity) return `${0.75 * band}%`;
    return `${bottom - ((bottom - top) * Math.log(ratio / low)) / Math.log(high / low)}%`;
  };
  const x = (place) => `${VERSUS_LEFT + ((100 - VERSUS_LEFT) * (place + 0.5)) / points.length}%`;
  const left = `${VERSUS_LEFT}%`;

  const tick = (ratio) => {
    const stroke = ratio === 1 ? "#555" : "#e3e6ea";
    return [
      element("line", { x1: left, x2: "100%", y1: y(ratio), y2: y(ratio), stroke }),
      element(
        "text",
        { x: left, dx: -5, y: y(ratio), dy: 4, "text-anchor": "end" },
        shortNumber(ratio),
      ),
    ];
  };
  // The words take the outer half of a band, and the marks the inner half.
  const missed = (name, from, place) => [
    element("rect", { x: left, y: `${from}%`, width: "100%", height: `${band}%`, fill: "#eee" }),
    element("text", { dy: 4, ...place }, `${name} missed the target`),
  ];
  const mark = ({ kind, ratio }, place) =>
    element(
      "svg",
      { x: x(place), y: y(ratio), overflow: "visible", "data-ratio": ratio },
      element("title", {}, `${families[kind]}: ${ratio.toPrecision(3)}`),
      markerPath(lookOf(kind)),
    );
  return element(
    "svg",
    { role: "img", "aria-label": `The work of ${mine} over that of ${rival} on each problem` },
    missed(mine, 0, { x: left, dx: 5, y: `${0.25 * band}%` }),
    missed(rival, 100 - band, { x: "99%", y: `${100 - 0.25 * band}%`, "text-anchor": "end" }),
    ratioTicks(low, high, 7).map(tick),
    points.map(mark),
  );
}
