"""The process in which runs happen: ``python -m symbench.harness.worker.child SOCKET JOURNAL N``.

The first two are file descriptors, and N is the number of BLAS threads.
"""

import gc
import pickle
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path


def serve(connection: Connection, descriptor: int, threads: int) -> None:
    with suppress(OSError):
        # If the machine runs out of memory, the kernel should take this process, not the worker.
        Path("/proc/self/oom_score_adj").write_text("1000")
    try:
        from symbench.harness.worker.execute import Executor
        from symbench.harness.worker.journal import Journal

        executor = Executor(threads, Journal(descriptor))
    except Exception as error:
        connection.send_bytes(f"{type(error).__name__}: {error}".encode(errors="replace"))
        return
    gc.freeze()
    with suppress(EOFError, ConnectionError):
        connection.send_bytes(b"")  # Ready.
        while True:
            request, blobs = connection.recv()
            connection.send_bytes(pickle.dumps(executor.handle(pickle.loads(request), blobs)))
            del blobs


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]))
