"""Hashes of Python source. Comments, docstrings, layout and Python's version do not count."""

import ast
import codecs
import hashlib
import re
import threading
from collections.abc import Iterable
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path

DATA_MARK = "bytes:"
"""Begins the hash of a data file, which unlike that of source depends on every byte."""
CACHED_SOURCES = 2**14
"""What is known of this many texts is kept. With fewer than a plug-in's library has, each of its
components would parse them all again."""
_PARSER = threading.Lock()
"""Python keeps one count of a syntax tree's depth for all threads, so that two which parse at once
can fail with a SystemError."""


def parse(source: str) -> ast.Module:
    with _PARSER:
        return ast.parse(source)


def read_source(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    return decode_source(data)


def read_leniently(path: Path) -> str:
    """For a file of a package. One that cannot be decoded may never be imported."""
    try:
        return read_source(path)
    except (SyntaxError, ValueError):
        return path.read_text("latin-1")


def package_files(name: str, folder: Path) -> dict[str, Path]:
    """A package's files by module name, with its own code under ``name.__init__``.

    What editors and file systems leave beside them, such as .#x.py or ._x.py, has no module name.
    """
    files = {}
    for path in sorted(folder.rglob("*.py")):
        words = path.relative_to(folder).with_suffix("").parts
        if all(re.fullmatch(r"\w+", word) for word in words) and path.is_file():
            files[".".join([name, *words])] = path
    return files


def source_fingerprint(sources: Iterable[str]) -> str:
    return short_digest(map(_digest, sources))


def data_hash(path: Path) -> str:
    with path.open("rb") as file:
        return DATA_MARK + short_digest([hashlib.file_digest(file, "sha256").digest()])


def short_digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def text_digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()


@lru_cache(maxsize=CACHED_SOURCES)
def _digest(source: str) -> bytes:
    try:
        return text_digest(describe(parse(source)))
    except (SyntaxError, ValueError):
        return text_digest(source.strip())


def describe(node: object) -> str:
    """Like ast.dump, but the same in every version of Python: empty fields are left out."""
    if isinstance(node, list):
        return "[" + ",".join(describe(item) for item in node if not _is_docstring(item)) + "]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    if isinstance(node, ast.JoinedStr):
        node = ast.JoinedStr(_merged(node.values))
    elif isinstance(node, ast.FormattedValue) and isinstance(node.format_spec, ast.Constant):
        node = ast.FormattedValue(node.value, node.conversion, ast.JoinedStr([node.format_spec]))
    fields = [(name, value) for name, value in ast.iter_fields(node) if value not in (None, [])]
    return f"{type(node).__name__}({','.join(f'{n}={describe(v)}' for n, v in fields)})"


def _merged(parts: list[ast.expr]) -> list[ast.expr]:
    """An f-string's parts with each stretch of text as one. Python 3.12 splits and pads them."""
    merged: list[ast.expr] = []
    for part in parts:
        if isinstance(part, ast.JoinedStr):
            merged = _merged([*merged, *part.values])
        elif not isinstance(part, ast.Constant):
            merged.append(part)
        elif merged and isinstance(last := merged[-1], ast.Constant):
            merged[-1] = ast.Constant(f"{last.value!s}{part.value!s}")
        elif part.value:
            merged.append(ast.Constant(part.value))
    return merged


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
