import os

import numpy as np
import pytest

import symbench as sb
from tests.browser import LAPTOP, Browser
from tests.processes import Lab
from tests.stores import record, store

FACTORS = {
    "SRE": ("euclidean", "sr"),
    "SRC": ("canonical", "sr"),
    "CayleyE": ("euclidean", "cayley"),
}


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    """Without Chromium these tests are skipped, except under .ci/run."""
    try:
        browser = Browser(tmp_path_factory.mktemp("downloads"))
    except FileNotFoundError as error:
        (pytest.fail if os.environ.get("SYMBENCH_NEEDS_BROWSER") else pytest.skip)(str(error))
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(chromium, lab):
    """No test may leave an error in the console, or have asked another host for anything.

    It takes the lab so that the page is closed before its server.
    """
    chromium.resize(LAPTOP)
    chromium.complaints(), chromium.requests()
    yield chromium
    complaints, requests = chromium.complaints(), chromium.requests()
    chromium.driver.get("about:blank")
    assert complaints == []
    assert [url for url in requests if not url.startswith(("file:", "http://127.0.0.1:"))] == []


def varied_runs():
    """Two kinds, one in two sizes. SRE starts fastest but stalls at 1e-8, and has variants."""
    rng = np.random.default_rng(0)
    methods = [("SRE", "bb", None), ("SRC", "bb", None), ("CayleyE", "bb", None)]
    methods += [("SRE", "cg", None), ("SRE", "bb", "v2")]
    for problem, n in (("bowl", 10), ("bowl", 20), ("ridge", 10)):
        for seed in range(4):
            for place, (scheme, solver, label) in enumerate(methods):
                steps = np.arange(int(20 * (place + 1) * rng.uniform(0.9, 1.1)))
                costs = np.maximum(1e-13 ** (steps / steps[-1]), 0 if place else 1e-8)
                names = {"problem": problem, "instance": f"{problem} n={n}", "n": n}
                names |= dict(zip(("metric", "retraction"), FACTORS[scheme], strict=True))
                seconds = len(steps) * rng.uniform(1, 1.2)
                yield record(scheme, seed, seconds, costs, solver=solver, label=label, **names)


@pytest.fixture(scope="session")
def varied(made_once):
    return sb.load(made_once("varied", lambda folder: store(folder, varied_runs())))


@pytest.fixture(scope="session")
def offline(varied, made_once):
    return made_once("varied.html", lambda path: sb.write_report(varied, path)).as_uri()


@pytest.fixture(scope="session")
def served(varied, tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("server"))
    yield lab.serve(varied.directory, fresh=True).address
    lab.close()


@pytest.fixture(params=["offline", "served"])
def address(request, chromium):
    return request.getfixturevalue(request.param)
