"""A plug-in for asv, by which a study needs no build step and no other set-up.

asv calls :func:`setup` before each command. It has no other hooks, so some of its functions are
replaced.
"""

import os
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from asv import runner
from asv.environment import Environment
from asv.plugins.git import Git
from asv.plugins.virtualenv import Virtualenv

from . import launcher
from .git import repository_of, repository_variables
from .installing import install_commit

_ASV_SCRIPT = runner.BENCHMARK_RUN_SCRIPT
_asv_create = Environment.create
_asv_find_executable = Environment.find_executable
_asv_install_project = Environment.install_project

_LONGEST_TMPDIR = 72
"""Bytes. The fork server's socket adds 31, and Linux allows 107 in the path of a socket."""


class EnclosingGit(Git):
    """The repository around a subfolder. asv tries each subclass of its own until one matches."""

    def __init__(self, url: str, mirror_path: str) -> None:
        super().__init__(str(repository_of(Path(url))), mirror_path)

    @classmethod
    def url_match(cls, url: str) -> bool:
        return os.path.isdir(url) and repository_of(Path(url)) is not None


def setup() -> None:
    for name in repository_variables():  # With these, asv would check out in the user's repository.
        os.environ.pop(name, None)
    os.environ.setdefault("ASV_CONF_DIR", os.getcwd())  # With --python=same, asv leaves it out.
    os.environ[launcher.ASV_SCRIPT] = _ASV_SCRIPT
    runner.BENCHMARK_RUN_SCRIPT = launcher.__file__
    runner.get_spawner = _get_spawner
    Environment.create = _create
    Environment.find_executable = _find_executable
    Environment.install_project = _install_project


def uses_running_python(environment: Any) -> bool:
    """Whether asv.conf.json asks for nothing to be installed, so that no environment is built."""
    commands = environment._install_command, environment._uninstall_command
    return (
        _is_this_version(environment)
        and commands == ([], [])
        and environment._build_command == []
        and not environment.requirements
        and not _pinned_tools(environment)
    )


def _is_this_version(environment: Any) -> bool:
    is_virtual = isinstance(environment, Virtualenv)
    return is_virtual and environment.python == sysconfig.get_python_version()


def _pinned_tools(environment: Any) -> dict[str, str]:
    """The packages of the matrix that asv keeps among its own and the build requirements."""
    return {name: version for name, version in environment._base_requirements.items() if version}


def _create(environment: Any) -> None:
    folder = Path(environment._path)
    if any(folder.glob("lib/*/site-packages/symbench-commit.pth")):
        shutil.rmtree(folder)  # Release 0.4 made it, and it would import the last commit measured.
    if _is_this_version(environment):
        environment._executable = sys.executable  # asv takes the first of that name on the PATH.
    if environment._build_command == []:
        # Nothing needs the build requirements, and they would hide the host's versions.
        environment._base_requirements = _pinned_tools(environment)
    if uses_running_python(environment):
        folder.mkdir(parents=True, exist_ok=True)
    else:
        _asv_create(environment)
    # asv would skip the commit that an earlier call left, though the host may have changed.
    (folder / "asv-install-status.json").unlink(missing_ok=True)


def _find_executable(environment: Any, name: str) -> str:
    if uses_running_python(environment):
        return sys.executable
    return str(_asv_find_executable(environment, name))


def _install_project(environment: Any, conf: Any, repo: Any, commit_hash: str) -> None:
    _asv_install_project(environment, conf, repo, commit_hash)
    install_commit(Path(environment._path), Path(repo._path), commit_hash, environment.run)


def _get_spawner(environment: Any, benchmark_dir: str, launch_method: str | None) -> Any:
    """Fork where that is safe, since a new process takes seconds to import the benchmarks.

    It is not if importing them starts threads, as a JAX array does. A fork would lack those, and
    wait for them for ever.
    """
    can_fork = sys.platform == "linux" and len(tempfile.gettempdirb()) <= _LONGEST_TMPDIR
    if can_fork and launch_method != "spawn":
        server = runner.ForkServer(environment, benchmark_dir)
        threads = Path("/proc", str(server.server_proc.pid), "task")
        before = set(threads.iterdir())
        has_imported, _ = server.preimport()
        if has_imported and set(threads.iterdir()) <= before:
            return server
        server.close()
    return runner.Spawner(environment, benchmark_dir)
