"""The Dask task: hand a request to this worker's child process, and watch over it.

Dask cannot stop a running task, and a crash would take the worker down with it. So runs happen in
a long-lived child that can be killed. A new process also starts with the BLAS threads we choose.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing import Pipe

import psutil
from dask.utils import format_bytes
from distributed import get_worker

from symbench.harness.worker.messages import Killed, Limits

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
IDLE_SECONDS = 20.0
"""An idle child keeps its instance through any gap within a suite, and then frees the memory."""
_POLL_SECONDS = 0.05
"""A run can allocate only a few hundred MB past its limit in this time."""
_START_SECONDS = 300.0
"""Importing SciPy can take minutes when a whole cluster reads it from one file server."""


def supervise(request: bytes, limits: Limits, keys: Sequence[str], *blobs: bytes) -> bytes | Killed:
    """Return the child's pickled reply."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def abandoned() -> bool:
        closing = worker.status.name not in ("running", "paused", "closing_gracefully")
        return closing or task is None or task.state == "cancelled"

    slot = _slots.get(worker.address) or _slots.setdefault(worker.address, _Slot())
    return slot.call((request, dict(zip(keys, blobs, strict=True))), limits, abandoned)


def release(session: str, dask_worker: object) -> None:
    """Stop the child that served a client, even in the middle of a run."""
    if (slot := _slots.get(getattr(dask_worker, "address", ""))) is not None:
        slot.release(session)


class _Child:
    """The process, in a group with a guard that kills the group if this worker dies."""

    def __init__(self, limits: Limits) -> None:
        self.session, self.code, self.threads = limits.session, limits.code, limits.threads
        self.connection, theirs = Pipe()
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", "read _; kill -9 0"], stdin=subprocess.PIPE, process_group=0
        )
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(limits.threads))
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        arguments = map(str, (theirs.fileno(), limits.threads))
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "symbench.harness.worker.child", *arguments],
                env=environment,
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a plug-in prints must not mix with results.
                process_group=self._guard.pid,
            )
        self._usage = psutil.Process(self.process.pid)

    def reply(self, timeout: float | None, memory: int, abandoned: Callable[[], bool]) -> bytes:
        began = time.monotonic()
        while not self.connection.poll(_POLL_SECONDS):
            if self.process.poll() is not None:
                raise EOFError
            if abandoned():
                raise _Stopped("cancelled", True)
            if timeout is not None and time.monotonic() - began > timeout:
                raise _Stopped(f"timeout: still running after {timeout:g} s", False)
            with suppress(psutil.Error):
                if (used := self._usage.memory_info().rss) > memory:
                    sizes = f"{format_bytes(used)} in use, and the limit is {format_bytes(memory)}"
                    raise _Stopped(f"out of memory: {sizes}", False)
        return self.connection.recv_bytes()

    def cause_of_death(self) -> Killed:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        code = self.process.returncode
        if code is None or code >= 0:
            return Killed(f"the interpreter exited with code {code}")
        outside = -code in (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
        hint = ", perhaps for lack of memory" if -code == signal.SIGKILL else ""
        return Killed(f"the interpreter died: {signal.strsignal(-code)}{hint}", outside)

    def kill(self) -> None:
        if self._guard.returncode is None:  # Until it is reaped, no one else has its group's id.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._guard.pid, signal.SIGKILL)
        self.process.kill()
        self.process.wait()

    def close(self) -> None:
        self.kill()
        self._guard.communicate()
        self.connection.close()


class _Stopped(Exception):
    """Its arguments are those of Killed."""


class _Slot:
    """A worker's one place for a run, however many threads the worker has. Tasks take turns."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._line: list[object] = []
        self._child: _Child | None = None
        self._used = 0.0

    def call(
        self, message: object, limits: Limits, abandoned: Callable[[], bool]
    ) -> bytes | Killed:
        ticket = object()
        try:
            with self._changed:
                self._line.append(ticket)
                while not self._changed.wait_for(lambda: self._line[0] is ticket, _POLL_SECONDS):
                    if abandoned():
                        return Killed("cancelled", True)
            reply = self._exchange(message, limits, abandoned)
            if isinstance(reply, Killed):
                self._close()
            return reply
        finally:
            with self._changed:
                self._line.remove(ticket)
                self._used = time.monotonic()
                self._changed.notify_all()

    def release(self, session: str) -> None:
        with self._changed:
            if (child := self._child) and child.session == session:
                child.kill()
                if not self._line:  # Otherwise the running task notices, and tidies up.
                    self._close()

    def _retire_when_idle(self, child: _Child) -> None:
        """A client that was killed never says goodbye."""
        while self._child is child:
            time.sleep(1)
            with self._changed:
                if not self._line and time.monotonic() - self._used > IDLE_SECONDS:
                    self._close()

    def _exchange(
        self, message: object, limits: Limits, abandoned: Callable[[], bool]
    ) -> bytes | Killed:
        child = self._child
        state = child and (child.code, child.threads, child.process.poll())
        fresh = state != (limits.code, limits.threads, None)
        if child is None or fresh:
            self._close()
            child = self._child = _Child(limits)
            threading.Thread(target=self._retire_when_idle, args=[child], daemon=True).start()
        child.session = limits.session
        try:
            if fresh:
                child.reply(_START_SECONDS, sys.maxsize, abandoned)
            child.connection.send(message)
            return child.reply(limits.timeout, limits.memory, abandoned)
        except _Stopped as stop:
            return Killed(*stop.args)
        except (EOFError, OSError):
            return child.cause_of_death()

    def _close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()


_slots: dict[str, _Slot] = {}
