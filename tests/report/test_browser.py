"""The page in a real browser. What it should show is worked out with the public functions."""

import io
import json
import shlex
import shutil
import signal
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys

import symbench as sb
from symbench.harness.cluster.pending import plan_rows
from symbench.harness.cluster.sink import Sink
from symbench.harness.suite.plan import planned
from symbench.report.cells import cells
from symbench.report.charts import Chart, Panel
from symbench.report.looks import every_method, styles
from symbench.report.page import encoding
from symbench.results.analysis.study import Study
from symbench.results.store.clients import new_client
from symbench.results.store.plans import renew_plan
from symbench.results.store.writer import StoreWriter
from tests.browser import LAPTOP, PHONE
from tests.processes import wait_for
from tests.results.analysis import test_by_measure as by_measure
from tests.results.analysis import test_outside as outside
from tests.stores import record, store

# In one group, so that one process starts the browser and the server.
pytestmark = [pytest.mark.long, pytest.mark.xdist_group("page")]
HOSTILE = '=1+1,"</script><img src=x onerror=alert(1)>$$x$$@{y}'
SEED = 2**60 + 1
IS_FOCUS_IN_SIGHT = """
    const node = document.activeElement, box = node.getBoundingClientRect();
    const top = document.elementFromPoint(box.x + 3, box.y + box.height / 2);
    return node.contains(top) || Boolean(top?.contains(node))"""


def printed(frame):
    headings, rows, _ = cells(frame)
    columns = {heading: [row[place] for row in rows] for place, heading in enumerate(headings)}
    return {name.replace(" ", "_"): column for name, column in columns.items() if any(column)}


def assert_shows(browser, results, query="seed >= 0", tolerance=1e-6, measure="seconds"):
    work = sb.to_target(results, tolerance, ladder=True).query(query)
    ranks = sb.ranking(work, measure)
    assert browser.text("#headline") == ranks.attrs["sentences"][0]
    assert browser.table("ranking") == printed(ranks)
    assert browser.table("effects") == printed(sb.effects(work, measure))
    assert not browser.text("#held")
    drawn = browser.curves("profiles", 2)
    profile = sb.data_profile(work[work["target"] == tolerance], measure)
    assert set(drawn) == set(ranks["method"])
    colours = {
        name: own["color"] for name, own in styles(every_method(Study.of(results).methods)).items()
    }
    for method, steps in profile.groupby("method"):
        assert drawn[method]["x"][:-2:2] == pytest.approx(steps["budget"].tolist(), rel=1e-3)
        assert drawn[method]["y"][:-2:2] == pytest.approx(steps["solved"].tolist(), abs=1e-3)
        assert drawn[method]["colour"] == colours[method]


def test_the_verdict_follows_the_controls_and_the_address_holds_them(browser, address, varied):
    browser.open(address)
    assert_shows(browser, varied)
    assert browser.text("#headline").startswith("SRE leads")
    browser.press("#target", *[Keys.RIGHT] * 4)
    assert_shows(browser, varied, tolerance=1e-10)
    assert browser.text("#headline").startswith("SRC leads")
    browser.click("#measure [value=evaluations]")
    browser.choose("problem", "bowl")
    if address.startswith("http"):
        assert_shows(browser, varied, "problem == 'bowl'", 1e-10, "evaluations")
    browser.choose("n", "20")
    assert set(browser.table("runs")["instance"]) == {"bowl n=20"}

    browser.open(browser.driver.current_url)
    if address.startswith("http"):
        assert_shows(browser, varied, "instance == 'bowl n=20'", 1e-10, "evaluations")
    else:
        assert "--only n=20 --measure evaluations --tolerance 1e-10" in browser.text("#held pre")
    assert browser.text("#convergence h3").startswith("bowl n=20")
    browser.click("#reset")
    assert_shows(browser, varied)
    browser.driver.back()
    wait_for(lambda: browser.text("#target-text") == "1e-10")


@pytest.mark.parametrize(
    "facet, value, query",
    [
        ("solver", "bb", "solver == 'bb'"),
        ("scheme", "SRE", "scheme == 'SRE'"),
        ("label", "", "variant == ''"),
    ],
)
def test_a_filter_of_methods(browser, address, varied, facet, value, query):
    browser.open(address).click(f"#{facet} summary")
    browser.click(f"#{facet} [value='{value}']")
    assert_shows(browser, varied, query)
    assert set(browser.table("runs")["method"]) == set(browser.table("ranking")["method"])


def test_a_file_says_which_selection_it_cannot_rank(browser, offline, served, varied, lab):
    view = "#problem=bowl&scheme=SRC&scheme=CayleyE"
    assert_shows(browser.open(served + view), varied, "problem == 'bowl' and scheme != 'SRE'")
    assert_shows(browser.open(f"{offline}#scheme=SRC&scheme=CayleyE"), varied, "scheme != 'SRE'")
    browser.open(offline + view)
    assert "does not hold the verdict" in browser.text("#headline")
    assert (browser.table("ranking"), browser.text("#methods-text")) == ({}, "")
    words = shlex.split(browser.text("#held pre"))
    ranked = lab.symbench("rank", varied.directory, *words[3:], "--format", "json").out()
    assert [(row["method"], row["problems"]) for row in json.loads(ranked)] == [
        ("SRC", 8),
        ("CayleyE", 8),
    ]


def test_a_view_that_the_store_lacks(browser, address):
    browser.open(f"{address}#problem=gone&target=7&measure=x&run=none&sort-runs=y&page-runs=-3")
    assert browser.text("#headline") == "No run passes these filters."
    assert (browser.table("ranking"), browser.texts("figure")) == ({}, [])
    assert browser.text("#run-title") == "The store has no run none."


def test_curves_hide_zoom_and_name_themselves(browser, offline):
    browser.open(offline).click("#instance-legend [data-key=SRC]")
    assert "SRC" not in browser.open(browser.driver.current_url).curves("profiles")
    curve = browser.curves("convergence", 1)["CayleyE"]
    tooltip = browser.tooltip_at("convergence", 1, curve["x"][40], curve["y"][40])
    assert f"CayleyEseconds: {curve['x'][40]:g}" in tooltip

    span = f"const r = {browser.plot('convergence', 1)}.model.x_range; return r.end - r.start"
    whole = browser.run(span)
    drag = browser.point_at("convergence", 1, curve["x"][20], curve["y"][20]).click_and_hold()
    drag.move_by_offset(20, 20).move_by_offset(20, 20).release().perform()
    wait_for(lambda: browser.run(span) < whole / 3)
    browser.choose("instance", "ridge n=10")
    wait_for(lambda: browser.run(span) > whole / 2)
    browser.click("#instance-legend [data-key=' all']")
    browser.click("#instance-legend [data-key=' all']")
    assert browser.curves("convergence") == {}


def test_tables_sort_and_download_every_digit(browser, address, varied):
    browser.open(f"{address}#problem=bowl")
    for _ in range(2):
        browser.click("[data-key='runs sort seconds']")
    slowest = varied.runs.query("problem == 'bowl'").sort_values("seconds", ascending=False)
    assert browser.table("runs")["run_id"] == slowest["run_id"].tolist()[:20]
    saved = pd.read_csv(browser.download("runs"), dtype=str)
    assert list(map(float, saved["seconds"])) == slowest["seconds"].tolist()
    browser.click("[data-key='runs Next']")
    assert browser.table("runs")["run_id"] == slowest["run_id"].tolist()[20:]

    ranks = sb.ranking(sb.to_target(varied, problem="bowl", ladder=True))
    expected = pd.read_csv(io.StringIO(sb.format_table(ranks, "csv")))
    saved = pd.read_csv(browser.download("ranking"))
    pd.testing.assert_frame_equal(saved, expected, check_dtype=False, check_exact=True)


def test_by_keyboard_alone(browser, offline):
    def press(*keys):
        ActionChains(browser.driver).send_keys(*keys).perform()
        return browser.settle().run("return document.activeElement.dataset.key")

    browser.open(offline)
    press(Keys.TAB, Keys.DOWN, Keys.TAB, Keys.TAB, Keys.TAB, Keys.ENTER, Keys.TAB)
    assert press(Keys.SPACE) == "value CayleyE"
    assert press(Keys.ESCAPE) == "list summary"
    assert browser.driver.current_url.endswith("#problem=bowl&scheme=CayleyE")
    browser.press("#runs td button", Keys.ENTER)
    assert browser.text("#run-title") == "CayleyE on bowl n=10, seed 0"
    assert press(Keys.ESCAPE).startswith("open ")
    assert not browser.find("#run").is_displayed()


@pytest.mark.parametrize("form", ["offline", "served"])
def test_names_and_errors_stay_text(browser, lab, form):
    names = dict.fromkeys(
        ["problem", "instance", "label", "suite", "metric", "retraction"], HOSTILE
    )
    runs = [record(s, seed, t, **names) for s, t in (("SRE", 1), (HOSTILE, 3)) for seed in range(3)]
    error = f"{HOSTILE}\nsecond line"
    runs.append(record("SRE", SEED, status="error", error=error, options='{"<b>": "<i>"}', **names))
    results = store(lab.folder / "store", runs)
    served = form == "served"
    browser.open(lab.serve("store").address if served else sb.write_report(results).as_uri())
    method = f"{HOSTILE} [{HOSTILE}]"
    assert browser.text("#title") == HOSTILE
    assert method in browser.table("ranking")["method"]
    end = browser.curves("convergence")[method]["y"][-1]
    assert method in browser.tooltip_at("convergence", 0, 3, end)
    assert f"'{method}" in pd.read_csv(browser.download("ranking"))["method"].tolist()

    browser.choose("status", "failed or diverged")
    assert pd.read_csv(browser.download("runs"))["seed"].tolist() == [SEED]
    browser.click("#runs td button")
    assert browser.text("#run pre") == error
    assert "<b><i>" in browser.text("#run dl")
    assert browser.texts("img, #run b") == []


def test_the_demo_on_a_phone(browser, demo, lab):
    browser.resize(PHONE)
    browser.open(f"{lab.serve(demo.directory).address}#problem=wave")
    assert browser.run("return document.documentElement.scrollWidth") == PHONE[0]
    assert browser.find("#headline").location["y"] < PHONE[1] / 2
    assert "svd-like" in browser.curves("reduction")
    assert "does not hold" in browser.table("paper")["verdict"]
    browser.click("#controls summary")
    browser.choose("problem", "spsd")
    assert browser.curves("sizes")["SRE"]["x"] == [50, 100]
    browser.click("#runs td button")
    for name in ("max_iterations", "eigenvalue_error", "numpy", "fingerprint"):
        assert name in browser.texts("#run dt")


@pytest.mark.filterwarnings("ignore::symbench.SymbenchWarning")
def test_a_store_of_the_first_release(browser, tmp_path):
    results = sb.load(Path(__file__).parents[1] / "results" / "store" / "format-1")
    browser.open(sb.write_report(results, tmp_path / "report.html").as_uri())
    assert browser.table("ranking") == printed(sb.ranking(results))
    assert "are stale" in browser.text("#cautions")
    browser.click("#runs td button")
    assert "fingerprint" in browser.texts("#run dt")


def test_the_page_follows_a_running_suite(browser, lab, study):
    store(study.store, [])
    browser.open(lab.serve(study.store).address)
    assert browser.find("#empty").is_displayed()
    browser.run("window.isSamePage = true")
    study.hold()
    client = lab.begin("run", "suite.toml", "--workers", 1)
    wait_for(lambda: "2 done, 1 running, 0 failed, 2 waiting" in browser.text("#live"))
    wait_for(lambda: browser.table("runs").get("seed") == ["0", "1"])
    wait_for(lambda: "SRE, seed 2" in browser.text("#live li"))
    assert "2/5 runs stored, 1 worker, about" in browser.text("#live")
    study.release()
    lab.finish(client)
    wait_for(lambda: "5 done, 0 running, 0 failed, 0 waiting. No suite" in browser.text("#live"))
    wait_for(lambda: "5 problems" in browser.text("#headline"))
    assert browser.settle().run("return window.isSamePage")
    assert browser.text("#cautions") == ""


def test_the_page_says_when_its_server_is_gone(browser, lab, varied):
    server = lab.serve(varied.directory)
    browser.open(server.address)
    server.terminate()
    lab.finish(server)
    wait_for(lambda: "does not answer" in browser.text("#faults"))
    browser.choose("problem", "ridge")
    assert "waiting" in browser.find("#ranking").get_attribute("class")
    browser.driver.get("about:blank")
    assert all("ERR_CONNECTION" in line for line in browser.complaints())


def test_the_tuned_switch_and_the_methods_paragraph(browser, tmp_path):
    runs = [record("SRC", seed, 2.0) for seed in range(4)]
    for rho in (1, 3):
        runs += [record("SRE", seed, rho, options=f'{{"rho": {rho}}}') for seed in range(4)]
    results = store(tmp_path, runs)
    browser.open(sb.write_report(results).as_uri())
    assert len(browser.table("ranking")["method"]) == 3
    assert browser.curves("sweeps")["SRE"]["x"] == [1, 3]
    browser.click("#tuned")
    assert browser.table("ranking") == printed(sb.ranking(results, tuned=True))
    assert "chosen on half of the seeds" in browser.text("#methods-text")
    assert browser.text("#methods-commands").endswith("--measure seconds --tuned")


def test_targets_on_a_models_error(browser, tmp_path):
    results = by_measure.study(tmp_path)
    browser.open(sb.write_report(results).as_uri()).click("#measure [value=iterations]")
    assert "--by state_error" in browser.text("#ranking .note")
    browser.choose("by", "state_error")
    assert browser.table("ranking") == printed(sb.ranking(results, "iterations", by="state_error"))
    assert browser.curves("convergence", 1)["SRE"]["y"] == by_measure.ERRORS["SRE"]


def swept(folder, seeds):
    runs = [record("mine", seed, 2.0, solver="black-box") for seed in range(seeds)]
    for rho in (1, 3):
        runs += [record("SRE", seed, rho, options=f'{{"rho": {rho}}}') for seed in range(seeds)]
    return sb.write_report(store(folder, runs)).as_uri()


def test_a_refused_tuning_is_not_described(browser, tmp_path):
    browser.open(f"{swept(tmp_path, 1)}#tuned=yes")
    assert browser.text("#headline").startswith("Tuning needs at least two seeds")
    assert not browser.find("#methods-part").is_displayed()


def test_a_sweep_shares_no_look_with_the_profiles_and_is_not_called_unswept(browser, tmp_path):
    browser.open(swept(tmp_path, 4))
    curves = [*browser.curves("profiles").items(), *browser.curves("sweeps").items()]
    looks = {(name, curve["colour"], tuple(curve["dash"])) for name, curve in curves}
    assert len(looks) == len({look[1:] for look in looks}) == len(dict(curves)) == 4
    browser.click("#tuned")
    assert browser.curves("sweeps")["SRE"]["x"] == [1, 3]
    assert "No option is swept" not in browser.text("#sweeps")


def test_head_to_head(browser, address, varied):
    browser.open(address)
    assert browser.find("#rival").get_attribute("value") == "SRE"
    browser.choose("mine", "SRE")
    browser.choose("rival", "SRC")
    drawn = browser.run(
        "return [...document.querySelectorAll('#versus [data-ratio]')].map(n => +n.dataset.ratio)"
    )
    lines = sb.figure(varied, "versus", pair=("SRE", "SRC")).axes[0].lines[1:]
    assert drawn == pytest.approx(sorted(y for line in lines for y in line.get_ydata()), rel=1e-3)
    browser.open(f"{address}#target=1e-10&mine=SRE&rival=SRC")
    assert "failed" not in browser.text("#versus")
    words, mark = browser.find("#versus text"), browser.find("#versus [data-ratio=Infinity] path")
    assert words.text == "SRE missed the target"
    assert words.rect["y"] + words.rect["height"] < mark.rect["y"]


def test_back_skips_no_view_and_copy_gives_a_sign(browser, offline):
    browser.open(offline).press("#target", Keys.RIGHT)
    browser.choose("problem", "bowl")
    browser.press("#target", Keys.RIGHT)
    browser.driver.back()
    wait_for(lambda: browser.text("#summary") == "Only problem bowl; target 1e-7, time")
    assert browser.find("#target").accessible_name == "Target accuracy"
    browser.open(offline).click("#copy")
    wait_for(lambda: browser.text("#copied"))


def test_a_phone_names_the_filters_and_keeps_each_button_beside_its_word(browser, offline):
    browser.resize(PHONE)
    browser.open(f"{offline}#problem=ridge&scheme=SRE&scheme=SRC")
    assert "Only problem ridge, scheme SRC or SRE" in browser.find("#controls > summary").text
    browser.click("#controls summary")
    script = "return [...byId('measure').children].map(n => n.getClientRects().length)"
    assert browser.run(script) == [1] * 5


def test_the_methods_paragraph_describes_the_ranking_and_its_commands_repeat_it(browser, demo, lab):
    shutil.copytree(demo.directory, lab.folder / "results" / "demo")
    browser.open(f"{lab.serve('results/demo').address}#measure=evaluations&target=1e-4")
    assert "We ran 6 methods on 18 problems" in browser.text("#methods-text")
    *runs, rank = (shlex.split(line)[1:] for line in browser.text("#methods-commands").splitlines())
    assert [" 0 to do" in lab.symbench(*words).err() for words in runs] == [True]
    ranks = pd.read_csv(io.StringIO(lab.symbench(*rank, "--format", "csv").out()))
    assert browser.table("ranking") == printed(ranks)


@pytest.mark.filterwarnings("ignore::symbench.SymbenchWarning")
@pytest.mark.parametrize("form", ["offline", "served"])
def test_a_pack_against_another_from_other_hardware(browser, lab, form):
    theirs = outside.packed(lab.folder / "old", outside.runs_of(outside.THEIRS, hardware="B"))
    ours = outside.packed(lab.folder / "mine", outside.runs_of([outside.MINE]))
    if form == "offline":
        browser.open(sb.write_report(ours, against=theirs).as_uri())
    else:
        browser.open(lab.serve(shutil.make_archive(ours, "zip", ours), "--against", "old").address)
    assert browser.table("ranking") == printed(sb.ranking(ours, against=theirs))
    assert "seconds" not in browser.text("#measure") and "other hardware" in browser.text(
        "#no-times"
    )
    assert "Those marked [old] come from the pack old" in browser.text("#methods-text")
    assert browser.text("#methods-commands").endswith("--measure products --against old")
    assert {"SRE", "SRE [old]"} <= set(browser.curves("convergence"))
    browser.click("#runs td button")
    assert "fingerprint" in browser.texts("#run dt")


def test_live_counts_are_those_of_the_chosen_runs_and_an_edit_is_noticed(browser, lab):
    plugin = lab.folder / "mine.py"
    plugin.write_text("import symbench as sb\nsb.register_method('stay')(lambda task: task.start)")
    problems = [{"kind": "nearest", "n": [9, 10], "k": 1}]
    suite = {"plugins": str(plugin), "schemes": ["SRE", "stay"], "problems": problems}
    with planned(suite) as plan:
        writer = StoreWriter(lab.folder / "store")
        sink, runs = Sink(plan, writer), [run for run in plan.runs() if run.method.scheme == "stay"]
        renew_plan(writer.directory, plan.title, plan_rows(plan, writer.directory))
        browser.open(lab.serve("store", "--only", "scheme=stay").address)
        assert "0 done, 0 running, 0 failed, 2 waiting" in browser.text("#live")
        assert browser.text("#cautions").startswith("Not all that is selected has results yet")
        for run in sorted(runs, key=lambda run: -run.case.problem.n):
            sink.add(run, record())
            sink.flush()
            wait_for(lambda: run.case.label in browser.texts("#instance option"))  # noqa: B023
    assert browser.settle().find("#instance").get_attribute("value") == "nearest n=10 k=1"
    browser.open(browser.driver.current_url)
    wait_for(lambda: browser.find("#instance").get_attribute("value") == "nearest n=10 k=1")
    plugin.write_text(plugin.read_text().replace("task.start", "1 * task.start"))
    wait_for(lambda: "0 done, 0 running, 0 failed, 2 stale, 0 waiting" in browser.text("#live"))
    wait_for(lambda: "Some runs in store are stale: mine.py has" in browser.text("#cautions"))
    new_client(writer.directory).claim({run.id for run in runs})
    wait_for(lambda: "0 done, 0 running, 0 failed, 2 waiting" in browser.text("#live"))


def test_the_demos_file_has_a_verdict_for_each_pair_of_schemes(browser, demo, tmp_path):
    page = sb.write_report(demo, tmp_path / "report.html").as_uri()
    browser.open(page)
    for pair in combinations(["CayleyC", "CayleyE", "QGeoC", "QGeoE", "SRC", "SRE"], 2):
        browser.run("navigate({scheme: arguments[0]})", pair)
        assert set(browser.settle().table("ranking")["method"]) == set(pair)


@pytest.fixture(scope="session")
def tutorial_pack(made_once):
    """The tutorial's retraction on a part of its problems, packed against the reference."""

    def make(folder):
        folder.mkdir()
        tutorial = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
        plugin = tutorial.split("<!-- file: mine.py -->\n```python\n")[1].split("```")[0]
        (folder / "mine.py").write_text(plugin)
        suite = folder / "study.toml"
        suite.write_text('include = "standard-quick"\nplugins = "mine.py"\nschemes = "DampedE"')
        only = {"problem": ["huber", "squeezed", "brockett", "lattice"]}
        sb.run(suite, folder / "store", only=only, workers=1, progress=False)
        shutil.unpack_archive(
            sb.pack(folder / "store", folder / "p.zip", against="reference"), folder / "p"
        )

    return made_once("tutorial", make) / "p"


@pytest.mark.parametrize("size", [LAPTOP, PHONE])
def test_a_referee_goes_through_the_tutorials_pack(browser, tutorial_pack, size):
    def pair():
        return [browser.find(f"#{name}").get_attribute("value") for name in ("mine", "rival")]

    browser.resize(size)
    browser.open((tutorial_pack / "report.html").as_uri())
    assert browser.run("return document.documentElement.scrollWidth") <= size[0]
    assert browser.text("#headline").startswith("DampedE needs")
    assert "leaves out the time of the retraction" in browser.text("#explanation")
    assert browser.texts("#ranking-plot .own")[0] == "DampedE"
    assert len(browser.texts("#notes p")) <= 3 and not browser.find("#ranking").is_displayed()
    assert "--out rerun" in browser.text("#methods-commands")
    curves = browser.curves("profiles")
    assert list(curves)[-1] == "DampedE"  # It is drawn last.
    assert curves["DampedE"]["width"] > 1.5 * curves["SRE [0.4]"]["width"]

    assert pair()[0] == "DampedE" and pair()[1] in ("CayleyE [0.4]", "QGeoE [0.4]", "SRE [0.4]")
    assert len(browser.texts("#rival option")) == 18
    browser.choose("rival", "SRG [0.5]")  # It ran only one of the problems.
    browser.choose("instance", instance := browser.texts("#instance option")[2])
    if size == PHONE:
        browser.click("#controls summary")
    browser.press("#target", Keys.LEFT)
    for _ in range(8):
        ActionChains(browser.driver).send_keys(Keys.TAB).perform()
        assert browser.run(IS_FOCUS_IN_SIGHT)
    for _ in range(2):
        assert pair() == ["DampedE", "SRG [0.5]"]
        assert browser.find("#instance").get_attribute("value") == instance
        browser.open(browser.driver.current_url)


def test_a_nearly_constant_curve_keeps_its_shape():
    y = 3e-7 * (1 + 1e-4 * np.sin(np.arange(100.0)))
    chart = Chart("", [Panel([("SRE", np.arange(100.0), y)], "time", "energy")], [])
    sent = encoding.drawn(lambda: chart)[0]["panels"][0]["curves"][0]["y"]
    assert np.abs(sent - y).max() < np.ptp(y) / 100


def test_a_suspended_server_is_noticed_wherever_one_has_scrolled(browser, lab, varied):
    server = lab.serve(varied.directory)
    browser.open(server.address).run("scrollTo(0, 2000)")
    server.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: "does not answer" in browser.text("#faults"))
        top = browser.run("return byId('faults').getBoundingClientRect().top")
        assert 0 <= top < LAPTOP[1] and not browser.text("#live")
    finally:
        server.send_signal(signal.SIGCONT)
    wait_for(lambda: not browser.text("#faults"))
