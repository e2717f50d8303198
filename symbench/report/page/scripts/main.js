// Keeping each part of the page in step with the address and with the store.

const NEWS_MILLISECONDS = 1500;
const faults = new Map();
let index = null;
let version = null;

// The page is busy while any part is.
let busyParts = 0;
function setBusy(change) {
  busyParts += change;
  document.body.setAttribute("aria-busy", busyParts > 0);
}

function setFault(name, error) {
  if (faults.get(name) === error?.message) return;
  if (error) faults.set(name, error.message);
  else faults.delete(name);
  fill(byId("faults"), unique([...faults.values()]).map(caution));
}

// One view of the source, and the function that shows it. A part has one request out at a time,
// and then catches up with the address, so a dragged slider leaves no queue behind.
class Part {
  constructor(name, queryOf, show, dimmed = []) {
    Object.assign(this, { name, queryOf, show, dimmed: dimmed.map(byId) });
  }

  async update() {
    this.isBehind = true;
    if (this.isBusy) return;
    this.isBusy = true;
    setBusy(1);
    try {
      while (this.isBehind) await this.catchUp();
      setFault(this.name, null);
    } catch (error) {
      setFault(this.name, error);
    }
    this.isBusy = false;
    setBusy(-1);
  }

  async catchUp() {
    this.isBehind = false;
    const view = currentView(index);
    const query = this.queryOf(view);
    const [asked, from] = [JSON.stringify(query), version];
    if (asked !== this.asked || from !== this.from) {
      // Numbers for another selection must not pass for this one's, also if the request fails.
      if (asked !== this.asked) this.dim(true);
      this.data = query && (await source.get(this.name, query));
      Object.assign(this, { asked, from });
      if (this.isBehind && JSON.stringify(this.queryOf(currentView(index))) !== asked) return;
    }
    this.dim(false);
    await this.show(this.data, view);
  }

  dim(isWaiting) {
    for (const node of this.dimmed) node.classList.toggle("waiting", isWaiting);
  }
}

const verdictPart = new Part(
  "verdict",
  ({ selection, stop, measure, tuned, by }) => ({ ...selection, stop, measure, tuned, by }),
  (verdict, view) => showVerdict(verdict, view, index),
  "headline explanation ranking-plot notes ranking effects-part profiles sweeps versus methods".split(" "),
);
const detailsPart = new Part("details", ({ run }) => (run ? { name: run } : null), showDetails);
const laterParts = [
  new Part("cautions", () => ({}), showCautions),
  new Part("runs", () => ({}), showRuns),
  new Part("instance", ({ instance }) => instance && { name: instance.name }, showInstance, [
    "convergence",
    "overview",
  ]),
  new Part("problem", ({ instance }) => instance && { name: instance.problem }, showSizes),
  new Part("background", () => ({}), showBackground),
];

// The verdict goes first, and is painted before the parts below it take the browser's time.
async function showView() {
  if (!index) return;
  setBusy(1);
  showControls(index, currentView(index));
  await Promise.all([verdictPart.update(), detailsPart.update()]);
  await new Promise((painted) => setTimeout(painted));
  await Promise.all(laterParts.map((part) => part.update()));
  setBusy(-1);
}

async function showStore() {
  index = await source.get("index");
  document.title = `symbench: ${index.title}`;
  fill(byId("title"), index.title);
  fill(byId("count"), `${counted(index.runs, "run")}.`);
  fill(byId("feasibility"), index.feasibility.toExponential());
  fill(byId("no-times"), index.no_times && `Note that ${index.no_times}.`);
  byId("empty").hidden = index.runs > 0;
  byId("content").hidden = index.runs === 0;
  await showView();
}

// A tab that is out of sight asks nothing, so the server idles. The news never waits for a view,
// or a view that a stuck server leaves unanswered would keep the page from noticing.
let isShowingStore = false;
async function follow() {
  try {
    if (!document.hidden || !index) {
      const news = await source.get("news");
      showNews(news);
      if (!isShowingStore && (news.version !== version || faults.size)) {
        [version, isShowingStore] = [news.version, true];
        showStore()
          .then(
            () => setFault("index", null),
            (error) => setFault("index", error),
          )
          .finally(() => (isShowingStore = false));
      }
      setFault("news", null);
    }
  } catch (error) {
    fill(byId("live"));
    setFault("news", error);
  }
  setTimeout(follow, NEWS_MILLISECONDS);
}

Bokeh.set_log_level("error"); // It warns of a plot whose curves are all hidden.
connectControls(() => index);
addEventListener("hashchange", showView);
byId("close").addEventListener("click", () => navigate({ run: null }));
byId("run").addEventListener("cancel", (event) => {
  event.preventDefault();
  navigate({ run: null });
});
if (source.live) follow();
else showStore().catch((error) => setFault("index", error));
