"""Making one of asv's environments import a commit's code. This runs in asv's process, the host.

The environment looks in its own packages, if asv's matrix names any. Then it looks in the commit's
packages, and last along the host's path, with the commit in place of the working tree.
"""

import json
import os
import re
import shutil
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from importlib.metadata import Distribution, distributions
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import symbench
from symbench.registry import ENTRY_POINT_GROUP
from symbench.toml import parse_toml

from .checkout import Checkout
from .launcher import RECORD

_PROJECT_FILES = ("pyproject.toml", "setup.cfg", "setup.py")

RunPython = Callable[[list[str]], object]
"""Runs the environment's Python with these arguments, and raises if that fails."""


def install_commit(environment: Path, tree: Path, commit: str, run_python: RunPython) -> None:
    """Make the commit that asv has checked out from the working ``tree`` importable."""
    checkout = Checkout(environment.resolve(), tree.resolve())
    around = [f for f in (Path.cwd(), *Path.cwd().parents) if f.is_relative_to(checkout.tree)]
    on_host = list(_installed_projects(checkout, around))
    projects = {checkout.counterpart(folder) for folder, _ in on_host}
    projects |= set(filter(_offers_plugins, map(checkout.counterpart, around or [checkout.tree])))

    folders = [_built(project, checkout, commit, run_python) for project in sorted(projects)]
    folders.append(_without_entry_points([package for _, package in on_host], environment))
    host_path = _host_path()
    files = [package.locate_file(file) for _, package in on_host for file in package.files or []]
    record = {
        "tree": str(checkout.tree),
        "copies": [os.path.realpath(str(file)) for file in files],
        "host_sites": site.getsitepackages(),
        "host_path": host_path,
        "path": [*map(str, folders), *(_in_commit(entry, checkout) for entry in host_path)],
    }
    (environment / RECORD).write_text(json.dumps(record))


def _installed_projects(
    checkout: Checkout, around: list[Path]
) -> Iterator[tuple[Path, Distribution]]:
    """The host's packages that come from this repository, each with its working folder.

    pip notes the folder that it installed. A wheel, or another clone, is known by its name.
    """
    by_name = {_project_name(folder): folder for folder in around}
    for package in distributions():
        name = _normalised(package.name or "")
        if name in ("", "symbench"):  # The symbench that measures is the same for each commit.
            continue
        url = urlsplit(json.loads(package.read_text("direct_url.json") or "{}").get("url", ""))
        source = Path(url2pathname(url.path)).resolve()
        if url.scheme == "file" and source.is_dir() and checkout.is_in_working_tree(source):
            yield source, package
        elif name in by_name:
            yield by_name[name], package


def _project_name(folder: Path) -> str:
    try:
        contents = parse_toml((folder / "pyproject.toml").read_text("utf-8"))
    except (OSError, ValueError):
        return ""
    return _normalised(contents.get("project", {}).get("name", ""))


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()


def _project_files(folder: Path) -> list[Path]:
    return [folder / name for name in _PROJECT_FILES if (folder / name).is_file()]


def _offers_plugins(folder: Path) -> bool:
    return any(ENTRY_POINT_GROUP.encode() in file.read_bytes() for file in _project_files(folder))


def _built(project: Path, checkout: Checkout, commit: str, run_python: RunPython) -> Path:
    """Install a project into a folder of its own, which is kept, since asv returns to a commit."""
    target = checkout.packages / commit / project.relative_to(checkout.folder) / "installed"
    if _project_files(project) and not target.exists():
        partial = target.with_name("partial")
        shutil.rmtree(partial, ignore_errors=True)
        run_python(["-m", "pip", "install", "--no-deps", "--target", str(partial), str(project)])
        partial.rename(target)
    return target


def _without_entry_points(packages: list[Distribution], environment: Path) -> Path:
    """Write empty namesakes of the host's packages, for a commit that lacks one of them.

    Only the first distribution of a name offers entry points.
    """
    folder = environment / "symbench-namesakes"
    shutil.rmtree(folder, ignore_errors=True)
    for name in {_normalised(package.name) for package in packages}:
        (info := folder / f"{name}-0.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 0\n")
    return folder


def _host_path() -> list[str]:
    """The host's sys.path without the standard library, and with symbench however it was found."""
    standard = Path(sysconfig.get_path("stdlib"))
    entries = [*sys.path, str(Path(symbench.__file__).parents[1])]
    return [entry for entry in entries if Path(entry) not in (standard, standard / "lib-dynload")]


def _in_commit(entry: str, checkout: Checkout) -> str:
    if not os.path.isabs(entry):  # The name of an editable package's finder.
        return entry
    return str(checkout.counterpart(Path(entry).resolve()))
