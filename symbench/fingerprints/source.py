"""Fingerprints of the code that produces numbers. Comments, docstrings and layout do not count."""

import ast
import codecs
import hashlib
from collections.abc import Iterable
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path

_NUMERICAL = (
    "arrays.py",
    "linalg/*.py",
    "manifold/*.py",
    "spectra/*.py",
    "solvers/*.py",
    "reduction/*.py",
    "problems/*.py",
)


def core_fingerprint() -> str:
    """The solver core and the built-in problems, as they are on disk now."""
    root = Path(__file__).parent.parent
    paths = [path for pattern in _NUMERICAL for path in sorted(root.glob(pattern))]
    return source_fingerprint(read_source(path) for path in paths)


def read_source(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    return decode_source(data)


def source_fingerprint(sources: Iterable[str]) -> str:
    return hashlib.sha256(b"".join(map(_digest, sources))).hexdigest()[:12]


@lru_cache(maxsize=256)
def _digest(source: str) -> bytes:
    try:
        source = _describe(ast.parse(source))
    except (SyntaxError, ValueError):
        source = source.strip()
    return hashlib.sha256(source.encode(errors="replace")).digest()


def _describe(node: object) -> str:
    """Like ast.dump, but the same in every version of Python: empty fields are left out."""
    if isinstance(node, list):
        return "[" + ",".join(_describe(item) for item in node if not _is_docstring(item)) + "]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [(name, value) for name, value in ast.iter_fields(node) if value not in (None, [])]
    return f"{type(node).__name__}({','.join(f'{n}={_describe(v)}' for n, v in fields)})"


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
