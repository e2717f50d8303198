"""Where a child notes what it is doing, for its supervisor to read, also once it is dead."""

import os
import struct
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from symbench.arrays import Array

_COUNTS = ("iteration", "evaluations", "gradient_evaluations", "hessian_evaluations")
_COLUMNS = (*_COUNTS, "seconds", "cost", "gradient_norm", "feasibility", "step", "products")
_ROW, _HEAD = struct.Struct(f"{len(_COLUMNS)}d"), struct.Struct("qdd")


class Turn(NamedTuple):
    place: int
    """Of the order in its batch."""
    began: float
    built: float
    """When the instance was ready, or 0 until then. Both are on the system's monotonic clock."""


class Journal:
    """A nameless file: the present turn, and then its history, a row a step."""

    def __init__(self, descriptor: int | None = None) -> None:
        if descriptor is None and hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("symbench-journal")
        elif descriptor is None:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
        self.descriptor = descriptor

    def begin(self, turn: Turn) -> None:
        os.ftruncate(self.descriptor, _HEAD.size)
        os.pwrite(self.descriptor, _HEAD.pack(*turn), 0)

    def begin_now(self, place: int) -> None:
        now = time.monotonic()
        self.begin(Turn(place, now, now))

    def add(self, row: Mapping[str, Any]) -> None:
        """Note a row of the history."""
        data = _ROW.pack(*[row[name] for name in _COLUMNS])
        with suppress(OSError):  # A full disk is no reason to fail the run.
            os.pwrite(self.descriptor, data, _HEAD.size + int(row["iteration"]) * _ROW.size)

    def turn(self) -> Turn:
        return Turn(*_HEAD.unpack(os.pread(self.descriptor, _HEAD.size, 0)))

    def rows(self) -> int:
        return (os.fstat(self.descriptor).st_size - _HEAD.size) // _ROW.size

    def history(self) -> dict[str, Array]:
        data = os.pread(self.descriptor, self.rows() * _ROW.size, _HEAD.size)
        columns = zip(_COLUMNS, np.frombuffer(data).reshape(-1, len(_COLUMNS)).T, strict=True)
        return {n: c.astype(int if n in _COUNTS else float) for n, c in columns} if data else {}

    def close(self) -> None:
        os.close(self.descriptor)
