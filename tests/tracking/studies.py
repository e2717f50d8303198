"""Small studies in git repositories."""

import json
import os
import subprocess
from pathlib import Path

from symbench.harness.plugins.scaffold import scaffold

PLUGIN = """import symbench as sb
from tuning import STEP

@sb.register_solver("fixed")
def fixed(search, current):
    while trial := search.step(current, -current.gradient, STEP):
        yield trial, STEP
        current = trial
"""
SUITE = """schemes = "CayleyE"
solvers = "fixed"
options = { max_iterations = 60 }
problems = [{ kind = "nearest", n = 6, k = 1 }]
"""
GOOD, BAD = "STEP = 0.3\n", "STEP = 1e-9\n"
"""With the second, the solver no longer reaches its target."""
AUTHOR = {
    f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")
}


def benchmarks(*names):
    lines = [f"{name} = _all[{name!r}]\n" for name in names]
    return 'import symbench as sb\n_all = sb.asv_benchmarks("suite.toml")\n' + "".join(lines)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def git(folder, *words):
    command = ["git", "-c", "protocol.file.allow=always", *map(str, words)]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | AUTHOR, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def commit(folder, files):
    """Commit these files, in a repository that is made if need be, and return the hash."""
    write(folder, files)
    if not (folder / ".git").exists():
        git(folder, "init", "--initial-branch=main")
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "--message=a change")
    return git(folder, "rev-parse", "HEAD")


def new_study(folder):
    """A study as ``symbench new`` writes it, with one run whose evaluations alone are tracked."""
    scaffold(folder)
    files = {
        "plugin.py": PLUGIN,
        "tuning.py": GOOD,
        "suite.toml": f'plugins = "plugin.py"\n{SUITE}',
    }
    write(folder, files | {"benchmarks/study.py": benchmarks("track_nearby_evaluations")})
    return folder


def installed(name, entry_point, source):
    """The files by which pip records a package that it has installed from a folder."""
    files = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n",
        "entry_points.txt": f"[symbench.plugins]\n{name} = {entry_point}\n",
        "direct_url.json": json.dumps({"url": source.as_uri()}),
        "RECORD": f"{name}/__init__.py,,\n",
    }
    return {f"{name}-1.dist-info/{file}": text for file, text in files.items()}


def contents(folder):
    """Every file below a folder, git's own too, with its bytes and the time of its last change."""
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {str(path): (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
