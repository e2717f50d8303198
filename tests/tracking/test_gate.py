"""``symbench regressions``, with the real git and asv."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.processes import EVENT_SECONDS, wait_for
from tests.tracking.studies import (
    BAD,
    GOOD,
    PLUGIN,
    SUITE,
    benchmarks,
    commit,
    contents,
    git,
    installed,
    new_study,
    write,
)

ROOT = Path(__file__).parents[2]
GATE = "regressions", "HEAD~1", "HEAD", "--counts-only"
HOOK = """import json, subprocess, sys
sys.path.insert(0, {root!r})
from tests.tracking.studies import contents

before = contents({watched!r})
done = subprocess.run({command!r}, capture_output=True, text=True)
after = contents({watched!r})
changed = [name for name in before | after if before.get(name) != after.get(name)]
with open({report!r}, "w") as report:
    json.dump([done.returncode, done.stdout + done.stderr, changed], report)
"""
PROJECT = """[build-system]
requires = ["hatchling", "hatch-vcs"]
build-backend = "hatchling.build"
[project]
name = "mine"
dynamic = ["version"]
entry-points."symbench.plugins".mine = "mine.{module}"
[tool.hatch.version]
source = "vcs"
"""


@pytest.fixture
def tree(lab):
    """A study whose last commit has lost its target."""
    tree = new_study(lab.folder / "work" / "study")
    commit(tree, {})
    commit(tree, {"tuning.py": BAD})
    return tree


def from_hook(lab, tree, hook, *command):
    """Have git run Python from a hook. Returns its exit code, its output and the files changed."""
    script, report = lab.folder / "hook.py", lab.folder / "report.json"
    places = {"root": str(ROOT), "watched": str(tree.parent), "report": str(report)}
    script.write_text(HOOK.format(command=[sys.executable, *command], **places))
    line = shlex.join([sys.executable, str(script)])
    hooks = tree / git(tree, "rev-parse", "--git-path", "hooks")
    write(hooks, {hook: f"#!/bin/sh\n{line}\n"})
    (hooks / hook).chmod(0o755)
    write(tree, {"staged": "one", "problems.py": "# An edit.\n"})
    git(tree, "add", "staged")
    if hook == "pre-commit":
        git(tree, "commit", "--message=edits", "problems.py")
        assert git(tree, "show", "--name-only", "--format=", "HEAD") == "problems.py"
    elif hook == "pre-push":
        git(lab.folder, "init", "--bare", "remote")
        git(tree, "push", lab.folder / "remote", "HEAD")
    else:
        git(tree, "rebase", "--autostash", "--exec", line, "HEAD~1")
    assert (tree / "problems.py").read_text() == "# An edit.\n"
    assert "A  staged" in git(tree, "status", "--short")
    assert git(tree, "branch", "--show-current")
    return json.loads(report.read_text())


@pytest.mark.long
@pytest.mark.parametrize("is_linked", [False, True], ids=["clone", "worktree"])
@pytest.mark.parametrize("hook", ["pre-commit", "pre-push", "rebase-exec"])
def test_in_a_hook_it_gives_its_verdict_and_changes_no_file(lab, tree, hook, is_linked):
    if is_linked:
        git(tree, "worktree", "add", "../linked")
        tree = tree.with_name("linked")
    code, output, changed = from_hook(lab, tree, hook, "-m", "symbench", *GATE)
    assert (code, changed) == (1, []), output
    assert "target no longer reached" in output


@pytest.mark.long
def test_plain_asv_in_a_hook_writes_only_its_own_folder(lab, tree, monkeypatch):
    monkeypatch.setenv("HOME", str(lab.folder))
    lab.finish(lab.start("-m", "asv", "machine", "--yes", cwd=tree, fresh=True))
    git(tree, "worktree", "add", "../linked")
    tree = tree.with_name("linked")
    code, output, changed = from_hook(lab, tree, "pre-commit", "-m", "asv", "run", "HEAD~1^!")
    assert code == 0, output
    assert re.search(r"nearest n=6 k=1 +\d\d\b", output)
    assert [name for name in changed if not Path(name).is_relative_to(tree / ".asv")] == []


@pytest.mark.long
@pytest.mark.parametrize("event", ["pull request", "push"])
def test_the_manuals_lines_for_ci_find_a_loss_before_the_last_commit(tree, event):
    manual = (ROOT / "docs" / "tracking.md").read_text("utf-8")
    lines = re.search(r"### In CI.*?```sh\n(.*?)```", manual, re.S)[1]
    good = git(tree, "rev-parse", "HEAD~1")
    pushed = commit(tree, {"notes": "A later commit."})
    git(tree, "update-ref", "refs/remotes/origin/main", pushed if event == "push" else good)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = {"BASE": "origin/main", "BEFORE": good if event == "push" else "", "PATH": path}
    assert (
        subprocess.run(["sh", "-ec", lines], cwd=tree, env=os.environ | variables).returncode == 1
    )
    assert "| target no longer reached" in (tree / "regressions.md").read_text()


@pytest.mark.long
def test_it_never_passes_for_want_of_a_comparison(lab, tree):
    assert "same commit" in lab.symbench("regressions", "main", "HEAD", cwd=tree, code=2).err()
    commit(tree, {"notes": "Both commits miss the target."})
    assert "nothing was compared" in lab.symbench(*GATE, cwd=tree, code=2).err()


@pytest.mark.long
def test_asv_gives_its_own_message(lab, tree):
    write(tree, {"asv.conf.json": '{"version": 1}'})
    assert "No repo specified" in lab.symbench(*GATE, cwd=tree, code=2).err()


def noting(lab, expression):
    """A plug-in that notes a value whenever it is imported."""
    note = f"print({expression}, file=open({str(lab.folder / 'noted')!r}, 'a'))\n"
    return {"plugin.py": f"{PLUGIN}import sys, toolz\n{note}"}


@pytest.mark.long
def test_the_running_python_measures_whatever_else_is_around(lab, tree):
    requirements = {"pyproject.toml": '[build-system]\nrequires = ["toolz==0.12.1"]\n'}
    commit(
        tree, noting(lab, "sys.executable, toolz.__version__") | requirements | {"tuning.py": GOOD}
    )
    commit(tree, {"notes": ""})
    python, scratch = "bin/python{}.{}".format(*sys.version_info), lab.folder / ("long" * 30)
    write(lab.folder, {python: "#!/bin/sh\nexit 127\n"})
    (lab.folder / python).chmod(0o755)
    scratch.mkdir()
    path = f"{lab.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
    lab.symbench(*GATE, cwd=tree, env={"PATH": path, "TMPDIR": str(scratch)})
    noted = set((lab.folder / "noted").read_text().splitlines())
    assert noted == {f"{sys.executable} {version('toolz')}"}
    assert list(scratch.iterdir()) == []


@pytest.mark.long
def test_a_thread_that_a_plugin_starts_survives_an_old_request_to_fork(lab, tree):
    conf = (tree / "asv.conf.json").read_text().replace("{", '{"launch_method": "forkserver",', 1)
    pool = "import concurrent.futures as c\npool = c.ThreadPoolExecutor(1)\npool.submit(int)\n"
    plugin = pool + PLUGIN.replace(
        "current = trial", "current = pool.submit(lambda: trial).result(20)"
    )
    commit(tree, {"asv.conf.json": conf, "plugin.py": plugin, "tuning.py": GOOD})
    commit(tree, {"notes": ""})
    assert "No regression in 1 " in lab.symbench(*GATE, cwd=tree).err()


@pytest.mark.long
def test_times_stand_in_where_valgrind_cannot_run(lab, tree):
    tracked = benchmarks("track_instructions", "track_instructions_cost", "time_step")
    tracked += "track_nearby_evaluations = _all['track_nearby_evaluations']\n"
    commit(tree, {"benchmarks/study.py": tracked, "tuning.py": GOOD})
    commit(
        tree, {"plugin.py": PLUGIN.replace("current = trial", "current = trial; sum(range(10**5))")}
    )
    write(lab.folder, {"bin/valgrind": "#!/bin/sh\nulimit -c 0\nkill -ILL $$\n"})
    (lab.folder / "bin/valgrind").chmod(0o755)
    path = f"{lab.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
    process = lab.finish(lab.begin(*GATE, cwd=tree, env={"PATH": path}), 1)
    assert process.err().count("Valgrind cannot run this Python: Illegal instruction") == 1
    assert "slower" in process.out()


@pytest.mark.long
def test_a_signal_leaves_no_process_and_no_export(lab, tree, tmp_path_factory):
    waiting = f"open({str(lab.folder / 'begun')!r}, 'w'); __import__('time').sleep(600)"
    commit(tree, {"plugin.py": PLUGIN.replace("current = trial", waiting)})
    before, scratch = contents(tree), tmp_path_factory.mktemp("t")
    process = lab.begin(*GATE, cwd=tree, env={"TMPDIR": str(scratch)})
    wait_for((lab.folder / "begun").exists)
    process.send_signal(signal.SIGTERM)
    assert process.wait(EVENT_SECONDS) > 1
    wait_for(lambda: not lab.alive())
    assert (list(scratch.iterdir()), contents(tree)) == ([], before)


@pytest.mark.asv
def test_a_matrix_gets_an_environment_for_each_version(lab, tree):
    matrix = '"matrix": {"req": {"toolz": ["0.12.0", "0.12.1"]},'
    conf = (tree / "asv.conf.json").read_text().replace('"matrix": {', matrix)
    commit(tree, noting(lab, "toolz.__version__") | {"asv.conf.json": conf, "tuning.py": GOOD})
    commit(tree, {"tuning.py": BAD})
    assert lab.symbench(*GATE, cwd=tree, code=1).out().count("target no longer reached") == 2
    assert set((lab.folder / "noted").read_text().split()) == {"0.12.0", "0.12.1"}


@pytest.mark.asv
def test_a_package_with_a_version_from_git_and_a_helper_in_a_subfolder(lab):
    tree = lab.folder / "tree"
    new_study(tree / "study")
    write(tree, {"study/suite.toml": SUITE, "src/mine/__init__.py": ""})
    for name in ("plugin.py", "tuning.py"):
        (tree / "study" / name).unlink()
    for module, step, release in (("first", GOOD, "1.0"), ("second", BAD, "2.0")):
        (tree / "src/mine/first.py").unlink(missing_ok=True)
        check = f"from importlib.metadata import version\nassert version('mine') == {release!r}\n"
        files = {f"src/mine/{module}.py": check + PLUGIN, "lib/tuning.py": step}
        commit(tree, files | {"pyproject.toml": PROJECT.format(module=module)})
        git(tree, "tag", f"v{release}")
    write(lab.folder / "site", installed("mine", "mine.second", tree))
    path = [lab.folder / "site", tree / "src", tree / "lib", *sys.path]

    before, variables = contents(tree), {"PYTHONPATH": os.pathsep.join(map(str, path))}
    process = lab.symbench(*GATE, "--format", "markdown", cwd=tree / "study", env=variables, code=1)
    assert "| target no longer reached" in process.out()
    assert contents(tree) == before
