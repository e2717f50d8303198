"""Small helpers for the sentences and names that users read."""

import os
import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from pathlib import Path

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PIECES = re.compile(r"(.*?)(?:(?<==)(-?\d+\.?\d*(?:e[-+]?\d+)?)|(\d+)|$)", re.S)
"""Some text and the number after it. Only an option's value has a sign or a decimal point."""
_MOST_NAMED = 12


def printable(text: object) -> str:
    """Replace control characters, which a terminal would obey, with spaces."""
    return _CONTROLS.sub(" ", str(text))


def is_command(sentence: str) -> bool:
    """Whether one of a verdict's sentences is a command line, which must stay in one piece."""
    return sentence.startswith(("symbench run ", "symbench rank "))


def counted(number: float, noun: str, verb: str = "") -> str:
    """A number with its noun, and a verb given as "is/are": "1 run is", or "2 runs are"."""
    singular, _, plural = verb.partition("/")
    if number == 1:
        return f"1 {noun} {singular}".rstrip()
    return f"{number:,.0f} {noun}s {plural or singular}".rstrip()


def rounded(ratio: float, apart_from: float | None = None) -> str:
    """Write a ratio with two significant digits, or three if it is between 1 and 2.

    It gets further digits if it would otherwise read as the value that it is ``apart_from``.
    """
    digits = 3 if 1 <= ratio < 2 else 2
    if apart_from is not None:
        digits = digits_to_tell(ratio, apart_from, digits)
    return f"{float(f'{ratio:.{digits}g}'):.{max(digits, 6)}g}"


def digits_to_tell(value: float, other: float, digits: int) -> int:
    """The significant digits, at least ``digits``, with which two numbers read differently."""
    while value != other and float(f"{value:.{digits}g}") == other:
        digits += 1
    return digits


def listed(names: Iterable[str], word: str = "and") -> str:
    """Join at least one name as in a sentence: "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} {word} {last}" if others else last


def some(names: Iterable[str], word: str = "and") -> str:
    """Join names as :func:`listed` does, but cut a long list short."""
    names = list(names)
    rest = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{rest} more"] if rest > 1 else names, word)


@lru_cache(maxsize=4096)
def natural_order(text: str) -> list[tuple[str, float]]:
    """A sorting key under which "v2" comes before "v10", and "rho=0.05" before "rho=0.4"."""
    return [(word, float(value or digits or 0)) for word, value, digits in _PIECES.findall(text)]


def free_name(name: str, taken: Collection[str | None]) -> str:
    """The name that is given, with a number if it is taken."""
    names = (name if number == 1 else f"{name} {number}" for number in range(1, len(taken) + 2))
    return next(free for free in names if free not in taken)


def relative_path(path: Path, folder: Path) -> str:
    """A path as seen from a folder, with forward slashes. On another drive it stays absolute."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.as_posix()
