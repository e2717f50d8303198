"""Octave's text format, which its ``save`` writes by default."""

import codecs
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator, complex_error
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.entries import read_entries
from symbench.files.text import all_numbers, encoding_of
from symbench.files.variables import Variable, cell, pick, struct_array

NUMERIC_TYPE = re.compile(
    r"bool|((sparse|float|complex|bool|diagonal|permutation|u?int\d+) )*(matrix|scalar)"
)
_START = re.compile(rb"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEY = re.compile(rb"[#%] (\w+): (.*)\n")
_LENGTH = re.compile(rb"^[#%] length: (\d{1,18})\s*?\n", re.MULTILINE)
_SIZES = re.compile(rb"( +\d{1,18}){1,64} *\n")
_HOLDERS = ("struct", "scalar struct", "class", "function handle")
"""Types that are followed by as many variables as their length says."""
_DEEPEST = 100


@dataclass(frozen=True)
class _Section:
    """One variable's lines, up to the next name."""

    name: str
    kind: str
    keys: dict[str, str]
    data: bytes
    line: int
    """Where the data begin."""

    def count(self, key: str) -> int:
        return self._whole_number(self.keys.get(key, ""), key)

    def shape(self) -> tuple[int, ...]:
        if "ndims" not in self.keys:
            return self.count("rows"), self.count("columns")
        sizes = self.data.partition(b"\n")[0].decode(errors="replace").split()
        return tuple(self._whole_number(size, "size") for size in sizes)

    def error(self, problem: str) -> InputError:
        return InputError(f"line {self.line}: Octave's {self.kind} {self.name} {problem}")

    def _whole_number(self, text: str, what: str) -> int:
        if not re.fullmatch("[0-9]{1,18}", text):
            raise self.error(f"has no valid {what}")
        return int(text)


def read_octave(data: bytes, variable: str | None) -> Operator:
    text = _as_written(data)
    if not text.endswith(b"\n"):
        raise InputError("this Octave file is cut short, within its last line")
    blocks = _blocks(text)
    return pick({block.name: _variable(block, blocks)[0] for block in blocks}, variable)


def _as_written(data: bytes) -> bytes:
    """Restore the bytes that Octave counted in the lengths of its strings.

    Only the file's own kind of line end is converted, because any other belongs to a string.
    """
    if (encoding := encoding_of(data)) != "utf-8":
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    line_end = re.search(rb"\r*\n|\r", data)
    return data.replace(line_end[0], b"\n") if line_end else data


def _blocks(text: bytes) -> Iterator[_Section]:
    found, line, counted = _START.search(text), 1, 0
    while found:
        name, kind = (part.decode(errors="replace").strip() for part in found.groups())
        keys, start = {}, found.end()
        if kind.endswith("string"):
            end = _after_string(text, start)
        else:
            while key := _KEY.match(text, start):
                if key[1] == b"name":
                    break
                keys[key[1].decode(errors="replace")] = key[2].decode(errors="replace").strip()
                start = key.end()
            end = start
        line, counted = line + text.count(b"\n", counted, start), start
        found = _START.search(text, end)
        yield _Section(name, kind, keys, text[start : found.start() if found else None], line)


def _after_string(text: bytes, start: int) -> int:
    """Find the end of a string.

    Its characters are skipped by their count, since they may look like variables.
    """
    elements = _KEY.match(text, start)
    if elements and elements[1] == b"ndims" and (sizes := _SIZES.match(text, elements.end())):
        return sizes.end() + math.prod(map(int, sizes[0].split()))
    end = elements.end() if elements and elements[1] == b"elements" else start
    while length := _LENGTH.match(text, end):
        end = length.end() + int(length[1]) + 1
        if text[end - 1 : end] not in (b"\r", b"\n"):
            line = text.count(b"\n", 0, length.end())
            raise InputError(
                f"line {line}: this Octave string does not have its declared length. If the "
                "file's line ends or encoding were converted, save it again with -v7."
            )
    return end


def _variable(
    block: _Section, following: Iterator[_Section], depth: int = 0
) -> tuple[Variable, list[Variable]]:
    """Read a variable. Return it, and those that it holds, which come from ``following``."""
    if depth > _DEEPEST:
        raise block.error("is nested too deeply")
    held = []
    for _ in range(_count_held(block)):
        if (inner := next(following, None)) is None:
            raise block.error("is cut short")
        held.append((inner.name, *_variable(inner, following, depth + 1)))
    values = [value for _, value, _ in held]
    if block.kind == "cell":
        return cell(lambda: values), values
    if block.kind == "scalar struct":
        return struct_array(lambda: {name: [value] for name, value, _ in held}), values
    if block.kind == "struct":  # Each field is a cell, with the value in every element.
        return struct_array(lambda: {name: elements for name, _, elements in held}), values
    load = partial(_matrix, block) if NUMERIC_TYPE.fullmatch(block.kind) else None
    return Variable(block.kind, load), values


def _count_held(block: _Section) -> int:
    if block.kind == "cell":
        return math.prod(block.shape())
    if block.kind not in _HOLDERS:
        return 0
    if "length" in block.keys:
        return block.count("length")
    length = _LENGTH.search(block.data)
    return int(length[1]) if length else 0


def _matrix(block: _Section) -> Operator:
    kind = block.kind
    if "complex" in kind:
        raise complex_error("the matrix")
    if "sparse" in kind:
        return _sparse(block)
    if "permutation" in kind:
        return _permutation(block)
    shape = block.shape() if kind.endswith("matrix") else (1, 1)
    precision = np.float32 if "float" in kind else np.float64
    if "diagonal" in kind:
        limits.check_sparse(shape, 0)
        return sparse.diags_array(_values(block, min(shape)).astype(precision), shape=shape)
    limits.check_dense(shape)
    values = _values(block, math.prod(shape)).astype(precision)
    return values.reshape(shape, order="F" if "ndims" in block.keys else "C")


def _sparse(block: _Section) -> Operator:
    shape, declared = (block.count("rows"), block.count("columns")), block.count("nnz")
    limits.check_sparse(shape, declared)
    entries = read_entries(
        io.StringIO(block.data.decode(errors="replace")), block.line, declared, shape, "."
    )
    return sparse.coo_array((entries.values, (entries.rows, entries.columns)), shape=shape)


def _permutation(block: _Section) -> Operator:
    size = block.count("size")
    limits.check_sparse((size, size), size)
    places, steps = _values(block, size) - 1, np.arange(size)
    if not np.array_equal(np.sort(places), steps) or block.keys.get("orient") not in ("c", "r"):
        raise block.error("is no permutation")
    matrix = sparse.coo_array((np.ones(size), (places.astype(int), steps)), shape=(size, size))
    return matrix if block.keys["orient"] == "c" else matrix.T


def _values(block: _Section, declared: int) -> Array:
    lines = list(enumerate(block.data.decode(errors="replace").split("\n"), block.line))
    rows = [(line, text.split()) for line, text in lines[int("ndims" in block.keys) :]]
    values = all_numbers(rows, ".")
    if len(values) != declared:
        raise block.error(f"declares {declared:,} entries, and {len(values):,} follow")
    return values
