// Where the views come from: the server, or the file itself. Both answer get(view, query).

// The server answers within 5 s, even while it is reading new runs. If not, it is stuck.
const NEWS_PATIENCE_MILLISECONDS = 8000;

const server = {
  live: true,

  async get(view, query = {}) {
    const search = new URLSearchParams({
      token: new URLSearchParams(location.search).get("token"),
    });
    for (const [name, value] of Object.entries(query)) {
      for (const one of [value].flat()) search.append(name, one);
    }
    const signal = view === "news" ? AbortSignal.timeout(NEWS_PATIENCE_MILLISECONDS) : null;
    const response = await fetch(`${view}?${search}`, { signal }).catch(() => {
      throw new Error("The server does not answer. The page shows what it last knew.");
    });
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  },
};

class OfflineFile {
  live = false;

  constructor(parts) {
    this.parts = parts;
    this.unpacked = new Map();
  }

  async get(view, query = {}) {
    if (view === "verdict") return this.verdict(query);
    if (view === "details") {
      const bundle = (await this.part(`details/${query.name[0]}`)) ?? {};
      return Object.hasOwn(bundle, query.name) ? bundle[query.name] : null;
    }
    return this.part("name" in query ? `${view}/${query.name}` : view);
  }

  // A file cannot hold the verdict of every selection. For one that it lacks, this gives why.
  async verdict({ stop, measure, tuned, by, ...selection }) {
    const [index, held] = [await this.part("index"), await this.part("held")];
    const chosen = (filters) =>
      [...index.instances, ...index.methods].map((one) => Number(passes(one, filters))).join("");
    this.places ??= new Map(held.map((entry) => [chosen(entry.selection), entry.place]));
    const verdicts = await this.part(`verdict/${this.places.get(chosen(selection))}`);
    const found = verdicts?.[`${stop} ${measure} ${tuned} ${by}`];
    if (found) return found;
    const lacking = verdicts ? "these filters with this target and measure" : "these filters";
    return { headline: `This file does not hold the verdict for ${lacking}.`, is_lacking: true };
  }

  part(name) {
    if (!Object.hasOwn(this.parts, name)) return null;
    if (!this.unpacked.has(name)) {
      const bytes = Uint8Array.from(atob(this.parts[name]), (letter) => letter.charCodeAt(0));
      const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
      this.unpacked.set(name, new Response(stream).json());
    }
    return this.unpacked.get(name);
  }
}

const source = byId("parts") ? new OfflineFile(JSON.parse(byId("parts").textContent)) : server;
