"""Taking users' and hosts' names and absolute paths out of a pack, and finding any left over."""

import base64
import getpass
import gzip
import json
import re
import socket
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from symbench.results.store.files import text_columns, with_column
from symbench.results.store.record import renamed
from symbench.wording import printable, some

_HOME = re.compile(r"[/\\]+(?:home|Users)[/\\]+([^/\\\s\"':;,()\]\x00]+)")
_QUOTED_FOLDER = re.compile(r"""(?<=["'])(?:[A-Za-z]:|~\w*)?[/\\][^"'\n]*[/\\](?=[^"'\n]*["'])""")
"""Between quotes, as in a traceback, a folder's name may have any letter."""
_NAME = r"""[^\s/\\"':;,]+"""
_FOLDER = re.compile(
    r"(?:(?<![\w./\\)\]}<*])(?:file://|[A-Za-z]:(?=\\)|~\w*)?|(?:\.\./)*\.\.)"
    rf"(?:(?:/|\\+){_NAME}(?: {_NAME})*)+(?:/|\\+)"
)
"""The folders of a path that begins at the root, at a home folder, or above the working folder."""
_ABSOLUTE_PATH = re.compile(
    r"""(?<![^\s"'=(\[,])(?:~\w*|[A-Za-z]:)?(?:/[\w.-]+){2,}|\b[A-Za-z]:\\+\w[^\s"']+"""
)
"""Narrower than _FOLDER, as it is looked for in code, which has divisions and escapes."""
_ADDRESS = re.compile(r"\b(?:tcp|tls|ucx|inproc|wss?)://[^\s\"',;)]+")
_COMMON_NAMES = {"root", "user", "localhost"}
"""These name nobody, and are also words."""

_MESSAGES = ("error", "traceback", "environment", "interpreter", "command", "file_hashes")
_NAMES = ("instance", "problem", "source", "parameters", "options", "packages")
"""These columns identify runs. A changed text gets a hash, so that different ones stay so."""
_JSON = ("environment", "parameters", "options", "packages", "file_hashes")
_STORE_IN_NAME = re.compile(r"(?<= \[)[^\]]*(?=\]$)")
"""Up to format 4, a merge put the name of a store into that of a problem."""
_PAGE_DATA = re.compile(r'"(H4sI[^"]*)"')
"""The page holds its data as gzip in base64, which always begins so."""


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
        users = [*_user_names(), *(name for text in texts for name in _HOME.findall(text))]
        words |= dict.fromkeys(users, "user")
        self._words = {
            word: new
            for word, new in words.items()
            if word and word not in _COMMON_NAMES and not re.fullmatch(r"host-\d+", word)
        }
        # Longest first, so that node1.example.org wins over node1. (?!) matches nothing.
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

    def leaks(self, folder: Path) -> list[str]:
        """Say which files of a finished pack still have such a name or a path, and which one."""
        files = defaultdict(list)
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            name = path.relative_to(folder).as_posix()
            texts = (name, *_texts_in(path))
            if mention := next(filter(None, map(self._mention, texts)), None):
                files[mention].append(name)
        return [
            printable(f"the pack mentions {mention} in {some(names)}")
            for mention, names in files.items()
        ]

    def _mention(self, text: str) -> str | None:
        """The first absolute path, or name of a user or host, in a text. None if it has none."""
        if "\0" in text:  # Among numbers, a short name or a path occurs by chance.
            found = _HOME.search(text)
        else:
            found = _ABSOLUTE_PATH.search(text) or _HOME.search(text) or self._any_word.search(text)
        return found[0] if found else None

    def _value(self, column: str, text: str) -> str:
        """The anonymous form of one text in a column."""
        if column in self._numbered:
            return self._numbered[column][text]
        if column in _JSON:
            cleaned = self._cleaned(column, value := json.loads(text))
            return text if cleaned == value else json.dumps(cleaned, ensure_ascii=False)
        return self._cleaned(column, text)

    def _cleaned(self, column: str, value: Any) -> Any:
        """Remove addresses, folders and names from a text, or from every text in parsed JSON."""
        if isinstance(value, dict):
            return {name: self._cleaned(column, item) for name, item in value.items()}
        if isinstance(value, list):
            return [self._cleaned(column, item) for item in value]
        if not isinstance(value, str):
            return value
        text = _ADDRESS.sub("an address", value)
        if column != "command":  # There the quotes are the shell's, and may hold several paths.
            text = _QUOTED_FOLDER.sub("", text)
        text = _FOLDER.sub("", _HOME.sub("/home/user", text))
        if column in _MESSAGES:
            return self._without_names(text)
        if column == "source":
            return renamed(value, self._without_names(text))
        # A host may share its name with a kind or an option's value, which must stay. So here
        # names are replaced only in the brackets that hold a store's name.
        return renamed(value, _STORE_IN_NAME.sub(lambda found: self._without_names(found[0]), text))

    def _without_names(self, text: str) -> str:
        return self._any_word.sub(lambda found: self._words[found[0]], text)


def _texts_in(path: Path) -> Iterator[str]:
    """Yield the text in one of a pack's files, after undoing any compression."""
    if path.suffix == ".parquet" and path.parent.parent.name == "store":
        table = pq.read_table(path, columns=text_columns(pq.read_schema(path)))
        for name in table.column_names:
            if not name.endswith("_id"):
                yield "\n".join(table[name].drop_null().unique().to_pylist())
    elif path.name == "report.html":
        for part in _PAGE_DATA.findall(path.read_text("utf-8", "replace")):
            yield gzip.decompress(base64.b64decode(part)).decode()
    elif path.parent.name != "arrays":
        yield re.sub(r"\A#!.*", "", path.read_text("utf-8", "replace"))


def _user_names() -> list[str]:
    with suppress(OSError, KeyError, RuntimeError):  # A container's user may have no name.
        return [getpass.getuser(), *_HOME.findall(str(Path.home()))]
    return []
