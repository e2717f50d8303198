// Two methods head to head: the ratio of their work on each problem, in rising order.

// Percentages of the plot's height. A missed target stands in a band above or below the ratios.
const VERSUS = { top: 15, bottom: 85, band: 12 };
const VERSUS_LEFT = 12; // The percentage of its width that the ticks' labels take.

// `work` has each method's work by problem: null where it was not run, and 0 where it missed.
function showVersus({ work, kinds, kind_names: kindNames, problems, pair }, view, kindLooks) {
  const workOf = new Map(work);
  const shared = (one, other) =>
    [...kinds.keys()].filter((at) => workOf.get(one)[at] !== null && workOf.get(other)[at] !== null);
  const rivalsOf = (one) => [...workOf.keys()].filter((other) => other !== one && shared(one, other).length);
  const methods = [...workOf.keys()].filter((name) => rivalsOf(name).length);
  byId("versus-part").hidden = !methods.length;
  if (!methods.length) return;

  // The reader's choice comes first, then the author's method and its nearest rival, or the best two.
  const mine = [view.mine, pair[0], methods[1], methods[0]].find((name) => methods.includes(name));
  const rivals = rivalsOf(mine);
  const rival = [view.rival, pair[1], pair[0], rivals[0]].find((name) => rivals.includes(name));
  showOptions("mine", methods, mine);
  showOptions("rival", rivals, rival);

  const both = shared(mine, rival);
  const [ours, theirs] = [mine, rival].map((name) => workOf.get(name).map((own) => own || Infinity));
  const points = both
    .map((at) => ({ kind: kinds[at], ratio: ours[at] / theirs[at] }))
    .filter(({ ratio }) => !Number.isNaN(ratio))
    .sort((a, b) => a.ratio - b.ratio || 0);
  const lookOf = (kind) => kindLooks[kind % kindLooks.length];
  const neither = both.length - points.length;
  const sentences = [
    `Each mark is a problem. Above 1, ${mine} needs more ${view.words[view.measure]} than ${rival}.`,
    problems > kinds.length && `It shows an even sample of the ${problems} problems.`,
    neither && `Both missed the target on ${counted(neither, "problem")}, which the plot leaves out.`,
  ];
  const drawnKinds = unique(points.map(({ kind }) => kind)).sort((a, b) => a - b);
  const legend = drawnKinds.map((kind) => legendEntry(lookOf(kind), kindNames[kind]));
  fill(
    byId("versus"),
    versusPlot(points, mine, rival, lookOf, kindNames),
    element("div", { class: "legend" }, legend),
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
