"""The errors symbench raises on purpose. The command line prints these without a traceback."""

import sys
import traceback
from bdb import BdbQuit
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from types import FrameType, TracebackType

_LONGEST_TRACEBACK = 20_000
"""Characters. It is stored with every failed run, and a message may hold a whole matrix."""
_LONGEST_MESSAGE = 4000
"""Characters. A screenful, which every row and checkpoint of a large store can afford."""
_NEVER_PLUGINS = {*sys.stdlib_module_names, "numpy", "scipy"} - {"__main__"}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class SymbenchError(Exception):
    """The base of every error whose message is meant for the user."""


class InputError(SymbenchError, ValueError):
    """An argument, a suite, a data file or a scheduler is unusable. It is also a ValueError.

    Examples
    --------
    >>> sb.identity_point(1, 2)
    Traceback (most recent call last):
    symbench.errors.InputError: k must not exceed n, got k = 2 and n = 1
    """


class NotApplicableError(InputError):
    """A method needs something that the cost lacks. In a suite, such a run has not failed."""


class OutOfMemoryError(InputError, MemoryError):
    """A matrix is too large for the memory at hand."""


class SRBreakdownError(SymbenchError, ValueError):
    """A matrix has no SR decomposition, to working precision. It is also a ValueError.

    Examples
    --------
    >>> sb.sr_decomposition(np.ones((2, 2)))
    Traceback (most recent call last):
    symbench.errors.SRBreakdownError: ...
    """


class ConvergenceError(SymbenchError, RuntimeError):
    """An eigensolver or a time step did not converge. It is also a RuntimeError.

    :func:`minimize` never raises it, and reports a status instead.
    """


class StoreError(SymbenchError, OSError):
    """A file of a store cannot be written or read. It is also an OSError."""


class ClusterError(SymbenchError, RuntimeError):
    """The scheduler or all workers went away, or batch jobs keep failing.

    The finished runs are stored, so running the suite again resumes it. It is also a RuntimeError.
    """


class SymbenchWarning(UserWarning):
    """A result is usable, with a caveat, such as stale runs, damaged files or mixed hardware.

    Examples
    --------
    To turn every caveat into an error:

    >>> import warnings
    >>> warnings.simplefilter("error", sb.SymbenchWarning)  # doctest: +SKIP
    """


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name outside ``known``, suggesting the nearest one."""
    by_lower = {choice.lower(): choice for choice in known}
    typed = str(name).lower()
    longer = [choice for choice in by_lower if len(typed) > 2 and choice.startswith(typed)]
    nearest = get_close_matches(typed, longer or by_lower, n=1, cutoff=0 if longer else 0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    choices = ", ".join(by_lower.values()) or "none"
    return InputError(f"unknown {what} {name!r}.{hint} Choices: {choices}.")


def choose(what: str, name: object, known: Iterable[str]) -> str:
    """Return the member of ``known`` that ``name`` spells, in any letter case."""
    choices = list(known)
    for choice in choices:
        if isinstance(name, str) and choice.lower() == name.strip().lower():
            return choice
    raise unknown(what, name, choices)


def storable(value: object, longest: int = _LONGEST_MESSAGE) -> str:
    """Text that a store can hold.

    A long one loses its middle. A lone surrogate, as from an odd file name, becomes "?".
    """
    text, cut = str(value), " [...] "
    if len(text) > longest:
        kept = (longest - len(cut)) // 2
        text = text[:kept] + cut + text[-kept:]
    return text.encode(errors="replace").decode()


def describe_error(error: BaseException) -> str:
    """The message, with the innermost line of the user's own code that led to it."""
    if isinstance(error, BdbQuit):
        text = "a breakpoint was reached, with no terminal. 'symbench debug SUITE' stops at it"
    else:
        text = (
            str(error) if isinstance(error, SymbenchError) else f"{type(error).__name__}: {error}"
        )
    entries = _entries(error.__traceback__)
    place = users_line(error)
    # A SyntaxError's own message has the place, and its traceback ends in whoever compiled it.
    if not place and entries and not isinstance(error, SymbenchError | SyntaxError):
        place = entries[-1]
    if place:
        text += f" ({Path(place.tb_frame.f_code.co_filename).name}, line {place.tb_lineno})"
    return storable(text)


def format_traceback(error: BaseException) -> str:
    """Python's report of it, from the first line that is not symbench's own."""
    entries = _entries(error.__traceback__)
    first = next((entry for entry in entries if _package(entry) != __package__), None)
    lines = traceback.format_exception(type(error), error, first or error.__traceback__)
    return storable("".join(lines), _LONGEST_TRACEBACK)


def users_line(error: BaseException) -> TracebackType | None:
    """The innermost entry of its traceback in the user's files, or else in an installed plug-in."""
    entries = [entry for entry in _entries(error.__traceback__) if _package(entry) != __package__]
    users = [entry for entry in entries if not _is_library(entry)]
    if entries and not users and _package(entries[0]) not in _NEVER_PLUGINS:
        users = [entry for entry in entries if _package(entry) == _package(entries[0])]
    return users[-1] if users else None


def raised_inside(error: Exception, frame: FrameType | None) -> Exception:
    """The error, as if the line at which a generator's frame waits had raised it."""
    if frame is None:
        return error
    return error.with_traceback(TracebackType(None, frame, frame.f_lasti, frame.f_lineno))


def _entries(entry: TracebackType | None) -> list[TracebackType]:
    entries = []
    while entry:
        entries.append(entry)
        entry = entry.tb_next
    return entries


def _package(entry: TracebackType) -> str:
    return str(entry.tb_frame.f_globals.get("__name__")).partition(".")[0]


def _is_library(entry: TracebackType) -> bool:
    folders = Path(entry.tb_frame.f_code.co_filename).parts
    return _package(entry) in _NEVER_PLUGINS or not _LIBRARY_FOLDERS.isdisjoint(folders)


on_command_line = False
"""Set by the command line, so that advice names flags and not arguments."""


def setting(name: str) -> str:
    """How the user at hand would give ``run``'s argument of this name."""
    return f"--{name.replace('_', '-')}" if on_command_line else f"the argument {name}"
