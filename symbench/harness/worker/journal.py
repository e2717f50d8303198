"""Where a child notes what it is doing, for its supervisor to read, also once it is dead."""

import math
import os
import struct
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from symbench.arrays import Array
from symbench.solvers.recorder import ROW

_HEAD = struct.Struct("qdd")


class Turn(NamedTuple):
    place: int
    """The index of the order in its batch."""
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
        self._note(turn)

    def begin_now(self, place: int) -> None:
        now = time.monotonic()
        self.begin(Turn(place, now, now))

    def renew_timeout(self) -> None:
        """Let the present turn's timeout begin again, and keep its history."""
        self._note(self.turn()._replace(began=time.monotonic()))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave a stretch out of the present turn's time, and out of its timeout."""
        turn, since = self.turn(), time.monotonic()
        self._note(turn._replace(began=math.inf))
        try:
            yield
        finally:
            seconds = time.monotonic() - since
            self._note(Turn(turn.place, turn.began + seconds, turn.built + seconds))

    def _note(self, turn: Turn) -> None:
        os.pwrite(self.descriptor, _HEAD.pack(*turn), 0)

    def add(self, row: np.void) -> None:
        """Note a row of the history."""
        place = _HEAD.size + int(row["iteration"]) * ROW.itemsize
        with suppress(OSError):  # A full disk is no reason to fail the run.
            os.pwrite(self.descriptor, row.tobytes(), place)

    def turn(self) -> Turn:
        return Turn(*_HEAD.unpack(os.pread(self.descriptor, _HEAD.size, 0)))

    def rows(self) -> int:
        return (os.fstat(self.descriptor).st_size - _HEAD.size) // ROW.itemsize

    def evaluations(self) -> float:
        """Those of the last row, as ``max_evaluations`` counts them."""
        place = _HEAD.size + max(self.rows() - 1, 0) * ROW.itemsize
        last = np.frombuffer(os.pread(self.descriptor, ROW.itemsize, place), ROW)
        counts = ("evaluations", "hessian_evaluations", "declared_products")
        return float(sum(np.nansum(last[name]) for name in counts))

    def history(self) -> dict[str, Array]:
        rows = np.frombuffer(os.pread(self.descriptor, self.rows() * ROW.itemsize, _HEAD.size), ROW)
        return {name: rows[name].copy() for name in ROW.names or ()} if len(rows) else {}

    def close(self) -> None:
        os.close(self.descriptor)
