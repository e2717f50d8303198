"""The errors symbench raises on purpose. The command line prints these without a traceback."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class SymbenchError(Exception):
    """The base of every error whose message is meant for the user."""


class InputError(SymbenchError, ValueError):
    """An argument, suite or data file is unusable."""


class OutOfMemoryError(InputError, MemoryError):
    """A matrix is too large for the memory at hand."""


class SRBreakdownError(SymbenchError, ValueError):
    """The matrix has no SR decomposition, to working precision."""


class ConvergenceError(SymbenchError, RuntimeError):
    """An iteration that promises an answer did not reach it."""


class StoreError(SymbenchError, OSError):
    """A result store cannot be written."""


class ClusterError(SymbenchError, RuntimeError):
    """The Dask cluster went away during a suite."""


class SymbenchWarning(UserWarning):
    """The result is usable, with a caveat."""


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


def describe_error(error: BaseException) -> str:
    """The message, and for an error that symbench did not raise on purpose, where it arose."""
    if isinstance(error, SymbenchError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = str(Path(__file__).parent)
    foreign = [f for f in frames if not f.filename.startswith(own)] or frames
    where = f" ({Path(foreign[0].filename).name}, line {foreign[0].lineno})" if foreign else ""
    return f"{type(error).__name__}: {error}{where}".encode(errors="replace").decode()


on_command_line = False
"""Set by the command line, so that advice names flags and not arguments."""


def setting(name: str) -> str:
    """How the user at hand would give ``run``'s argument of this name."""
    return f"--{name.replace('_', '-')}" if on_command_line else f"the argument {name}"
