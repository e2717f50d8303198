"""Telling a run that was kept off the CPU from one that chose to wait, as on a file or a pipe."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil


class Contention:
    """Follows this process, and any others that do a run's work, from now on."""

    def __init__(self, other_process_ids: Iterable[int] = ()) -> None:
        self._process = psutil.Process()
        self._ids = [self._process.pid, *other_process_ids]
        self._waits, self._queued = self._voluntary_waits(), self._seconds_in_queue()

    def kept_off(self, idle_seconds: float) -> float:
        """The part of some seconds off the CPU that other work has caused.

        If the process never chose to wait, that is all of them. So the time that a virtual
        machine's host has taken counts too, which the system's own queue does not show.
        """
        if self._voluntary_waits() == self._waits:
            return idle_seconds
        return min(idle_seconds, self._seconds_in_queue() - self._queued)

    def _voluntary_waits(self) -> int:
        return int(self._process.num_ctx_switches().voluntary)

    def _seconds_in_queue(self) -> float:
        """How long the processes were ready to run, and had no CPU. Only Linux tells."""
        nanoseconds = 0
        for process_id in self._ids:
            with suppress(OSError):
                nanoseconds += int(Path(f"/proc/{process_id}/schedstat").read_text().split()[1])
        return nanoseconds / 1e9
