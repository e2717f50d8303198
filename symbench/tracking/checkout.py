"""The commit that asv has checked out, and the check that the user's code comes from it."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from symbench.errors import InputError

from .git import repository_of
from .launcher import RECORD

AXES_FOLDER = "SYMBENCH_ASV_AXES"
"""A variable that names the folder for the benchmarks' axes, in place of asv's ``env_dir``."""


class ForeignCodeError(InputError):
    """Code that is not the commit's would be measured under the commit's name."""


@dataclass(frozen=True)
class Checkout:
    """A commit of the working ``tree``, in the folder of one of asv's environments."""

    environment: Path
    tree: Path
    copies: frozenset[str] = frozenset()
    """The files of the repository's packages as they are installed beside asv."""
    _checked: set[str] = field(default_factory=set)
    """The files that have passed. Every figure checks again, and there are over a thousand."""

    @classmethod
    def current(cls) -> "Checkout | None":
        """The commit that this process measures. None if it measures the working tree."""
        if "ASV_ENV_DIR" not in os.environ:
            return None
        environment, study = Path(os.environ["ASV_ENV_DIR"]).resolve(), study_folder()
        if not (environment / RECORD).exists():  # asv.conf.json does without our plug-in.
            return cls(environment, repository_of(study) or study)
        record = json.loads((environment / RECORD).read_text())
        return cls(environment, Path(record["tree"]), frozenset(record["copies"]))

    @property
    def folder(self) -> Path:
        return self.environment / "project"

    @property
    def packages(self) -> Path:
        """The folder in which each commit's packages are installed."""
        return self.environment / "symbench-commits"

    def is_in_working_tree(self, path: Path) -> bool:
        """Whether a path is the user's. A virtual environment inside the tree is no part of it."""
        if not path.is_relative_to(self.tree) or path.is_relative_to(self.environment):
            return False
        python = Path(sys.base_prefix)
        is_python = path.is_relative_to(python) and not self.tree.is_relative_to(python)
        return not is_python and "site-packages" not in path.relative_to(self.tree).parts

    def counterpart(self, path: Path) -> Path:
        """The commit's version of a path in the working tree. Any other path stays."""
        return self.folder / path.relative_to(self.tree) if self.is_in_working_tree(path) else path

    def require_code_of_commit(self, plugins: Iterable[Any], exempt: Iterable[str]) -> None:
        """Raise if a plug-in's source, or a loaded module, stands in for the commit's code.

        ``exempt`` are the packages that do the measuring. Code outside the repository is a
        library, unless a plug-in uses it where the commit has a module of that name.
        """
        sources = {name: s.path.resolve() for p in plugins for name, s in p.sources.items()}
        files = {*_loaded_files(set(exempt)), *map(str, sources.values())} - self._checked
        paths = [Path(os.path.realpath(file)) for file in sorted(files)]
        foreign = [path for path in paths if self._is_users_copy(path)]
        foreign += [path for name, path in sources.items() if self._has_namesake(name, path)]
        if foreign:
            commit = os.environ.get("ASV_COMMIT", "")[:8]
            raise ForeignCodeError(
                f"{foreign[0]} was loaded, which is not from commit {commit}. Commit that code, "
                "and reach it by a relative path, by PYTHONPATH or as an installed package."
            )
        self._checked.update(files)

    def _is_users_copy(self, path: Path) -> bool:
        return str(path) in self.copies or self.is_in_working_tree(path)

    def _has_namesake(self, module: str, path: Path) -> bool:
        if path.is_relative_to(self.environment):
            return False
        depth = module.count(".") + 1 if path.suffix == ".py" else 1
        return any(self.folder.rglob("/".join(path.parts[-depth:])))


def study_folder() -> Path:
    """The folder of asv.conf.json, in the working tree."""
    return Path(os.environ.get("ASV_CONF_DIR", os.curdir)).resolve()


def _loaded_files(exempt: set[str]) -> Iterator[str]:
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and os.path.isabs(file) and name.partition(".")[0] not in exempt:
            yield file
