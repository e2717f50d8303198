// The filters, the slider and the switch of measure.

const NARROW = matchMedia("(max-width: 49.99rem)");

function connectControls(currentIndex) {
  for (const name of [...INSTANCE_FACETS, "instance", "status"]) {
    byId(name).addEventListener("change", ({ target }) => {
      // Another problem has other sizes.
      const cleared = name === "problem" ? { n: null, k: null, instance: null } : {};
      navigate({ ...cleared, [name]: target.value || null, "page-runs": null });
    });
  }
  let isDragging = false; // One drag makes one entry in the browser's history.
  byId("target").addEventListener("input", ({ target }) => {
    const value = currentIndex().tolerances[target.value].toExponential();
    navigate({ target: value }, { replace: isDragging });
    isDragging = true;
  });
  for (const end of ["change", "pointerup", "blur"]) {
    byId("target").addEventListener(end, () => (isDragging = false));
  }
  byId("measure").addEventListener("change", ({ target }) => navigate({ measure: target.value }));
  byId("by").addEventListener("change", ({ target }) => navigate({ by: target.value }));
  byId("tuned").addEventListener("change", ({ target }) =>
    navigate({ tuned: target.checked ? "yes" : currentIndex().tuned ? "no" : null }),
  );
  for (const name of ["mine", "rival"]) {
    const pair = () => ({ mine: byId("mine").value, rival: byId("rival").value });
    byId(name).addEventListener("change", () => navigate(pair()));
  }
  byId("copy").addEventListener("click", () => {
    getSelection().selectAllChildren(byId("methods")); // Where the clipboard is shut, Ctrl-C works.
    const writing = navigator.clipboard?.writeText(byId("methods").innerText) ?? Promise.reject();
    writing.then(
      () => fill(byId("copied"), "Copied."),
      () => fill(byId("copied"), "The text is selected. Press Ctrl-C to copy it."),
    );
  });
  addEventListener("hashchange", () => fill(byId("copied")));
  byId("reset").addEventListener("click", () =>
    navigate(Object.fromEntries([...address().keys()].map((name) => [name, null]))),
  );

  const lists = () => [...document.querySelectorAll(".choices[open]")];
  addEventListener("click", (event) => {
    for (const list of lists()) list.open = event.composedPath().includes(list.parentNode);
  });
  addEventListener("keydown", ({ key }) => {
    for (const list of key === "Escape" ? lists() : []) {
      list.open = false;
      list.querySelector("summary").focus();
    }
  });
  // On a phone the open panel covers most of the screen, and would hide what the keyboard is on.
  addEventListener("keyup", ({ key }) => {
    const isBehind = NARROW.matches && !byId("controls").contains(document.activeElement);
    if (key !== "Tab" || !isBehind || !byId("controls").open) return;
    byId("controls").open = false;
    document.activeElement.scrollIntoView({ block: "nearest" });
  });
  const fold = () => (byId("controls").open = !NARROW.matches);
  NARROW.addEventListener("change", fold);
  fold();
}

function showControls(index, view) {
  INSTANCE_FACETS.forEach((name, place) => {
    // Each list offers what the filters before it have left.
    const before = INSTANCE_FACETS.slice(0, place).filter((facet) => facet in view.selection);
    const earlier = Object.fromEntries(before.map((facet) => [facet, view.selection[facet]]));
    const values = index.instances.filter((one) => passes(one, earlier)).map((one) => one[name]);
    showOptions(name, unique(values).sort(collator.compare), view.selection[name]?.[0], "all");
  });
  for (const name of METHOD_FACETS) {
    showChoices(name, unique(index.methods.map((one) => one[name])), view.selection[name] ?? []);
  }
  const tolerance = index.tolerances[view.stop].toExponential();
  Object.assign(byId("target"), { max: index.tolerances.length - 1, value: view.stop });
  byId("target").setAttribute("aria-valuetext", tolerance);
  fill(byId("target-text"), tolerance);
  const radio = ({ name, word }) => {
    const input = { type: "radio", name: "measure", value: name, "data-key": name };
    const checked = name === view.measure ? "" : null;
    return element("label", {}, element("input", { ...input, checked }), ` ${word}`);
  };
  fill(byId("measure"), element("legend", {}, "Work in"), index.measures.map(radio));
  const filters = Object.entries(view.selection).map(
    ([name, values]) => `${name} ${values.map((value) => value || "(none)").join(" or ")}`,
  );
  const asked = [`target ${tolerance}`, view.by && `on ${view.by}`, view.words[view.measure]];
  fill(
    byId("summary"),
    element("b", {}, filters.length ? `Only ${filters.join(", ")}` : "All runs"),
    `; ${present([...asked, view.tuned && "tuned"]).join(", ")}`,
  );
  byId("by-part").hidden = index.targeted.length < 2;
  showOptions(
    "by",
    index.targeted.map((name) => name || "cost"),
    view.by || "cost",
  );
  byId("tuned-part").hidden = !index.has_sweeps;
  byId("tuned").checked = view.tuned;
  showOptions(
    "instance",
    view.instances.map((one) => one.name),
    view.instance?.name,
  );
}

// A value from the address is offered even if the store lacks it, so that the filter can be seen.
function showOptions(id, values, chosen, textOfAny) {
  const select = byId(id);
  const offered = unique([...(textOfAny ? [""] : []), ...values, ...(chosen ? [chosen] : [])]);
  if (JSON.stringify(offered) !== JSON.stringify([...select.options].map((one) => one.value))) {
    fill(
      select,
      offered.map((value) => element("option", { value }, value || textOfAny)),
    );
  }
  select.value = chosen ?? "";
}

// Tick boxes in a list that folds away. With none ticked, every value passes.
function showChoices(name, values, chosen) {
  const title = name[0].toUpperCase() + name.slice(1);
  const text = (value) => value || "(none)";
  const box = (value) => {
    const input = element("input", {
      type: "checkbox",
      value,
      "data-key": `value ${value}`,
      checked: chosen.includes(value) ? "" : null,
      onchange: () => navigate({ [name]: toggled(chosen, value), "page-runs": null }),
    });
    return element("label", {}, input, ` ${text(value)}`);
  };
  const state = chosen.length > 1 ? `${chosen.length} chosen` : (chosen.map(text)[0] ?? "all");
  const boxes = element(
    "div",
    { role: "group", "aria-label": title },
    unique([...values, ...chosen]).map(box),
  );
  byId(name).hidden = values.length < 2 && !chosen.length;
  fill(byId(name), folded("list", `${title}: ${state}`, boxes, { class: "choices" }));
}
