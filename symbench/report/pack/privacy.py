"""Taking the names of users and hosts, and absolute paths, out of what goes into a pack."""

import getpass
import json
import re
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from symbench.results.store.files import with_column

_HOME = re.compile(r"[/\\]+(?:home|Users)[/\\]+([^/\\\s\"':;,()]+)")
_QUOTED_FOLDER = re.compile(r"""(?<=["'])(?:[A-Za-z]:|~\w*)?[/\\][^"'\n]*[/\\](?=[^"'\n]*["'])""")
"""Between quotes, as in a traceback, a folder's name may have spaces."""
_FOLDER = re.compile(
    r"(?<![\w./\\)\]}])(?:file://|[A-Za-z]:(?=\\)|~\w*)?(?:(?:/|\\+)[^\s/\\\"':;,]+)+(?:/|\\+)"
)
_ADDRESS = re.compile(r"\b(?:tcp|tls|ucx|inproc|wss?)://[^\s\"',;)]+")
_COMMON_NAMES = {"root", "user", "localhost"}
"""These name nobody, and are also words."""
_MESSAGES = ("error", "traceback", "environment", "interpreter", "source", "command")
_NAMES = ("instance", "parameters", "options", "packages")
"""These columns lose only their folders. A host may well be called as a kind of problem is."""
_JSON = ("environment", "parameters", "options", "packages")


class Anonymiser:
    """Numbers a store's hosts and workers, and leaves only the last part of each absolute path."""

    def __init__(self, runs: pd.DataFrame) -> None:
        self._numbered = {
            column: {
                name: f"{column}-{n}" for n, name in enumerate(runs[column].dropna().unique(), 1)
            }
            for column in ("host", "worker")
        }
        hosts = {socket.gethostname(): "host", **self._numbered["host"]}
        words = hosts | {name.partition(".")[0]: host for name, host in hosts.items()}
        texts = (text for name in ("error", "traceback") for text in runs[name].dropna().unique())
        words |= dict.fromkeys(
            [*_user_names(), *(n for t in texts for n in _HOME.findall(t))], "user"
        )
        self._words = {
            word: new for word, new in words.items() if word and word not in _COMMON_NAMES
        }
        longest_first = "|".join(map(re.escape, sorted(self._words, key=len, reverse=True)))
        self._any_word = re.compile(rf"(?<![\w-])(?:{longest_first or '(?!)'})(?![\w-])")

    def table(self, table: pa.Table) -> pa.Table:
        """Clean the rows of any dataset."""
        for name in {*self._numbered, *_MESSAGES, *_NAMES}.intersection(table.column_names):
            encoded = table[name].combine_chunks().dictionary_encode()
            texts = [self._value(name, text) for text in encoded.dictionary.to_pylist()]
            column = pa.array(texts, pa.string()).take(encoded.indices)
            table = with_column(table, name, column)
        return table

    def first_mention(self, text: str) -> str | None:
        """The first name of a user or a host in a text, or else its first absolute path."""
        found = _HOME.search(text) or self._any_word.search(text) or _QUOTED_FOLDER.search(text)
        return found[0] if found else None

    def _value(self, column: str, text: str) -> str:
        if column in self._numbered:
            return self._numbered[column][text]
        if column in _JSON:
            cleaned = self._cleaned(column, value := json.loads(text))
            return text if cleaned == value else json.dumps(cleaned, ensure_ascii=False)
        return self._cleaned(column, text)

    def _cleaned(self, column: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self._cleaned(column, item) for name, item in value.items()}
        if isinstance(value, list):
            return [self._cleaned(column, item) for item in value]
        if not isinstance(value, str):
            return value
        text = _HOME.sub("/home/user", _ADDRESS.sub("an address", value))
        if column != "command":  # There the quotes are the shell's, and may hold several paths.
            text = _QUOTED_FOLDER.sub("", text)
        text = _FOLDER.sub("", text)
        if column in _NAMES:
            return text
        return self._any_word.sub(lambda found: self._words[found[0]], text)


def _user_names() -> list[str]:
    with suppress(OSError, KeyError, RuntimeError):  # A container's user may have no name.
        return [getpass.getuser(), *_HOME.findall(str(Path.home()))]
    return []
