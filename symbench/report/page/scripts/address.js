// The view lives in the address, after the #. Every control changes the address, and nothing else.

const INSTANCE_FACETS = ["problem", "n", "k"];
const METHOD_FACETS = ["scheme", "solver", "label"];
const FACETS = [...INSTANCE_FACETS, ...METHOD_FACETS];

const address = () => new URLSearchParams(location.hash.slice(1));

// A value is text, a list of texts, or null for none. A dragged slider replaces its history entry.
function navigate(changes, { replace = false } = {}) {
  const next = address();
  for (const [name, value] of Object.entries(changes)) {
    next.delete(name);
    for (const one of [value ?? []].flat()) next.append(name, one);
  }
  history[replace ? "replaceState" : "pushState"](null, "", `#${next}`);
  dispatchEvent(new Event("hashchange"));
}

const toggled = (values, value) =>
  values.includes(value) ? values.filter((other) => other !== value) : [...values, value];

// The instance on show stays while runs arrive, even if another comes to be listed first.
let shownInstance = null;

// What the address asks for, made whole with the defaults and the choices that the store has.
function currentView(index) {
  const given = address();
  const selection = Object.fromEntries(
    FACETS.filter((name) => given.has(name)).map((name) => [name, given.getAll(name).sort()]),
  );
  const instances = index.instances.filter((one) => passes(one, selection));
  const asked = index.tolerances.indexOf(given.get("target") ? Number(given.get("target")) : NaN);
  const tuned = index.has_sweeps && (given.has("tuned") ? given.get("tuned") !== "no" : index.tuned);
  const words = Object.fromEntries(index.measures.map(({ name, word }) => [name, word]));
  const named = (name) => instances.find((one) => one.name === name);
  const usual = (source.live && named(shownInstance)) || instances[0];
  if (!given.has("instance")) {
    shownInstance = usual?.name;
    // A reload would open the first one, unless the address says otherwise.
    if (usual !== instances[0]) {
      given.set("instance", usual.name);
      history.replaceState(null, "", `#${given}`);
    }
  }
  return {
    selection,
    instances,
    methods: index.methods.filter((one) => passes(one, selection)),
    tuned,
    ranked: (tuned ? index.tuned_methods : index.methods).filter((one) => passes(one, selection)),
    mine: given.get("mine"),
    rival: given.get("rival"),
    instance: named(given.get("instance")) ?? usual,
    stop: asked >= 0 ? asked : index.tolerances.indexOf(index.tolerance),
    measure: Object.hasOwn(words, given.get("measure")) ? given.get("measure") : index.measures[0].name,
    words,
    by: index.targeted.find((name) => (name || "cost") === given.get("by")) ?? index.by,
    hidden: given.getAll("hide"),
    status: given.get("status"),
    run: given.get("run"),
  };
}

// Whether an instance or a method passes the filters that apply to it.
function passes(one, selection) {
  return Object.entries(selection).every(
    ([facet, values]) => !(facet in one) || values.includes(one[facet]),
  );
}
