"""Keeping a client's entry in the store up to date, and ending the client on request."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from symbench.errors import SymbenchError, describe_error
from symbench.harness.cluster.interruption import CPU_LIMIT, Interruption
from symbench.results.store.clients import FINISHED, Client, new_client

_WRITE_SECONDS = 1.0
_CPU_MARGIN_SHARE, _CPU_MARGIN_SECONDS = 0.1, 30.0
"""A hard limit on CPU time kills without a warning. The client ends by the smaller of these before
it, which leaves time to cancel hundreds of jobs."""


@contextmanager
def present(directory: Path, interruption: Interruption, **facts: Any) -> Iterator[Client]:
    """Be one of a store's clients until the block ends, and then record how it ended."""
    client, has_ended = new_client(directory, **facts), threading.Event()

    def keep_up() -> None:
        # A thread of its own, since planning or a slow scheduler may hold up the main one.
        while not has_ended.wait(_WRITE_SECONDS):
            with suppress(OSError):  # A full disk shows when a record is stored.
                client.write()
            if user := client.stopped_by():
                interruption.request(f"was stopped by {user}")
            if _is_near_cpu_limit():
                interruption.request(CPU_LIMIT)

    thread = threading.Thread(target=keep_up, daemon=True)
    ending = FINISHED
    try:
        thread.start()
        yield client
    except KeyboardInterrupt:
        ending = interruption.reason
        raise
    except BaseException as error:
        ending = f"failed: {error if isinstance(error, SymbenchError) else describe_error(error)}"
        raise
    finally:
        has_ended.set()
        with suppress(RuntimeError):  # It was interrupted before the thread started.
            thread.join()
        client.end(ending)


def _is_near_cpu_limit() -> bool:
    try:
        import resource
    except ImportError:  # Windows has no such limit.
        return False
    limit = resource.getrlimit(resource.RLIMIT_CPU)[1]
    margin = min(_CPU_MARGIN_SHARE * limit, _CPU_MARGIN_SECONDS)
    return limit != resource.RLIM_INFINITY and time.process_time() > limit - margin
