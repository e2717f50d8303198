"""Look-up by name for metrics, retractions, solvers and problems, built in or plugged in."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from numbers import Real
from typing import Any, Generic, TypeVar

from symbench import errors
from symbench.errors import InputError, SymbenchWarning, choose

ENTRY_POINT_GROUP = "symbench.plugins"

T = TypeVar("T")
_installed = False


@dataclass(frozen=True, eq=False)
class Entry(Generic[T]):
    """A registered component. ``symbol`` is its part of a scheme's name, such as SR or E."""

    name: str
    symbol: str
    component: T
    module: str
    """The module whose import registers the component."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The component's own, with their defaults."""
    kinds: tuple[str, ...] | None = None
    """The problem kinds to which a method is limited."""
    inverse: Callable[..., Any] | None = None
    """A retraction's inverse."""

    @property
    def built_in(self) -> bool:
        return self.module.startswith("symbench.")

    @property
    def words(self) -> set[str]:
        return {self.name.lower(), self.symbol.lower()}

    @property
    def summary(self) -> str:
        """The first line of the component's docstring."""
        return (self.component.__doc__ or "").strip().partition("\n")[0]


class Registry(Generic[T]):
    """The components of one sort. Names match in any letter case.

    ``reserved`` are the built-in components of the first release. Any later one gives way to a
    plug-in with its name or symbol, which may have been written before it existed.
    """

    def __init__(self, what: str, reserved: str = "") -> None:
        self.what = what
        self._reserved = reserved.split()
        self._entries: list[Entry[T]] = []

    def yields_to_plugins(self, entry: Entry[T]) -> bool:
        return entry.built_in and entry.name not in self._reserved

    def register(
        self, name: str, *, symbol: str | None = None, options: Mapping[str, object] | None = None
    ) -> Callable[[T], T]:
        """Return a decorator that registers a component under ``name``.

        ``options`` are its own, with their defaults: numbers, words, true or false, or None.
        """
        return self.decorator(name, symbol, options)

    def decorator(
        self,
        name: str,
        symbol: str | None,
        options: Mapping[str, object] | None,
        kinds: tuple[str, ...] | None = None,
        inverse: Callable[..., Any] | None = None,
    ) -> Callable[[T], T]:
        symbol = name if symbol is None else symbol
        for word in (name, symbol):
            if not isinstance(word, str) or not re.fullmatch(r"\w[\w.-]*", word):
                raise InputError(
                    f"a {self.what} is registered under a name of letters, digits, '-', '.' "
                    f"and '_', got {word!r}"
                )
        declared = checked_options(name, options)

        def decorate(component: T) -> T:
            self.add(Entry(name, symbol, component, _importing_module(), declared, kinds, inverse))
            return component

        return decorate

    def add(self, new: Entry[T]) -> None:
        # A reloaded module, or a cell that is run again, replaces its own components.
        identity = new.module, new.name.lower()
        kept = [old for old in self._entries if (old.module, old.name.lower()) != identity]
        for old in kept:
            self._settle(old, new)
        self._entries = [*kept, new]

    def _settle(self, old: Entry[T], new: Entry[T]) -> None:
        """Warn if a plug-in hides a built-in component, and refuse any other clash."""
        for winner, loser in ((new, old), (old, new)):
            if self._hides(winner, loser):
                warnings.warn(
                    f"the plug-in {self.what} {winner.name!r} has the name or symbol of the "
                    f"built-in {loser.name!r}, and is used instead. Rename it to have both.",
                    SymbenchWarning,
                    stacklevel=4,
                )
                return
        for ours, theirs in ((new.name, old.name), (new.symbol, old.symbol)):
            if ours.lower() == theirs.lower():
                raise InputError(f"the {self.what} name {ours!r} is taken by {old.module}")

    def _hides(self, winner: Entry[T], loser: Entry[T]) -> bool:
        return (
            self.yields_to_plugins(loser)
            and not winner.built_in
            and bool(winner.words & loser.words)
        )

    def forget(self, module: str) -> None:
        """Drop what ``module`` registered, before it is loaded again."""
        self._entries = [entry for entry in self._entries if entry.module != module]

    def built_in(self) -> dict[str, Entry[T]]:
        """symbench's own components, by name. This runs no installed plug-in."""
        return {entry.name: entry for entry in self._entries if entry.built_in}

    def __iter__(self) -> Iterator[Entry[T]]:
        load_installed_plugins()
        plugins = [entry for entry in self._entries if not entry.built_in]
        return iter([e for e in self._entries if not any(self._hides(p, e) for p in plugins)])

    def __getitem__(self, name: object) -> Entry[T]:
        """Find a component by its name or its symbol."""
        spellings = {word: entry for entry in self for word in (entry.symbol, entry.name)}
        return spellings[choose_component(self.what, name, spellings)]


def choose_component(what: str, name: object, known: Iterable[str]) -> str:
    """As ``choose``, for a name that may be that of a plug-in which was not loaded."""
    try:
        return choose(what, name, known)
    except InputError as error:
        how = "add --plugin FILE" if errors.on_command_line else "load its plug-in first"
        raise InputError(f"{error} If it is your own, {how}.") from None


def checked_options(component: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise InputError(
            f"the options of {component!r} must map names to defaults, got {options!r}"
        )
    for name, default in (options or {}).items():
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise InputError(f"{name!r} cannot be the name of an option of {component!r}")
        if not isinstance(default, Real | str | None):
            raise InputError(
                f"the default of the option {name!r} must be a number, a word, True, False or "
                f"None, got {default!r}"
            )
    return dict(options or {})


def _importing_module() -> str:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    return str(frame.f_globals.get("__name__")) if frame else "__main__"


def load_installed_plugins() -> None:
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
