"""Printing: results to standard output, and messages to standard error."""

import math
import os
import sys
import textwrap
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from symbench.wording import is_command

if TYPE_CHECKING:
    import pandas as pd

Format = Annotated[str, typer.Option("--format", "-f", help="text, markdown, csv, json or latex.")]
Explain = Annotated[
    bool, typer.Option("--explain", help="On a terminal, show every column, sentence and note.")
]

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
    """Print a table with all its notes and sentences. A terminal gets the sentences first."""
    from symbench.report.text import fitted, format_table

    text, sentences = format_table(frame, style), frame.attrs.get("sentences", [])
    if width := _width_for(style):
        for sentence in sentences:
            print(_filled(_printable(sentence), width))
        if sentences:
            print()
        text, sentences = fitted(frame, width), []
    if frame.empty and style.strip().lower() == "text":
        say("There is nothing to show.")
    else:
        print(text, end="", flush=True)
    show_notes(frame)
    for sentence in sentences:
        say(sentence)


def show_verdict(frame: "pd.DataFrame", style: str, explains: bool) -> None:
    """Print a ranking or the effects. A terminal gets one screen, unless it ``explains``."""
    from symbench.report import brief

    width = _width_for(style)
    if not width or frame.empty:
        show(frame, style)
    elif explains:
        show(frame.assign(verdict=brief.plain_verdicts(frame)), style)
    else:
        _show_briefly(frame, width)


def _show_briefly(frame: "pd.DataFrame", width: int) -> None:
    from symbench.report import brief
    from symbench.report.text import fitted

    def lines_of(text: str) -> int:
        lines = _filled(_printable(text), width).splitlines()
        return sum(math.ceil(len(line) / width) for line in lines)

    table = brief.brief_table(frame)
    text = fitted(table, width)
    footer = "--explain shows every column and note."
    if "method" in table and not table["method"].equals(frame["method"]):
        footer = f"{brief.OWN_MARK} is this study's own. {footer}"
    # The table's heading, any of its rows that wrap, an empty line and the footer take room too.
    room = brief.MOST_LINES - (text.count("\n") - len(table)) - 1 - lines_of(footer)
    sentences, notes = brief.brief_texts(frame, room, lines_of)
    for sentence in sentences:
        print(_filled(_printable(sentence), width))
    print(f"\n{text}", end="", flush=True)
    for note in [*notes, footer]:
        say(note)


def _width_for(style: str) -> int | None:
    """The terminal's width, if this is text for a terminal."""
    return terminal_width(sys.stdout) if style.strip().lower() == "text" else None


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
