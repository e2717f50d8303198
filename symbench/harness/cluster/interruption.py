"""Ctrl-C and its like, as an event for the client's loop.

Python runs a signal's handler at whatever line the main thread has reached. An exception raised
there is dropped if the line is in a finaliser or in Dask's garbage-collection callback, and
elsewhere it may cut short the storing of records or the cancelling of jobs.
"""

import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

INSIST_SECONDS = 5.0
"""A signal this long after the first ends the client at once. A closed terminal sends two at a
time, and so does an impatient user, and neither means to leave jobs in the queue."""
CPU_LIMIT = "reached its limit on CPU time"
_REASONS = {
    "SIGINT": "was interrupted",
    "SIGTERM": "was terminated",
    "SIGHUP": "lost its terminal",
    "SIGXCPU": CPU_LIMIT,
}
_REPEAT_SECONDS = 0.05
"""By then the main thread has left the callback that dropped an interruption."""


class Interruption:
    """Remembers that a signal has asked the client to end.

    Until ``defer`` is called the signal also raises KeyboardInterrupt, since the client may be
    waiting for a lock or a scheduler, and has nothing to lose.
    """

    def __init__(self) -> None:
        self.reason = _REASONS["SIGINT"]
        """Why the client ends, as the rest of a sentence."""
        self._is_requested = False
        self._received_at: float | None = None
        self._number: int = signal.SIGINT
        self._is_deferred = False
        self._repeat: threading.Timer | None = None
        self._report_dropped = sys.unraisablehook

    @contextmanager
    def catching(self, numbers: Iterable[int]) -> Iterator["Interruption"]:
        """Handle these signals, unless the program ignores them or has handlers of its own."""
        with ExitStack() as stack:
            is_main = threading.current_thread() is threading.main_thread()
            for number in numbers if is_main else ():
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    stack.callback(signal.signal, number, signal.signal(number, self._receive))
            if is_main:
                stack.callback(setattr, sys, "unraisablehook", self._report_dropped)
                sys.unraisablehook = self._repeat_if_dropped
            stack.callback(self.defer)
            yield self
        if self._received_at is not None:
            raise KeyboardInterrupt(self.reason)

    def defer(self) -> None:
        """From now on, leave it to the caller to ask with ``raise_if_received``."""
        self._is_deferred = True
        if self._repeat:
            self._repeat.cancel()
            self._repeat.join()

    def request(self, reason: str) -> None:
        """Ask for the end without a signal, from any thread."""
        self.reason, self._is_requested = reason, True

    def raise_if_received(self) -> None:
        if self._is_requested or self._received_at is not None:
            raise KeyboardInterrupt(self.reason)

    def _receive(self, number: int, _: object) -> None:
        now, reason = time.monotonic(), _REASONS.get(signal.Signals(number).name, self.reason)
        # The system repeats SIGXCPU every second, so a repeat must not force an exit.
        if reason == CPU_LIMIT:
            self.request(reason)
            return
        if self._received_at is None:
            self._received_at, self.reason = now, reason
        self._number = number
        if not self._is_deferred or now - self._received_at > INSIST_SECONDS:
            raise KeyboardInterrupt

    def _repeat_if_dropped(self, dropped: Any) -> None:
        if dropped.exc_type is not KeyboardInterrupt or self._received_at is None:
            self._report_dropped(dropped)
            return
        self._repeat = threading.Timer(_REPEAT_SECONDS, _signal_main_thread, [self._number])
        self._repeat.start()


def ending_like_ctrl_c() -> AbstractContextManager[Interruption]:
    """Treat SIGTERM, SIGHUP and SIGXCPU as Ctrl-C.

    A batch system's SIGTERM, or a closed terminal, must also store records and clean up.
    """
    return Interruption().catching(number for number in signal.Signals if number.name in _REASONS)


def _signal_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # Only this wakes it from a wait, but Windows lacks it.
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)
