"""A worker's child processes, seen from outside: starting, watching and ending them.

There is one for each client that the worker serves.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

import psutil
from dask.utils import format_bytes

from symbench.fingerprints.core import core_fingerprint
from symbench.harness.guard import SCRATCH, Guard
from symbench.harness.matlab.interpreter import BUSY_FILE, IDLE_BYTES, resident_bytes
from symbench.harness.worker.environment import controlled
from symbench.harness.worker.journal import Journal, Turn
from symbench.harness.worker.messages import Killed, Limits, Missing, Refused

_POLL_SECONDS = 0.05
"""A run can allocate only a few hundred MB past its limit in this time."""
_START_SECONDS = 300.0
"""Importing SciPy can take minutes when a whole cluster reads it from one file server."""
_STOPPED_SECONDS = 30.0
"""A process that was stopped for this long, while its worker ran on, is not going to go on."""
_GRACE_SECONDS = 2.0
"""A batch system signals every process of a job. Waiting shows whether the worker goes too."""
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT")
IDLE_SECONDS = 20.0
"""An idle child keeps its instance through any gap within a suite, and then frees the memory."""
_IDLE_MEMORY_SHARE = 0.25
"""The share of a worker's memory for the children that wait while another runs. That holds a few
interpreters on a worker of 2 GiB, and leaves most for a run that needs more than its estimate."""


def start_refusal(cause: object) -> Refused:
    return Refused(f"is broken: the process for runs does not start ({cause})")


class Child:
    """The process, in a group with a guard that kills the group if this worker dies."""

    def __init__(self, limits: Limits, idle_bytes: float = 0) -> None:
        """``idle_bytes`` is the memory that it may leave to interpreters that wait."""
        self._threads = limits.threads
        self.journal, self._ready = Journal(), False
        self._connection, theirs = Pipe()
        self._guard = Guard()
        environment = controlled(os.environ, limits.threads) | {SCRATCH: str(self._guard.folder)}
        environment[IDLE_BYTES] = str(int(idle_bytes))
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        descriptors = [theirs.fileno(), self.journal.descriptor]
        arguments = map(str, [*descriptors, limits.threads])
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "symbench.harness.worker.child", *arguments],
                env=environment,
                pass_fds=descriptors,
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a plug-in prints must not mix with results.
                process_group=self._guard.group,
            )
        self._usage = psutil.Process(self._process.pid)

    def suits(self, limits: Limits) -> bool:
        return self._threads == limits.threads and self._process.poll() is None

    def resident_bytes(self) -> int:
        """The memory that it holds between tasks, with every process that it has started."""
        with suppress(psutil.Error):
            family = [self._usage, *self._usage.children(recursive=True)]
            return sum(process.memory_info().rss for process in family)
        return 0

    def exchange(
        self, message: object, timeout: float | None, memory: int, abandoned: Callable[[], bool]
    ) -> bytes | Missing | Killed | Refused:
        """The child's pickled reply. ``timeout`` holds for each of its turns."""
        if not self._ready:
            self.journal.begin(Turn(0, time.monotonic(), 0.0))
            greeting = self._reply(_START_SECONDS, sys.maxsize, abandoned)
            if isinstance(greeting, Killed) and greeting.from_outside:
                return greeting
            if greeting:
                cause = greeting.reason if isinstance(greeting, Killed) else greeting
                return start_refusal(cause)
            self._ready = True
            with suppress(OSError):  # The worker has parsed that code already, so it is quicker.
                self._connection.send(core_fingerprint())
        self.journal.begin(Turn(0, time.monotonic(), 0.0))
        with suppress(OSError):  # If it is dead, waiting for the reply finds out why.
            self._connection.send(message)
        return self._reply(timeout, memory, abandoned)

    def _reply(self, timeout: float | None, memory: int, abandoned: Callable[[], bool]) -> Any:
        moving = time.monotonic()
        with suppress(EOFError, OSError, psutil.Error):
            while not self._connection.poll(_POLL_SECONDS):
                now = time.monotonic()
                if self._process.poll() is not None:
                    return self._cause_of_death()
                if abandoned():
                    return Killed("cancelled", True)
                if timeout is not None and now - self.journal.turn().began > timeout:
                    return self._killed(f"timeout: still running after {timeout:g} s")
                if (used := self._memory()) > memory:
                    sizes = f"{format_bytes(used)} in use, and the limit is {format_bytes(memory)}"
                    return self._killed(f"out of memory: {sizes}")
                if self._usage.status() != psutil.STATUS_STOPPED:
                    moving = now
                elif now - moving > _STOPPED_SECONDS:
                    return self._killed("its process was stopped from outside", True)
            return self._connection.recv()
        return self._cause_of_death()

    def _memory(self) -> int:
        """The resident memory of the process, and of the interpreter that it is calling."""
        used = int(self._usage.memory_info().rss)
        with suppress(OSError):  # The call has just ended.
            for busy in self._guard.folder.glob(f"*/{BUSY_FILE}"):
                used += resident_bytes(map(int, busy.read_text().split()))
        return used

    def _cause_of_death(self) -> Killed:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_SECONDS)
        code = self._process.returncode
        if code is None or code >= 0:
            return self._killed(f"the interpreter exited with code {code}")
        if -code == signal.SIGTERM:
            time.sleep(_GRACE_SECONDS)
        hint = ", perhaps for lack of memory" if -code == signal.SIGKILL else ""
        reason = f"the interpreter died: {signal.strsignal(-code)}{hint}"
        return self._killed(reason, any(-code == signal.Signals[name] for name in _FROM_OUTSIDE))

    def _killed(self, reason: str, from_outside: bool = False) -> Killed:
        self.kill()
        return Killed(reason, from_outside, self.journal.turn().place, self.journal.history())

    def kill(self) -> None:
        self._guard.kill_group()
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._guard.close()
        self._connection.close()
        self.journal.close()


class Children:
    """The children by their clients' sessions. The caller keeps threads from using it at once."""

    def __init__(self) -> None:
        self._children: dict[str, Child] = {}
        self._idle_since: dict[str, float] = {}
        """For each child without a task, the longest idle first."""

    def __bool__(self) -> bool:
        return bool(self._children)

    def take(self, limits: Limits, worker_memory: int) -> Child:
        """The child for a task, which is started unless its client has one that suits."""
        session = limits.session
        if session in self._children and not self._children[session].suits(limits):
            self.close(session)
        self._idle_since.pop(session, None)
        room = min(_IDLE_MEMORY_SHARE * worker_memory, worker_memory - limits.needed_memory)
        for other in reversed(list(self._idle_since)):
            if (size := self._children[other].resident_bytes()) > room:
                self.close(other)
            else:
                room -= size
        if session not in self._children:
            self._children[session] = Child(limits, _IDLE_MEMORY_SHARE * worker_memory)
        return self._children[session]

    def put_back(self, session: str) -> None:
        if session in self._children:
            self._idle_since[session] = time.monotonic()

    def release(self, session: str) -> None:
        """End a client's child. If it has a task, that notices and closes it."""
        if session in self._idle_since:
            self.close(session)
        elif session in self._children:
            self._children[session].kill()

    def close_idle(self) -> None:
        for session, since in list(self._idle_since.items()):
            if time.monotonic() - since > IDLE_SECONDS:
                self.close(session)

    def close(self, session: str) -> None:
        self._idle_since.pop(session, None)
        if child := self._children.pop(session, None):
            child.close()
