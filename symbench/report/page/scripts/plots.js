// Charts, drawn by Bokeh. A plot is kept and given new curves, which is quick and keeps its zoom.

const MARKERS_PER_CURVE = 5;
const SHORT_CURVE = 12; // Such a curve has a marker at every point.
const MOST_BANDS = 3; // More bands hide the curves.
const RIVALS_ALPHA = 0.5;
const MARKER_SIZE = 8;
const CROSS_SIZE = 20; // A cross must reach out from under its point's marker.
const X_TICKS = 4;
const TOOLS = "pan,box_zoom,zoom_in,zoom_out,reset";

class Plot {
  constructor(panel) {
    this.shape = Plot.shapeOf(panel);
    this.caption = element("figcaption");
    this.frame = element("div");
    this.node = element("figure", {}, this.caption, this.frame);
    this.figure = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both",
      tools: TOOLS,
      toolbar_location: "above",
      x_axis_type: panel.xlog ? "log" : "linear",
      y_axis_type: panel.ylog ? "log" : "linear",
      ...(panel.is_profile && { y_range: new Bokeh.Range1d({ start: -0.03, end: 1.03 }) }),
    });
    // On a phone, a drag over a plot must scroll the page.
    const drag = matchMedia("(pointer: coarse)").matches ? null : this.figure.toolbar.tools[1];
    this.figure.toolbar.setv({ logo: null, active_drag: drag });
    this.figure.axis.axis_label_text_font_style = "normal";
    this.xAxis.formatter = new ShortLabels();
    this.yAxis.formatter = panel.is_profile
      ? new Bokeh.NumeralTickFormatter({ format: "0%" })
      : new ShortLabels();
    this.ticker = new (panel.xlog ? LogTicks : Bokeh.BasicTicker)({ desired_num_ticks: X_TICKS });
    if (panel.ylog) this.yAxis.ticker = this.figure.ygrid.ticker = new LogTicks();
    this.addGlyphs();
  }

  static shapeOf = (panel) => [panel.xlog, panel.ylog, panel.is_profile].join();

  get xAxis() {
    return this.figure.below[0];
  }

  get yAxis() {
    return this.figure.left[0];
  }

  addGlyphs() {
    const field = (name) => ({ field: name });
    const data = glyphData([], { curves: [], missed: [] }, null, null);
    this.sources = Object.fromEntries(
      Object.keys(data).map((name) => [
        name,
        new Bokeh.ColumnDataSource({ name, data: data[name] }),
      ]),
    );
    const [x, y, alpha, colour] = ["x", "y", "alpha", "colour"].map(field);
    this.figure.patches(x, y, {
      source: this.sources.bands,
      fill_color: colour,
      fill_alpha: 0.14,
      line_color: null,
    });
    const lines = this.figure.multi_line(x, y, {
      source: this.sources.lines,
      line_color: colour,
      line_alpha: alpha,
      line_dash: field("dash"),
      line_width: field("width"),
    });
    const markers = this.figure.scatter(x, y, {
      source: this.sources.markers,
      marker: field("marker"),
      angle: field("angle"),
      size: field("size"),
      line_color: colour,
      fill_color: field("fill"),
      line_alpha: alpha,
      fill_alpha: alpha,
    });
    this.zeros = new Bokeh.BoxAnnotation({
      fill_color: "#000",
      fill_alpha: 0.08,
      line_color: null,
    });
    this.figure.add_layout(this.zeros);
    const tooltips = (data, hit) =>
      this.tooltip(data.data.method[hit.index], hit.snap_x, hit.snap_y);
    this.figure.add_tools(
      new Bokeh.HoverTool({
        renderers: [lines, markers],
        tooltips,
        line_policy: "nearest",
        limit: 3,
        visible: false,
      }),
    );
  }

  tooltip(method, x, y) {
    const { xlabel, ylabel, is_profile: isProfile } = this.panel;
    const value = isProfile ? `${shortNumber(100 * y)}%` : shortNumber(y === this.zero ? 0 : y);
    const lines = [element("b", {}, method), `${xlabel}: ${shortNumber(x)}`, `${ylabel}: ${value}`];
    return element(
      "div",
      {},
      lines.map((line) => element("div", {}, line)),
    );
  }

  // A new `subject` undoes the reader's zoom. New runs of the same one do not.
  async show(title, panel, methods, subject) {
    [this.panel, this.methods] = [panel, methods];
    const xlabel = panel.xlabel.replace("iterations", "steps");
    const ticker = panel.ticks.length ? new Bokeh.FixedTicker({ ticks: panel.ticks }) : this.ticker;
    const names = new Map(panel.tick_names.map((name, place) => [place, name]));
    this.xAxis.setv({ axis_label: xlabel, ticker, major_label_overrides: names });
    this.figure.xgrid.ticker = ticker;
    this.yAxis.axis_label = panel.ylabel;
    this.draw(null);
    fill(this.caption, title);
    this.node.setAttribute("aria-label", `${title} ${panel.ylabel} against ${xlabel}`.trim());
    if (this.view && subject !== this.subject) this.figure.reset.emit();
    this.subject = subject;
    this.view ??= await Bokeh.Plotting.show(this.figure, this.frame);
  }

  draw(pointed) {
    this.zero = this.panel.ylog ? placeOfZero(this.panel) : null;
    this.zeros.setv({ visible: this.zero !== null, top: topOfZeros(this.zero ?? 1) });
    this.yAxis.ticker.zero = this.yAxis.formatter.zero = this.zero;
    const data = glyphData(this.methods, this.panel, this.zero, pointed);
    for (const name of Object.keys(data)) this.sources[name].data = data[name];
  }

  remove() {
    // Bokeh keeps a list of what it has shown, which for each plot is more than the plot.
    for (const view of Bokeh.index.roots.filter((own) => this.frame.contains(own.el))) {
      Bokeh.index.delete(view);
      view.remove();
    }
    this.node.remove();
  }
}

function placeOfZero(panel) {
  const values = panel.curves.flatMap((curve) => [...curve.y, ...(curve.low ?? [])]);
  if (!values.includes(0)) return null;
  const least = values.reduce((low, value) => (value > 0 && value < low ? value : low), 1);
  return least / ZERO_GAP;
}

// The columns of Bokeh's three data sources, for those `methods` that have a curve in the panel.
function glyphData(methods, panel, zero, pointed) {
  const rows = { bands: [], lines: [], markers: [] };
  const placed = (values) => values.map((value) => (value === 0 && zero ? zero : (value ?? NaN)));
  const looks = new Map(methods.map((look) => [look.name, look]));
  // The user's own curves are drawn last, over the others, which are paler.
  const isOwn = (curve) => looks.get(curve.method).is_own;
  const curves = panel.curves.filter((curve) => looks.has(curve.method)).sort((a, b) => isOwn(a) - isOwn(b));
  const paleness = curves.some(isOwn) ? RIVALS_ALPHA : 1;
  const isPointing = curves.some((curve) => curve.method === pointed);
  curves.forEach((curve, place) => {
    const { method } = curve;
    const [x, y] = [curve.x.map((value) => value ?? NaN), placed(curve.y)];
    const look = {
      ...looks.get(method),
      method,
      size: MARKER_SIZE,
      alpha: isPointing ? (method === pointed ? 1 : 0.15) : isOwn(curve) ? 1 : paleness,
    };
    const line = panel.is_profile ? staircase(x, y) : { x, y };
    rows.lines.push({ ...look, ...line, width: method === pointed ? look.width + 1.4 : look.width });
    if (curve.low && (panel.is_sweep || curves.length <= MOST_BANDS || method === pointed)) {
      const outline = [...placed(curve.low), ...placed(curve.high).reverse()];
      rows.bands.push({ ...look, x: [...x, ...x.toReversed()], y: outline });
    }
    const gap = x.length <= SHORT_CURVE ? 1 : Math.floor(x.length / MARKERS_PER_CURVE);
    for (let i = Math.floor((gap * place) / curves.length); i < x.length; i += gap) {
      rows.markers.push({ ...look, x: x[i], y: y[i], angle: (look.angle * Math.PI) / 180 });
    }
  });
  for (const { method, x, y } of panel.missed.filter((curve) => looks.has(curve.method))) {
    const cross = { ...looks.get(method), method, alpha: 1, marker: "x", angle: 0, size: CROSS_SIZE };
    rows.markers.push(...x.map((at, i) => ({ ...cross, x: at, y: y[i] })));
  }
  const columns = (own, names) =>
    Object.fromEntries(names.split(" ").map((name) => [name, own.map((row) => row[name])]));
  return {
    bands: columns(rows.bands, "x y colour"),
    lines: columns(rows.lines, "x y method colour alpha dash width"),
    markers: columns(rows.markers, "x y method colour alpha fill marker angle size"),
  };
}

const staircase = (x, y) => ({
  x: x.flatMap((value) => [value, value]).slice(1),
  y: y.flatMap((value) => [value, value]).slice(0, -1),
});

// The plots of some charts, in one container.
class Gallery {
  constructor(id, { headed }) {
    Object.assign(this, { container: byId(id), headed, plots: [] });
  }

  async show(charts, methods, subject) {
    const wanted = charts.flatMap((chart) => chart.panels.map((panel) => ({ chart, panel })));
    const state = JSON.stringify([methods.map((look) => look.name), subject]);
    const isSame = (chart, place) => chart === this.charts[place];
    if (state === this.state && charts.length === this.charts.length && charts.every(isSame))
      return;
    Object.assign(this, { state, charts });

    for (const plot of this.plots.splice(wanted.length)) plot.remove();
    for (const old of this.container.querySelectorAll("h3, .note")) old.remove();
    for (const [place, { chart, panel }] of wanted.entries()) {
      const plot = this.plotFor(place, panel);
      if (this.headed && panel === chart.panels[0])
        plot.node.before(element("h3", {}, chart.title), ...chart.notes.map(note));
      await plot.show(this.headed ? panel.title : chart.title, panel, methods, subject);
    }
  }

  plotFor(place, panel) {
    const old = this.plots[place];
    if (old?.shape === Plot.shapeOf(panel)) return old;
    const plot = (this.plots[place] = new Plot(panel));
    this.container.insertBefore(plot.node, old?.node ?? null);
    old?.remove();
    return plot;
  }

  pointAt(method) {
    for (const plot of this.plots) if (plot.panel) plot.draw(method);
  }
}
