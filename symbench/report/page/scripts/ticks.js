// Ticks and their labels for plots as narrow as a phone.

const FEWEST_TICKS = 3;
const WIDE_SPAN = 200; // A logarithmic axis over this factor has enough powers of ten.
const ALMOST_LINEAR = 5; // One under this factor has too few of the ticks 1, 2 and 5.
const ZERO_GAP = 30; // On a logarithmic axis, exact zeros lie this factor below all else.

const topOfZeros = (zero) => zero * Math.sqrt(ZERO_GAP);

// `zero` is where the axis has its exact zeros, if any. Their band gets that one tick.
class LogTicks extends Bokeh.LogTicker {
  get_ticks_no_defaults(low, high, ...rest) {
    const ticks = this.roundTicks(low, high, ...rest);
    if (!this.zero) return ticks;
    const above = (tick) => tick > topOfZeros(this.zero);
    return { major: [this.zero, ...ticks.major.filter(above)], minor: ticks.minor.filter(above) };
  }

  // On a short axis Bokeh spaces its ticks evenly in value, and may be left with one.
  roundTicks(low, high, ...rest) {
    if (!(low > 0 && high < WIDE_SPAN * low))
      return super.get_ticks_no_defaults(low, high, ...rest);
    const first = 10 ** Math.floor(Math.log10(low));
    const round = [1, 10, 100, 1000].flatMap((power) =>
      [1, 2, 5].map((step) => step * power * first),
    );
    const major = round.filter((tick) => tick >= low && tick <= high);
    if (major.length >= FEWEST_TICKS) return { major, minor: [] };
    return new Bokeh.BasicTicker().get_ticks_no_defaults(low, high, ...rest);
  }
}

// Bokeh's own labels, such as 4.000e-4, run into each other on a narrow plot.
class ShortLabels extends Bokeh.BasicTickFormatter {
  doFormat(ticks) {
    return ticks.map((tick) => shortNumber(tick === this.zero ? 0 : tick));
  }
}

// Round ratios between two bounds, for an axis that the page draws itself.
function ratioTicks(low, high, most) {
  const powers = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power++)
    powers.push(power);
  const within = (ticks) => ticks.filter((tick) => tick >= low && tick <= high);
  const even = (step) => within([...Array(81).keys()].map((place) => 1 + (place - 40) * step));
  const candidates = [
    ...(high < ALMOST_LINEAR * low ? [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1].map(even) : []),
    ...[[1, 2, 5], [1, 3]].map((steps) =>
      within(powers.flatMap((power) => steps.map((step) => step * 10 ** power))),
    ),
    ...[1, 2, 3, 5, 100].map((gap) =>
      within(powers.filter((power) => power % gap === 0).map((power) => 10 ** power)),
    ),
  ];
  return candidates.find((ticks) => ticks.length <= most) ?? [1];
}

function shortNumber(value) {
  const rounded = Number(value.toPrecision(10));
  const [plain, power] = [String(rounded), rounded.toExponential().replace("+", "")];
  return plain.length <= power.length + 1 ? plain : power;
}
