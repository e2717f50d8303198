"""Each commit is measured with its own code."""

import json
import sys
from importlib.metadata import entry_points
from types import ModuleType

import pytest

import symbench as sb
from symbench.tracking.checkout import Checkout, ForeignCodeError
from symbench.tracking.installing import install_commit
from symbench.tracking.launcher import RECORD
from tests.tracking.studies import PLUGIN, SUITE, installed, write


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """What asv would have made for a study in a subfolder, whose working tree differs."""
    tree = tmp_path / "tree"
    checkout = Checkout(tree / "study" / ".asv" / "env" / "one", tree)
    for top, step in ((tree, 1e-9), (checkout.folder, 0.3)):
        files = {"plugin.py": PLUGIN, "tuning.py": f"STEP = {step}"}
        write(top / "study", files | {"suite.toml": f'plugins = "plugin.py"\n{SUITE}'})
    (checkout.environment / RECORD).write_text(json.dumps({"tree": str(tree), "copies": []}))
    monkeypatch.setenv("ASV_ENV_DIR", str(checkout.environment))
    monkeypatch.setenv("ASV_CONF_DIR", str(tree / "study"))
    monkeypatch.setattr(sys, "argv", ["benchmark.py", "discover", "benchmarks"])
    return checkout


def test_a_commit_that_lacks_the_suite_is_an_error(checkout):
    (checkout.folder / "study" / "suite.toml").unlink()
    with pytest.raises(sb.InputError, match=r"has no suite\.toml"):
        sb.asv_benchmarks("suite.toml")


def test_a_plugin_from_the_working_tree_is_an_error(checkout):
    plugin = json.dumps(str(checkout.tree / "study" / "plugin.py"))
    write(checkout.folder, {"study/suite.toml": f"plugins = {plugin}\n{SUITE}"})
    with pytest.raises(ForeignCodeError, match=r"plugin\.py was loaded"):
        sb.asv_benchmarks("suite.toml")


def test_a_helper_from_elsewhere_may_not_stand_in_for_the_commits(checkout, tmp_path, monkeypatch):
    (tmp_path / "clone").mkdir()
    helper = (checkout.folder / "study" / "tuning.py").rename(tmp_path / "clone" / "tuning.py")
    monkeypatch.syspath_prepend(helper.parent)
    assert sb.asv_benchmarks("suite.toml")["time_step"].params[1] == ["CayleyE fixed"]
    write(checkout.folder, {"lib/tuning.py": ""})
    with pytest.raises(ForeignCodeError, match=r"tuning\.py was loaded"):
        sb.asv_benchmarks("suite.toml")


def test_a_module_that_a_run_loads_is_checked_too(checkout, monkeypatch):
    benchmark = sb.asv_benchmarks("suite.toml")["track_evaluations"]
    monkeypatch.setitem(sys.modules, "late", ModuleType("late"))
    sys.modules["late"].__file__ = str(checkout.tree / ".venv/lib/site-packages/late.py")
    benchmark.teardown()
    sys.modules["late"].__file__ = str(checkout.tree / "late.py")
    with pytest.raises(ForeignCodeError):
        benchmark.teardown()


def test_commits_with_different_methods_share_their_axes(checkout, monkeypatch):
    def methods(schemes):
        suite = SUITE.replace('"CayleyE"', schemes).replace('"fixed"', '"bb"')
        write(checkout.folder, {"study/suite.toml": suite})
        return sb.asv_benchmarks("suite.toml")["time_step"].params[1]

    assert methods('["CayleyE", "SRE"]') == ["CayleyE", "SRE"]
    monkeypatch.setattr(sys, "argv", ["benchmark.py", "run", "benchmarks"])
    assert methods('["QGeoE", "SRE"]') == ["CayleyE", "SRE"]
    with pytest.raises(sb.InputError, match="nothing is measured"):
        methods('"QGeoE"')


def test_the_hosts_copy_of_a_package_is_hidden_from_a_commit_without_it(
    checkout, tmp_path, monkeypatch
):
    host = tmp_path / "site-packages"
    write(host, installed("mine", "mine", checkout.tree) | {"mine/__init__.py": ""})
    monkeypatch.syspath_prepend(host)
    monkeypatch.syspath_prepend(checkout.tree / "lib")
    install_commit(checkout.environment, checkout.tree, "0" * 40, pytest.fail)
    folders = json.loads((checkout.environment / RECORD).read_text())["path"]
    assert str(checkout.folder / "lib") in folders
    assert str(checkout.tree / "lib") not in folders
    assert Checkout.current().copies == {str(host / "mine" / "__init__.py")}
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", folders)
        assert "mine" not in entry_points(group="symbench.plugins").names
