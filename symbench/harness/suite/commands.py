"""The command line that repeats a plan, however it was asked for."""

import json
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass

from symbench.harness.suite.file import SuiteSource, as_list
from symbench.harness.suite.syntax import CommaNumber
from symbench.results.analysis.question import Only
from symbench.results.analysis.selection import ANY_AXIS, requested


@dataclass(frozen=True)
class Invocation:
    """The arguments that decide which runs a plan has."""

    suite: SuiteSource
    only: Only
    overrides: Mapping[str, object]
    label: str | None
    plugins: list[str | os.PathLike[str]]

    def command(self) -> str | None:
        """None if the suite or a value exists only in Python, as a dict or an array does."""
        if isinstance(self.suite, Mapping):
            return None
        words = ["symbench", "run", os.fspath(self.suite)]
        for plugin in self.plugins:
            words += ["--plugin", os.fspath(plugin)]
        try:
            for key, value in self.overrides.items():
                words += ["--set", f"{key}={spelled_value(value)}"]
            for key, value in requested(self.only):
                words += ["--only", ("" if key == ANY_AXIS else f"{key}=") + spelled_value(value)]
        except TypeError:
            return None
        return shlex.join([*words, "--label", self.label] if self.label else words)


def spelled_value(value: object) -> str:
    """A value as --set reads it. Raises TypeError if it has no such form."""
    if isinstance(value, CommaNumber):
        return value.text
    items = as_list(value)
    if all(isinstance(item, str) and re.fullmatch(r"[A-Za-z][\w./-]*", item) for item in items):
        return ",".join(items)
    return as_toml(items if len(items) > 1 else items[0])


def as_toml(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_toml, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}={as_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(os.fspath(value) if isinstance(value, os.PathLike) else value)
