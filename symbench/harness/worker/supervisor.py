"""The Dask task: hand a request to its client's child process on this worker, and watch over it.

Dask cannot stop a running task, and a crash would take the worker down with it. So runs happen in
a long-lived child that can be killed. A new process also starts in the environment that we choose.
"""

import asyncio
import os
import pickle
import queue
import threading
import time
import uuid
from contextlib import suppress

import psutil
from distributed import Worker

from symbench.fingerprints.core import core_fingerprint
from symbench.harness.worker.dask_internals import CurrentTask, lifetime, memory_limit
from symbench.harness.worker.journal import Turn
from symbench.harness.worker.messages import (
    JOB_END,
    LONG_SECONDS,
    Activity,
    Declined,
    Facts,
    Killed,
    Limits,
    Missing,
    Refused,
)
from symbench.harness.worker.process import Child, Children, start_refusal

_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "SGE_TASK_ID", "LSB_JOBID", "_CONDOR_JOB_AD")
_LONGEST_WAIT_SECONDS = 30.0
"""A task gives up waiting behind another by then, since some other worker may be idle."""
_POLL_SECONDS = 0.2
_SWEEP_SECONDS = 1.0
"""Between looks for idle children. It is short beside the time that they are kept."""


async def describe(dask_worker: Worker) -> Facts:
    """The facts from which the client decides whether to use this worker."""
    core = await asyncio.to_thread(core_fingerprint)  # So that the heartbeats go on.
    now, born = time.time(), psutil.Process().create_time()
    ends = [born + seconds] if (seconds := lifetime(dask_worker)) else []
    for name in (JOB_END, "SLURM_JOB_END_TIME"):
        with suppress(KeyError, ValueError):
            ends.append(float(os.environ[name]))
    return Facts(
        memory_limit(dask_worker),
        core,
        age=now - born,
        seconds_left=min(ends) - now if ends else None,
        is_in_job=any(name in os.environ for name in _JOB_VARIABLES),
    )


def supervise(payload: bytes) -> bytes | Killed | Refused | Declined:
    """Carry out pickled limits and a request. Return the child's pickled reply, or why not."""
    limits, request = pickle.loads(payload)
    task = CurrentTask()
    memory = memory_limit(task.worker)
    if memory < limits.needed_memory:
        return Declined()
    slot = _slots.setdefault(task.worker.address, _Slot())
    task.report_in_heartbeats(slot.activity)
    return slot.run(task, request, limits, min(memory, limits.memory or memory))


def receive(key: str, blobs: dict[str, bytes], dask_worker: Worker) -> None:
    """Hand the task ``key`` the blobs that it has asked the client for."""
    if slot := _slots.get(dask_worker.address):
        slot.receive(key, blobs)


def release(session: str, dask_worker: Worker) -> None:
    """Stop the child that served a client, even in the middle of a run."""
    if slot := _slots.get(dask_worker.address):
        slot.release(session)


class _Slot:
    """A worker's one place for a run, however many threads and clients the worker has."""

    def __init__(self) -> None:
        self._in_use = threading.Lock()
        """Held by a task, from its start to its end."""
        self._lock = threading.Lock()
        """Guards the attributes below."""
        self._children, self._is_sweeping = Children(), False
        self._child: Child | None = None
        """The one that has the task."""
        self._task: str | None = None
        self._changed = time.monotonic()
        """When the last task started or ended."""
        self._blobs: queue.SimpleQueue[dict[str, bytes]] = queue.SimpleQueue()

    def run(
        self, task: CurrentTask, request: bytes, limits: Limits, memory: int
    ) -> bytes | Killed | Refused | Declined:
        # The longer the task ahead has run, the longer it is likely to go on.
        patience = min(max(time.monotonic() - self._changed, LONG_SECONDS), _LONGEST_WAIT_SECONDS)
        if not self._in_use.acquire(timeout=patience):
            return Declined()
        reply: bytes | Killed | Refused | Declined | None = None
        try:
            if task.is_abandoned():
                return (reply := Declined())
            try:
                child = self._prepare(task, limits)
            except OSError as error:
                return start_refusal(error)
            # If Dask runs the task again, the client sees a start with another attempt's name.
            _tell_client(task, limits, attempt=uuid.uuid4().hex)
            return (reply := self._exchange(child, task, request, limits, memory))
        finally:
            with self._lock:
                self._task, self._child, self._changed = None, None, time.monotonic()
                if isinstance(reply, bytes | Declined):
                    self._children.put_back(limits.session)
                else:
                    self._children.close(limits.session)
            self._in_use.release()

    def _prepare(self, task: CurrentTask, limits: Limits) -> Child:
        with self._lock:
            child = self._child = self._children.take(limits, memory_limit(task.worker))
            self._task, self._changed = task.key, time.monotonic()
            if not self._is_sweeping:
                self._is_sweeping = True
                threading.Thread(target=self._close_idle_children, daemon=True).start()
            child.journal.begin(Turn(0, time.monotonic(), 0.0))
            self._blobs = queue.SimpleQueue()
        return child

    def _exchange(
        self, child: Child, task: CurrentTask, request: bytes, limits: Limits, memory: int
    ) -> bytes | Killed | Refused:
        blobs: dict[str, bytes] = {}
        while True:
            reply = child.exchange((request, blobs), limits.timeout, memory, task.is_abandoned)
            if not isinstance(reply, Missing):
                return reply
            _tell_client(task, limits, missing=reply.keys)
            blobs = {}
            while not blobs:
                if task.is_abandoned():
                    return Killed("cancelled", from_outside=True)
                with suppress(queue.Empty):
                    blobs = self._blobs.get(timeout=_POLL_SECONDS)

    def receive(self, key: str, blobs: dict[str, bytes]) -> None:
        with self._lock:
            if key == self._task:
                self._blobs.put(blobs)

    def activity(self) -> Activity:
        with self._lock:
            if not (self._task and self._child):
                return {}
            turn, step = self._child.journal.turn(), self._child.journal.rows() - 1
            seconds = time.monotonic() - turn.built if turn.built else 0.0
            return {
                "task": self._task,
                "place": turn.place,
                "step": step,
                "evaluations": self._child.journal.evaluations(),
                "seconds": seconds,
            }

    def release(self, session: str) -> None:
        with self._lock:
            self._children.release(session)

    def _close_idle_children(self) -> None:
        """End each child that has had no task for a while, until there is none.

        A client normally releases its child, but a client that was killed cannot.
        """
        while True:
            time.sleep(_SWEEP_SECONDS)
            with self._lock:
                self._children.close_idle()
                if not self._children:
                    self._is_sweeping = False
                    return


def _tell_client(task: CurrentTask, limits: Limits, **news: object) -> None:
    """Send the client an event, which arrives even if the run then kills this worker.

    The client listens to the topic that is named for its session.
    """
    task.log_event_now(limits.session, {"key": task.key, "address": task.worker.address, **news})


_slots: dict[str, _Slot] = {}
