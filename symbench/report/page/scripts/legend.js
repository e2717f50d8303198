// The legend. It is made of buttons, and not drawn by Bokeh, so that a keyboard can work it.

// Bokeh's markers, for the legend and the tables.
const MARKER_PATHS = {
  circle: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  square: "M-3.5-3.5h7v7h-7z",
  diamond: "M0-5L3.3 0L0 5L-3.3 0z",
  triangle: "M0-5L4.4 2.6H-4.4z",
  plus: "M-1.6-4.5h3.2v2.9h2.9v3.2h-2.9v2.9h-3.2v-2.9h-2.9v-3.2h2.9z",
  star: "M0-5L1.1-1.5H4.8L1.8 .6L2.9 4L0 1.9L-2.9 4L-1.8 .6L-4.8-1.5H-1.1z",
  hex: "M4.4 0L2.2 3.8H-2.2L-4.4 0L-2.2-3.8H2.2z",
};

const markerPath = (look) =>
  element("path", {
    d: MARKER_PATHS[look.marker],
    fill: look.fill,
    stroke: look.colour,
    transform: `rotate(${-look.angle})`,
  });

// A look without dashes has no line.
function swatch(look) {
  const line = {
    d: look.dash ? "M-20 0H20" : "M0 0",
    "stroke-width": look.width ?? 2,
    "stroke-dasharray": look.dash?.join(" ") || null,
  };
  const frame = {
    class: "swatch",
    width: 40,
    height: 12,
    viewBox: "-20 -6 40 12",
    "aria-hidden": true,
  };
  return element("svg", { ...frame, stroke: look.colour }, element("path", line), markerPath(look));
}

const legendEntry = (look, text) => element("span", {}, swatch(look), text);

// A button per method of a table. Pressing it hides the curves, and pointing at it picks them out.
function showLegend(id, table, view, galleries) {
  const methods = view.methods.filter((look) => column(table, "method").text.includes(look.text));
  const pointAt = (method) => () => galleries.forEach((gallery) => gallery.pointAt(method));
  const entry = (look) => {
    const hide = () => navigate({ hide: toggled(view.hidden, look.name) });
    return button(look.name, [swatch(look), look.text], hide, {
      "aria-pressed": !view.hidden.includes(look.name),
      onmouseenter: pointAt(look.name),
      onmouseleave: pointAt(null),
      onfocus: pointAt(look.name),
      onblur: pointAt(null),
    });
  };
  const all = view.hidden.length
    ? button(" all", "Show all", () => navigate({ hide: null }))
    : button(" all", "Hide all", () => navigate({ hide: view.methods.map((look) => look.name) }));
  fill(byId(id), methods.map(entry), methods.length > 1 && all);
}

const shownMethods = (view) => view.methods.filter((look) => !view.hidden.includes(look.name));
