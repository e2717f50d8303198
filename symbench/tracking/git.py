"""Reading the user's git repository, and exporting its commits to repositories of their own."""

import json
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

from symbench.errors import InputError

_SETTINGS = {"GIT_CONFIG_PARAMETERS", "GIT_CONFIG_COUNT"}
"""These hold settings for every repository, such as the safe.directory of a CI container."""
_FOR_FETCHING = ("remote.", "url.", "http.", "credential.", "lfs.", "filter.lfs.", "core.ssh")
"""An export gets these settings, to fetch what a partial clone, a submodule or Git LFS lacks."""
_EXPORT_SETTINGS = [
    ("core.hooksPath", os.devnull),
    ("core.fsmonitor", "false"),
    ("maintenance.auto", "false"),
]
"""The user's global settings must start no program in an export."""
_SUBMODULE_MODE = "160000"


class GitError(InputError):
    """git has failed. The text is its own message."""


@cache
def repository_variables() -> frozenset[str]:
    """The variables that point git at one repository, whatever its folder. A hook has them set."""
    listed = _run(["rev-parse", "--local-env-vars"], Path(), dict(os.environ)).split()
    return frozenset({*listed, "GIT_QUARANTINE_PATH"} - _SETTINGS)


def neutral_environment() -> dict[str, str]:
    """This process's variables, without those that point git at one repository."""
    return {name: os.environ[name] for name in os.environ.keys() - repository_variables()}


def repository_of(folder: Path) -> Path | None:
    """The top of the git working tree in which a folder lies."""
    folder = folder.resolve()
    return next((top for top in (folder, *folder.parents) if (top / ".git").exists()), None)


def commit_hash(repository: Path, name: str) -> str:
    """Look up a commit. Raises InputError if there is none of that name."""
    is_shallow = _read(repository, "rev-parse", "--is-shallow-repository") == "true"
    if found := _find_commit(repository, name):
        return found
    advice = ". This clone is shallow: fetch that commit, or run git fetch --unshallow"
    raise InputError(f"there is no commit {name!r}{advice if is_shallow else ''}")


def export(repository: Path, commit: str, folder: Path) -> None:
    """Check a commit out in a new repository, with its submodules.

    ``git archive`` would leave out the submodules, the files marked export-ignore, and the tags
    from which a package may take its version. ``git clone`` fails on many shallow and partial
    clones. So the new repository borrows the user's objects, and keeps any that it must fetch.
    """
    _create_borrower(repository, folder)
    _git(folder, "update-ref", "--no-deref", "HEAD", commit)
    try:
        _git(folder, "read-tree", "-u", "--reset", "--no-recurse-submodules", commit)
    except GitError as error:
        is_partial = ".promisor=true" in _git(folder, "config", "--local", "--list")
        source = "this partial clone" if is_partial else repository
        raise GitError(f"commit {commit[:8]} cannot be read from {source}. {error}") from None
    for entry in _git(folder, "ls-files", "--stage", "-z").split("\0"):
        if entry.startswith(_SUBMODULE_MODE):
            description, _, path = entry.partition("\t")
            _export_submodule(repository, path, description.split()[1], folder)


def _export_submodule(repository: Path, path: str, commit: str, folder: Path) -> None:
    """Prefer the user's copy, which needs no network and has the commits that are not pushed."""
    if (repository / path / ".git").exists() and _find_commit(repository / path, commit):
        export(repository / path, commit, folder / path)
    else:
        allowing_folders = "-c", "protocol.file.allow=always"
        _git(folder, *allowing_folders, "submodule", "update", "--init", "--recursive", "--", path)


def _create_borrower(repository: Path, folder: Path) -> None:
    """Make an empty repository that sees another's objects and tags."""
    source = repository / _read(repository, "rev-parse", "--git-common-dir")
    object_format = _read(repository, "rev-parse", "--show-object-format")
    folder.mkdir(parents=True, exist_ok=True)
    _git(folder, "init", "--quiet", "--template=", f"--object-format={object_format}")
    target = folder / ".git"
    (target / "objects" / "info" / "alternates").write_bytes(bytes(source.resolve() / "objects"))
    if (source / "shallow").exists():
        shutil.copyfile(source / "shallow", target / "shallow")
    with open(target / "config", "ab") as config:
        for key, value in [*_settings_for_fetching(repository), *_EXPORT_SETTINGS]:
            config.write(os.fsencode(_config_text(key, value)))
    tags = _read(repository, "for-each-ref", "--format=%(objectname) %(refname)", "refs/tags")
    if tags:
        (target / "packed-refs").write_bytes(os.fsencode(f"{tags}\n"))


def _settings_for_fetching(repository: Path) -> list[tuple[str, str]]:
    settings = []
    for entry in _read(repository, "config", "--local", "--includes", "--list", "-z").split("\0"):
        key, has_value, value = entry.partition("\n")
        if key.startswith(_FOR_FETCHING):
            settings.append((key, value if has_value else "true"))
    if "remote.origin.url" not in dict(settings):  # A submodule's relative URL starts from it.
        settings.append(("remote.origin.url", str(repository)))
    return settings


def _config_text(key: str, value: str) -> str:
    """One setting, for a config file. As an argument, a token would show in the process list."""
    section, *subsection, name = key.split(".")
    if subsection:
        section += " " + json.dumps(".".join(subsection), ensure_ascii=False)
    return f"[{section}]\n\t{name} = {json.dumps(value, ensure_ascii=False)}\n"


def _find_commit(repository: Path, name: str) -> str | None:
    try:
        return _read(repository, "rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}")
    except GitError:
        return None


def _read(repository: Path, *arguments: str) -> str:
    """Run git in the user's repository. A partial clone would store what it fetched."""
    return _git(repository, *arguments, GIT_NO_LAZY_FETCH="1", GIT_ALLOW_PROTOCOL="none")


def _git(folder: Path, *arguments: str, **variables: str) -> str:
    return _run(list(arguments), folder, neutral_environment() | variables)


def _run(arguments: list[str], folder: Path, environment: dict[str, str]) -> str:
    if not shutil.which("git"):
        raise InputError("this needs git, which is not on the PATH")
    done = subprocess.run(
        ["git", *arguments],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if done.returncode:
        raise GitError("git says: " + " ".join(done.stderr.decode(errors="replace").split()))
    return os.fsdecode(done.stdout).rstrip("\n")
