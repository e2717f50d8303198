"""Look-up by name for metrics, retractions, solvers and problems, built in or plugged in."""

import inspect
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from symbench.errors import InputError, choose

ENTRY_POINT_GROUP = "symbench.plugins"

T = TypeVar("T")
_installed = False


@dataclass(frozen=True)
class Entry(Generic[T]):
    """A registered component. ``symbol`` is its part of a scheme's name, such as SR or E."""

    name: str
    symbol: str
    component: T
    module: str
    """The module whose import registers the component."""

    @property
    def built_in(self) -> bool:
        return self.module.startswith("symbench.")

    @property
    def summary(self) -> str:
        """The first line of the component's docstring."""
        return (self.component.__doc__ or "").strip().partition("\n")[0]


class Registry(Generic[T]):
    """The components of one sort. Names match in any letter case."""

    def __init__(self, what: str) -> None:
        self.what = what
        self._entries: dict[str, Entry[T]] = {}

    def register(self, name: str, *, symbol: str | None = None) -> Callable[[T], T]:
        """Return a decorator that registers a component under ``name``."""
        symbol = name if symbol is None else symbol
        for word in (name, symbol):
            if not isinstance(word, str) or not re.fullmatch(r"\w[\w.-]*", word):
                raise InputError(
                    f"a {self.what} is registered under a name of letters, digits, '-', '.' "
                    f"and '_', got {word!r}"
                )

        def decorate(component: T) -> T:
            new = Entry(name, symbol, component, _importing_module())
            for old in self._entries.values():
                same_name = old.name.lower() == name.lower()
                if same_name and old.module == new.module:
                    continue  # A reloaded module replaces its own components.
                if same_name or old.symbol.lower() == symbol.lower():
                    taken = name if same_name else symbol
                    raise InputError(f"the {self.what} name {taken!r} is taken by {old.module}")
            self._entries[name] = new
            return component

        return decorate

    def forget(self, module: str) -> None:
        """Drop what ``module`` registered, before it is loaded again."""
        self._entries = {n: e for n, e in self._entries.items() if e.module != module}

    def __iter__(self) -> Iterator[Entry[T]]:
        _load_installed_plugins()
        return iter(list(self._entries.values()))

    def __getitem__(self, name: object) -> Entry[T]:
        """Find a component by its name or its symbol."""
        spellings = {word: entry for entry in self for word in (entry.symbol, entry.name)}
        return spellings[choose(self.what, name, spellings)]


def _importing_module() -> str:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    return str(frame.f_globals.get("__name__")) if frame else "__main__"


def _load_installed_plugins() -> None:
    """Import, once, the modules that installed packages offer as plug-ins."""
    global _installed
    if not _installed:
        _installed = True
        for point in entry_points(group=ENTRY_POINT_GROUP):
            try:
                point.load()
            except Exception as error:
                _installed = False
                raise InputError(
                    f"the installed plug-in {point.value!r} failed to load: "
                    f"{type(error).__name__}: {error}"
                ) from error
