"""Printing: results to standard output, and messages to standard error."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd

Format = Annotated[str, typer.Option("--format", "-f", help="text, markdown, csv or latex.")]


def say(message: str) -> None:
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)


def show(frame: "pd.DataFrame", style: str = "text") -> None:
    from symbench.report.text import format_table

    text = format_table(frame, style)
    if frame.empty and style == "text":
        say("There is nothing to show.")
    else:
        print(text, end="", flush=True)
    show_notes(frame)


def show_notes(frame: "pd.DataFrame") -> None:
    for note in frame.attrs.get("notes", []):
        say(note)
