"""The process in which runs happen: ``python -m symbench.harness.worker.child SOCKET THREADS``."""

import gc
import pickle
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from symbench.harness.worker.execute import Executor


def serve(connection: Connection, threads: int) -> None:
    with suppress(OSError):
        # If the machine runs out of memory, the kernel should take this process, not the worker.
        Path("/proc/self/oom_score_adj").write_text("1000")
    executor = Executor(threads)
    gc.freeze()
    with suppress(EOFError, ConnectionError):
        connection.send_bytes(b"ready")
        while True:
            request, blobs = connection.recv()
            connection.send_bytes(pickle.dumps(executor.handle(pickle.loads(request), blobs)))
            del blobs


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])), int(sys.argv[2]))
