"""A hook for MkDocs that fills in the parts of the manual that are made from the code.

``<!-- commands -->`` becomes a reference of all commands, and ``<!-- columns: NAME -->`` the table
of a dataset's or a ranking's columns.
"""

import re
from typing import Any

import typer

from symbench.cli import app
from symbench.results.analysis.standings import COLUMN_MEANINGS
from symbench.results.store.schema import SCHEMAS, columns_as_markdown


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"<!-- columns: (\w+) -->", lambda found: _columns(found[1]), markdown)
    return re.sub(r"<!-- commands -->", lambda _: _commands(), markdown)


def _columns(name: str) -> str:
    if name != "ranking":
        return columns_as_markdown(SCHEMAS[name])
    rows = [f"| `{column}` | {meaning} |" for column, meaning in COLUMN_MEANINGS.items()]
    return "\n".join(["| Column | Meaning |", "|---|---|", *rows])


def _commands() -> str:
    group: Any = typer.main.get_command(app)
    return "\n\n".join(_command(name, command) for name, command in group.commands.items())


def _command(name: str, command: Any) -> str:
    context = typer.Context(command, info_name=f"symbench {name}")
    usage = " ".join([f"symbench {name}", *command.collect_usage_pieces(context)])
    lines = [f"## {name}", "", f"```text\n{usage}\n```", "", command.help, ""]
    for parameter in command.params:
        record = parameter.get_help_record(context)
        if record and parameter.name != "verbose":
            words, meaning = record
            lines.append(f"- `{words}`: {meaning}")
    return "\n".join(lines)
