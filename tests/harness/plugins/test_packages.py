"""A package as a plug-in: what travels, what counts as its code, and what a run records of it."""

import ast
import json
import os
import pickle
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import symbench as sb
from symbench import registry
from symbench.fingerprints.source import source_fingerprint
from symbench.harness import folders
from symbench.harness.cluster.connect import ClusterChoice
from symbench.harness.cluster.pending import find_pending, summary
from symbench.harness.cluster.progress import Reporter
from symbench.harness.cluster.run import _too_large_note, carry_out
from symbench.harness.cluster.sink import _packages_of
from symbench.harness.plugins.scaffold import scaffold
from symbench.harness.suite.plan import planned
from symbench.results.store.status import stale_note
from tests.report.test_pack import outcomes, repeated
from tests.stores import record, store, write_plan

METHODS = """
from importlib.resources import files
import symbench as sb
from .search import NAME

STEP = float(files(__package__).joinpath("step.txt").read_text())

@sb.register_retraction("mine", symbol="Mine")
def mine(X, Z):
    return sb.retract(X, STEP * Z, NAME)
"""
PROBLEMS = """
from pathlib import Path
import numpy as np
import symbench as sb

SCALE = float(Path(__file__).with_name("scale.txt").read_text())

@sb.register_problem("bowl")
class Bowl(sb.Problem):
    n: int = 2
    k: int = 1

    def build(self, seed):
        Path(__file__).with_name("trace.log").write_text("built")
        return sb.Instance(sb.TraceCost(SCALE * np.eye(4) + 0.1), sb.identity_point(2, 1))
"""
FILES = {
    "__init__.py": "from . import problems\nfrom .methods import mine\n__all__ = ['mine']\n",
    "methods.py": METHODS,
    "problems.py": PROBLEMS,
    "search.py": "NAME = 'sr'\n",
    "step.txt": "1",
    "scale.txt": "2",
}
SUITE = {"schemes": ["SRE", "MineE"], "problems": [{"kind": "bowl"}]}
BOTH, METHOD = {"SRE", "MineE"}, {"MineE"}


def append(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def install(tmp_path, monkeypatch, forget_components):
    """A function that makes a folder's package an installed plug-in, as pip install -e does."""
    names = []

    def install(folder, name):
        info = tmp_path / "site" / f"{name}-1.2.dist-info"
        append(info / "METADATA", f"Name: {name}\nVersion: 1.2\n")
        append(info / "entry_points.txt", f"[symbench.plugins]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(info.parent)
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setattr(registry, "_installed", False)
        names.append(name)

    yield install
    for module in [module for module in sys.modules if module.partition(".")[0] in names]:
        del sys.modules[module]


@pytest.fixture
def package(tmp_path, monkeypatch):
    for name, text in FILES.items():
        append(tmp_path / "src" / "pkg" / name, text)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "src" / "pkg"


@pytest.fixture
def imported(package):
    """A suite whose plug-in file imports the package."""
    append(package.with_name("plugin.py"), "import pkg\n")
    return SUITE | {"plugins": "src/plugin.py"}


def fingerprints(suite, only=None):
    with planned(suite, only) as plan:
        return {run.method.scheme: run.fingerprint(plan.core) for run in plan.runs()}


def staled_by(suite, path, text, only=None):
    before = fingerprints(suite, only)
    append(path, text)
    return {scheme for scheme, code in fingerprints(suite, only).items() if code != before[scheme]}


def test_an_edit_makes_stale_the_runs_that_use_the_file(package, install):
    install(package.parent, "pkg")
    for name, text, stale in [
        ("methods.py", "X = 1\n", METHOD),
        ("search.py", "X = 1\n", METHOD),
        ("step.txt", "0", BOTH),
        ("problems.py", "X = 1\n", BOTH),
        ("scale.txt", "0", BOTH),
        ("__init__.py", "X = 1\n", BOTH),
        ("tables/unnamed.csv", "1", BOTH),
        ("plots.py", "from . import methods\n", set()),
        ("methods.py", "# A comment\n", set()),
    ]:
        assert staled_by(SUITE, package / name, text) == stale, name


@pytest.mark.parametrize(
    "name, text",
    [
        ("problems.py", "def f():\n    from .methods import STEP\n"),
        ("problems.py", "def f():\n    import pkg.methods\n"),
        ("problems.py", "def f():\n    from pkg import mine\n    return mine\n"),
        ("problems.py", "import pkg\ndef f():\n    return pkg.methods.STEP\n"),
        ("problems.py", "from pkg import *\n"),
        ("problems.py", "from importlib import import_module\n"),
    ],
)
def test_a_method_counts_for_a_problem_that_imports_it(package, imported, name, text):
    append(package / name, text)
    assert staled_by(imported, package / "methods.py", "X = 1\n") == BOTH


def test_a_file_that_only_imports_a_package_counts_and_keeps_its_modules_apart(package, imported):
    assert staled_by(imported, package / "methods.py", "X = 1\n") == METHOD
    assert staled_by(imported, package.with_name("plugin.py"), "X = 1\n") == BOTH


def test_leftovers_do_not_count(package, imported):
    before = fingerprints(imported)
    for name in [
        *("step.txt~", ".step.txt.swp", "#step.txt#", "run.log", "__pycache__/a.nbi", "cache/a"),
        *("out/runs/a.parquet", "out/plans/a.parquet", "out/report.html", "fast.so"),
    ]:
        append(package / name, "x")
    (package / "loop").symlink_to(package.parent)
    (package / "broken").symlink_to("nowhere")
    assert fingerprints(imported) == before


def test_what_a_package_sets_up_counts_for_all_its_modules(package, imported):
    append(package / "__init__.py", "from . import settings\n")
    append(package / "settings.py", "import numpy as np\nfrom . import defaults\n")
    append(package / "defaults.py", "")
    assert staled_by(imported, package / "defaults.py", "X = 1\n") == BOTH


def test_each_module_of_a_long_chain_is_parsed_a_few_times(package, imported, monkeypatch):
    length, parse, parsed = 400, ast.parse, []
    for number in range(length):
        append(package.with_name(f"link_{number}.py"), f"def f():\n    import link_{number + 1}\n")
    append(package / "search.py", "import link_0\n")
    monkeypatch.setattr(ast, "parse", lambda text, *a, **k: parsed.append(text) or parse(text))
    assert staled_by(imported, package.with_name(f"link_{length - 1}.py"), "X = 1\n") == METHOD
    assert length <= sum("import link_" in text for text in parsed) <= 3 * length


@pytest.mark.long
def test_a_run_that_writes_among_the_data_is_told_where_to_write(package, imported):
    problems = package / "problems.py"
    problems.write_text(problems.read_text().replace("trace.log", "trace.txt"))
    with pytest.warns(sb.SymbenchWarning, match=r"pkg/trace\.txt changed while .* named cache"):
        sb.run(imported, workers=1, progress=False)


def test_an_unrelated_installed_package_does_not_count(package, install, tmp_path):
    append(tmp_path / "other.py", "import symbench as sb\nsb.register_retraction('O')(sb.retract)")
    install(package.parent, "pkg")
    suite = {"plugins": "other.py", "schemes": "OE", "problems": [{"kind": "sum-gate"}]}
    with planned(suite) as plan:
        assert [plugin.paths for plugin in plan.plugins] == [[tmp_path / "other.py"]]


WORKER = """
import pickle, sys
from symbench.harness.plugins import loading
list(loading.METHODS)  # Entry points may run before a plug-in arrives.
for plugin in pickle.load(sys.stdin.buffer):
    loading.install(plugin)
import pkg
assert loading.RETRACTIONS["mine"].component is pkg.mine
print(pkg.methods.STEP, pkg.problems.SCALE, pkg.__path__[0])
"""


def test_a_worker_uses_the_clients_data_and_not_its_own(package, install, tmp_path):
    install(package.parent, "pkg")
    with planned(SUITE) as plan:
        sent = pickle.dumps(plan.plugins)
    (package / "step.txt").write_text("5")
    (package / "scale.txt").write_text("5")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", WORKER], input=sent, env=environment)
    step, scale, folder = printed.decode().split()
    assert (step, scale) == ("1.0", "2.0")
    assert not Path(folder).exists()


def test_data_past_the_limit_counts_but_does_not_travel(package, imported, monkeypatch):
    monkeypatch.setattr(folders, "MAX_CARRIED_BYTES", 10)
    append(package / "big.bin", 20 * "x")
    assert staled_by(imported, package / "big.bin", "x") == BOTH
    with planned(imported) as plan:
        assert "leaves out pkg/big.bin." in _too_large_note(plan)
        contents = {name: file.content for name, file in plan.plugins[0].data.items()}
    assert contents == {"pkg/big.bin": None, "pkg/scale.txt": b"2", "pkg/step.txt": b"1"}


@pytest.mark.long
def test_runs_record_their_package_and_name_the_file_that_changed(package, install, tmp_path):
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@invalid"]
        return subprocess.check_output(["git", *identity, *words], cwd=package, text=True)

    def planned_summary(accept=False):
        with planned(SUITE) as plan:
            if accept:
                carry_out(plan, out, ClusterChoice(None, None, 1), True, Reporter(False))
            return summary(plan, find_pending(plan, out, False), False)

    install(package.parent, "pkg")
    git("init", "-q"), git("add", "."), git("commit", "-qm", "-"), git("tag", "-am-", "v1")
    out = tmp_path / "out"
    runs = sb.run(SUITE, out, workers=1, progress=False).runs
    expected = {"pkg": {"version": "1.2", "commit": git("rev-parse", "HEAD")[:12]}}
    assert [json.loads(text) for text in runs["packages"]] == [expected, expected]
    assert (package / "trace.log").exists()
    assert planned_summary().endswith("0 to do.")

    append(package / "search.py", "X = 1")
    assert "1 to do. 1 are stale (pkg/search.py has changed)" in planned_summary()
    assert stale_note(out) == "1 run is stale: pkg/search.py has changed."
    with pytest.warns(sb.SymbenchWarning, match=r"1 of the 2 .* pkg/search\.py has changed"):
        sb.table(out)
    planned_summary(accept=True)
    assert stale_note(out) == "1 run is stale: pkg/search.py has changed."
    (package / "scale.txt").unlink()
    assert stale_note(out) == "2 runs are stale: pkg/scale.txt and pkg/search.py have changed."
    shutil.rmtree(package)
    assert sb.status(out)["stale"].sum() == 1


@pytest.mark.long
@pytest.mark.filterwarnings("error::symbench.SymbenchWarning")
def test_a_pack_repeats_its_runs_where_the_package_is_not_installed(package, install, lab):
    install(package.parent, "pkg")
    Path("suite.toml").write_text('schemes = ["SRE", "MineE"]\nproblems = [{ kind = "bowl" }]')
    first = sb.run("suite.toml", workers=1, progress=False)
    shutil.unpack_archive(sb.pack(first), "unpacked")
    shutil.rmtree(package)
    assert repeated(lab, Path("unpacked").absolute()) == outcomes(first)
    assert set(sb.load("unpacked/rerun").runs["fingerprint"]) == set(first.runs["fingerprint"])


def test_a_package_outside_git_has_the_commit_that_pip_noted(package, install, tmp_path):
    install(package.parent, "pkg")
    with planned(SUITE) as plan:
        plugin = plan.plugins[0]
    assert _packages_of(plugin) == {"pkg": {"version": "1.2", "commit": None}}
    noted = json.dumps({"vcs_info": {"commit_id": "abc"}})
    append(tmp_path / "site" / "pkg-1.2.dist-info" / "direct_url.json", noted)
    assert _packages_of(plugin)["pkg"]["commit"] == "abc"


def test_a_plan_without_the_hashes_of_files_still_shows_an_edit(tmp_path):
    append(tmp_path / "mine.py", "X = 1\n")
    digest = source_fingerprint(["X = 1"])
    with planned({"problems": [{"kind": "sum-gate"}]}) as plan:
        code = f"{plan.core}+{digest}"
    out = store(tmp_path / "out", [record(fingerprint=code)]).directory
    run_id, files = sb.load(out).runs["run_id"][0], json.dumps({digest: ["../mine.py"]})
    write_plan(out, "s", [{"run_id": run_id, "fingerprint": code, "plugins": files}])
    assert stale_note(out) == ""
    append(tmp_path / "mine.py", "X = 2\n")
    assert stale_note(out) == "1 run is stale: mine.py has changed."


@pytest.mark.parametrize("as_package", [False, True])
def test_editing_the_templates_method_keeps_its_baselines(tmp_path, install, as_package):
    suite, methods, *_ = scaffold(tmp_path / "My Solver", package=as_package)
    if as_package:
        project = tomllib.loads(suite.with_name("pyproject.toml").read_text())["project"]
        assert project["name"] == "my-solver"
        install(suite.with_name("src"), *project["entry-points"]["symbench.plugins"].values())
    checks = sb.check(methods)
    assert set(checks["component"]) == {"retraction polar"} and set(checks["result"]) == {"ok"}
    only = {"problem": "oscillators"}
    assert len(fingerprints(suite, only)) == 8
    assert staled_by(suite, methods, "X = 1\n", only) == {"PolarC", "PolarE"}


@pytest.mark.parametrize(
    "name, matlab, message",
    [
        ("2026", False, "cannot import '2026'"),
        ("numpy", False, "another module is called numpy"),
        ("mine", True, "--matlab or --package"),
    ],
)
def test_a_package_that_could_not_work_is_not_written(tmp_path, name, matlab, message):
    with pytest.raises(sb.InputError, match=message):
        scaffold(tmp_path / name, matlab, package=True)
    assert not (tmp_path / name).exists()
