// The parts of the page below the ranking, a run's details, and the news of running suites.

const BAD_STATUSES = ["error", "killed", "diverged", "off_manifold"];
const RUNS_PER_PAGE = 20;
const ANY_BAD = "failed or diverged";
const convergence = new Gallery("convergence", { headed: true });
const reduction = new Gallery("reduction", { headed: true });
const sizes = new Gallery("sizes", { headed: true });

async function showInstance(instance, view) {
  byId("instance-part").hidden = !view.instance;
  byId("instance-content").hidden = !instance;
  byId("instance-missing").hidden = Boolean(instance);
  if (!instance) return;
  showLegend("instance-legend", instance.overview, view, [convergence, reduction, sizes]);
  fill(byId("overview"), methodTable("instance", instance.overview, view));
  byId("split-part").hidden = !instance.split;
  fill(byId("split"), instance.split && methodTable("time-split", instance.split, view));
  const subject = JSON.stringify([view.instance.name, view.measure, view.by]);
  const charts = instance.by[view.by]?.[view.measure] ?? instance.convergence[view.measure];
  await convergence.show(charts, shownMethods(view), subject);
  await reduction.show(instance.reduction, shownMethods(view), subject);
}

function showSizes(problem, view) {
  byId("sizes-note").hidden = !problem?.charts.length || !(view.selection.n || view.selection.k);
  return sizes.show(problem?.charts ?? [], shownMethods(view), view.instance?.problem);
}

function showRuns(runs, view) {
  const [statuses, ids, methods] = ["status", "run_id", "method"].map(
    (name) => column(runs, name).text,
  );
  const instances = new Set(view.instances.map((one) => one.text));
  const chosen = new Set(view.methods.map((one) => one.text));
  const names = column(runs, "instance").text;
  const passing = allRows(runs).filter(
    (row) => instances.has(names[row]) && chosen.has(methods[row]),
  );

  const found = unique(passing.map((row) => statuses[row])).sort();
  const hasBad = found.some((status) => BAD_STATUSES.includes(status));
  showOptions("status", hasBad ? [ANY_BAD, ...found] : found, view.status, "all");
  const wanted = view.status === ANY_BAD ? BAD_STATUSES : view.status ? [view.status] : found;
  const rows = passing.filter((row) => wanted.includes(statuses[row]));
  const render = (name, row) =>
    name === "instance" &&
    button(`open ${ids[row]}`, names[row], () => navigate({ run: ids[row] }), {
      "aria-haspopup": "dialog",
    });
  const table = tableView("runs", runs, { rows, render, size: RUNS_PER_PAGE });
  fill(byId("runs"), rows.length ? table : note("No such run."));
}

let lastOpened = null;

function showDetails(details, view) {
  const dialog = byId("run");
  if (!view.run) {
    if (!dialog.open) return;
    dialog.close();
    // The button that opened it has been made anew since.
    [...byId("runs").querySelectorAll("button")]
      .find((own) => own.dataset.key === `open ${lastOpened}`)
      ?.focus();
    return;
  }
  lastOpened = view.run;
  fill(byId("run-title"), details?.title ?? `The store has no run ${view.run}.`);
  fill(
    byId("run-details"),
    details?.error && element("pre", { class: "caution" }, details.error),
    details?.sections.map(([name, pairs]) => [element("h3", {}, name), definitions(pairs)]),
  );
  if (!dialog.open) dialog.showModal();
}

function showBackground({ claims, tables, machines }) {
  const titled = ([name, table]) => [element("h3", {}, `Table: ${name}`), tableView(name, table)];
  byId("paper-part").hidden = !allRows(claims).length && !Object.keys(tables).length;
  fill(byId("paper"), tableView("claims", claims), Object.entries(tables).map(titled));
  fill(byId("machines"), machines.map(definitions));
}

function showCautions(cautions) {
  fill(
    byId("cautions"),
    cautions.map((text) => caution(`${text}.`)),
  );
}

function showNews(news) {
  const states = ["done", "running", "failed", news.stale && "stale", "waiting"];
  const counts = present(states).map((state) => [state, news[state]]);
  const tally = counts.map(([state, count]) => `${count.toLocaleString("en")} ${state}`).join(", ");
  const suite = ({ summary, stored, total, troubles, workers }, place) => [
    element(
      "p",
      {},
      element("progress", { value: stored, max: total, "aria-label": "Runs stored" }),
      summary,
    ),
    troubles.map(caution),
    folded(`workers ${place}`, "What the workers are doing", bullets(workers)),
  ];
  fill(
    byId("live"),
    element(
      "p",
      {},
      element("b", {}, "Live: "),
      `${tally}.`,
      !news.suites.length && " No suite is running.",
    ),
    news.suites.map(suite),
    news.trouble && caution(news.trouble),
  );
}
