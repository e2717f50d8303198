"""A real headless Chromium, driven as a reader would drive it."""

import json

from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from benchmarks import chromium
from tests.processes import wait_for

LAPTOP, PHONE = (1366, 900), (390, 800)


class Browser:
    def __init__(self, downloads):
        self.downloads, self.driver = downloads, chromium.start(downloads)
        self.resize(LAPTOP)

    def resize(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1}
        self.driver.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", metrics | {"mobile": size == PHONE}
        )

    def open(self, address):
        self.driver.get("about:blank")
        self.driver.get(address)
        return self.settle()

    def settle(self):
        wait_for(lambda: self.run("return document.body.ariaBusy") == "false")
        return self

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(n => n.textContent)"
        return self.run(script, selector)

    def text(self, selector):
        return " ".join(self.texts(selector))

    def click(self, selector):
        self.run("arguments[0].scrollIntoView({block: 'center'})", node := self.find(selector))
        node.click()
        self.settle()

    def press(self, selector, *keys):
        self.find(selector).send_keys(*keys)
        self.settle()

    def choose(self, name, text):
        Select(self.find(f"#{name}")).select_by_visible_text(text)
        self.settle()

    def table(self, name):
        """The cells' text, by column."""
        headings = [h.rstrip(" ▲▼").replace(" ", "_") for h in self.texts(f"#{name} thead th")]
        cells = self.texts(f"#{name} td")
        return {heading: cells[place :: len(headings)] for place, heading in enumerate(headings)}

    def plot(self, gallery, place=0):
        """A script's name for one of Bokeh's plots, found by where it is on the page."""
        frame = f"document.querySelectorAll('#{gallery} figure')[{place}]"
        return f"Bokeh.index.roots.find(view => {frame}.contains(view.el))"

    def curves(self, gallery, place=0):
        """What Bokeh was given to draw, by method."""
        data = self.run(f"return {self.plot(gallery, place)}.model.renderers[1].data_source.data")
        return {
            method: {name: column[row] for name, column in data.items()}
            for row, method in enumerate(data["method"])
        }

    def point_at(self, gallery, place, x, y):
        """An action that moves the mouse to a point of a plot, once that is drawn and in sight."""
        script = f"""
            const view = {self.plot(gallery, place)};
            await view.ready;
            view.el.scrollIntoView({{block: 'center'}});
            const box = view.el.getBoundingClientRect(), {{x_scale, y_scale}} = view.frame;
            return [box.x + x_scale.compute({x}), box.y + y_scale.compute({y})]"""
        actions = ActionChains(self.driver, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(*map(round, self.run(script)))
        return actions

    def tooltip_at(self, *where):
        script = """
            const within = (root) => [...root.querySelectorAll('*')].flatMap((node) =>
              node.matches('.bk-tooltip-content') ? node.textContent
              : node.shadowRoot ? within(node.shadowRoot) : []);
            return within(document).join(' ')"""
        return wait_for(lambda: self.point_at(*where).perform() or self.run(script))

    def download(self, name):
        path = self.downloads / f"{name}.csv"
        path.unlink(missing_ok=True)
        self.run("document.getElementById('explained').open = true")
        self.click(f"[data-key='{name} csv']")
        wait_for(lambda: path.exists() and path.stat().st_size)
        return path

    def complaints(self):
        """The console's errors and warnings since the last call, and those that the page shows."""
        entries = self.driver.get_log("browser")
        logged = [entry["message"] for entry in entries if entry["level"] in ("SEVERE", "WARNING")]
        return logged + self.texts("#faults p")

    def requests(self):
        """The addresses asked for since the last call, apart from data held in the page."""
        events = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        addresses = [one["request"]["url"] for one in sent]
        return [url for url in addresses if not url.startswith(("data:", "blob:", "chrome:"))]
