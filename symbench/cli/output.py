"""Printing: results to standard output, and messages to standard error."""

import os
import sys
import textwrap
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from symbench.wording import is_command

if TYPE_CHECKING:
    import pandas as pd

Format = Annotated[str, typer.Option("--format", "-f", help="text, markdown, csv, json or latex.")]
_USUAL_WIDTH = 100
"""The width of prose that goes to a file or a pipe."""
_NARROWEST = 40
"""A narrower terminal has no room for a name beside a number, and breaks the lines itself."""


def terminal_width(stream: TextIO) -> int | None:
    """The columns of the terminal that a stream goes to. None for a file or a pipe."""
    try:
        columns = os.get_terminal_size(stream.fileno()).columns
    except (OSError, ValueError):
        return None
    given = os.environ.get("COLUMNS", "")
    return max(int(given) if given.isdecimal() else columns or 80, _NARROWEST)


def say(message: str) -> None:
    text, width = _printable(message), terminal_width(sys.stderr)
    print(_filled(text, width) if width else text, file=sys.stderr)


def print_wrapped(start: str, text: str) -> None:
    """Print a text after ``start``, with its further lines indented as far."""
    width = min(terminal_width(sys.stdout) or _USUAL_WIDTH, _USUAL_WIDTH)
    print(_filled(text, width, start) or start.rstrip())


def show(frame: "pd.DataFrame", style: str = "text") -> None:
    """Print a table with its notes and its verdict. A terminal gets the verdict first."""
    from symbench.report.text import fitted, format_table

    text, sentences = format_table(frame, style), frame.attrs.get("sentences", [])
    is_text = style.strip().lower() == "text"
    if is_text and (width := terminal_width(sys.stdout)):
        for sentence in sentences:
            print(_filled(_printable(sentence), width))
        text, sentences = "\n" * bool(sentences) + fitted(frame, width), []
    if frame.empty and is_text:
        say("There is nothing to show.")
    else:
        print(text, end="", flush=True)
    show_notes(frame)
    for sentence in sentences:
        say(sentence)


def show_notes(frame: "pd.DataFrame") -> None:
    for note in frame.attrs.get("notes", []):
        say(note)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _filled(text: str, width: int, start: str = "") -> str:
    """Break at spaces only, so that a path or a flag can still be copied. A command stays whole."""
    if is_command(text):
        return f"  {text}"
    return textwrap.fill(
        text,
        width,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_long_words=False,
        break_on_hyphens=False,
    )
