"""The Dask task: hand a request to this worker's child process, and watch over it.

Dask cannot stop a running task, and a crash would take the worker down with it. So runs happen in
a long-lived child that can be killed. A new process also starts in the environment that we choose.
"""

import os
import threading
import time
from collections.abc import Callable
from typing import Any

import psutil
from distributed import get_worker
from distributed.system import MEMORY_LIMIT

from symbench.harness.worker.journal import Turn
from symbench.harness.worker.messages import Broken, Killed, Limits
from symbench.harness.worker.process import Child

SLOT = "symbench"
"""A Dask resource of which each worker has one. So it takes one task at a time, from any client."""
ACTIVITY = "symbench"
"""The metric in a worker's heartbeat that says what it is running."""

_IDLE_SECONDS = 20.0
"""An idle child keeps its instance through any gap within a suite, and then frees the memory."""
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "SGE_TASK_ID", "LSB_JOBID", "_CONDOR_JOB_AD")


async def admit(permit: str, memory: int | None, dask_worker: Any) -> dict[str, Any]:
    """Give a checked worker the resource ``permit``, of which a task asks for its bytes."""
    slot = _slots.setdefault(dask_worker.address, _Slot())
    slot.memory = int(memory or dask_worker.memory_manager.memory_limit or MEMORY_LIMIT)
    dask_worker.metrics[ACTIVITY] = lambda _: slot.activity()
    await dask_worker.set_resources(**{SLOT: 1, permit: slot.memory})
    return {
        "memory": slot.memory,
        "age": time.time() - psutil.Process().create_time(),
        "lifetime": dask_worker.lifetime,
        "in_job": any(name in os.environ for name in _JOB_VARIABLES),
    }


def supervise(request: bytes, limits: Limits, blobs: dict[str, bytes]) -> tuple[str, Any]:
    """Return this worker's address, and the child's pickled reply or why there is none."""
    worker = get_worker()
    key = worker.get_current_task()
    task = worker.state.tasks.get(key)

    def abandoned() -> bool:
        closing = worker.status.name not in ("running", "paused", "closing_gracefully")
        return closing or task is None or task.state == "cancelled"

    return worker.address, _slots[worker.address].call(
        str(key), (request, blobs), limits, abandoned
    )


def release(session: str, dask_worker: Any) -> None:
    """Stop the child that served a client, even in the middle of a run."""
    if slot := _slots.get(dask_worker.address):
        slot.release(session)


class _Slot:
    """A worker's one place for a run."""

    def __init__(self) -> None:
        self.memory = 0
        self._lock = threading.Lock()
        self._child: Child | None = None
        self._task: str | None = None
        self._used = 0.0

    def call(
        self, key: str, message: object, limits: Limits, abandoned: Callable[[], bool]
    ) -> bytes | Killed | Broken:
        memory = min(self.memory, limits.memory or self.memory)
        with self._lock:
            if self._child and not self._child.suits(limits):
                self._close()
            try:
                child = self._child = self._child or self._start(limits)
            except OSError as error:
                return Broken(f"the process for runs does not start ({error})")
            child.session, self._task = limits.session, key
            child.journal.begin(Turn(0, time.monotonic(), 0.0))
        reply: bytes | Killed | Broken | None = None
        try:
            reply = child.exchange(message, limits.timeout, memory, abandoned)
            return reply
        finally:
            with self._lock:
                self._task, self._used = None, time.monotonic()
                if not isinstance(reply, bytes):
                    self._close()

    def activity(self) -> dict[str, Any]:
        """The task, the place of its order, that one's step, and its seconds since the building."""
        with self._lock:
            if not (self._task and self._child):
                return {}
            turn, step = self._child.journal.turn(), self._child.journal.rows() - 1
            seconds = time.monotonic() - turn.built if turn.built else 0.0
            return {"task": self._task, "place": turn.place, "step": step, "seconds": seconds}

    def release(self, session: str) -> None:
        with self._lock:
            if self._child and self._child.session == session:
                self._child.kill()
                if not self._task:  # Otherwise the running task notices, and tidies up.
                    self._close()

    def _start(self, limits: Limits) -> Child:
        child = Child(limits)
        threading.Thread(target=self._retire_when_idle, args=[child], daemon=True).start()
        return child

    def _retire_when_idle(self, child: Child) -> None:
        """A client that was killed never says goodbye."""
        while True:
            time.sleep(1)
            with self._lock:
                if self._child is not child:
                    return
                if not self._task and time.monotonic() - self._used > _IDLE_SECONDS:
                    self._close()

    def _close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()


_slots: dict[str, _Slot] = {}
