"""The process in which runs happen: ``python -m symbench.harness.worker.child SOCKET JOURNAL N``.

The first two are file descriptors, and N is the number of BLAS threads.
"""

import gc
import pickle
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from symbench.streams import tolerant


def serve(connection: Connection, descriptor: int, threads: int) -> None:
    with suppress(OSError):
        # If the machine runs out of memory, the kernel should take this process, not the worker.
        Path("/proc/self/oom_score_adj").write_text("1000")
    try:
        from symbench.harness.worker import provenance
        from symbench.harness.worker.execute import Executor
        from symbench.harness.worker.journal import Journal
        from symbench.harness.worker.messages import Missing

        machine, journal = provenance.machine(threads), Journal(descriptor)
    except Exception as error:
        connection.send(f"{type(error).__name__}: {error}")
        return
    gc.freeze()
    with suppress(EOFError, ConnectionError):
        connection.send("")  # Ready.
        executor = Executor(connection.recv(), machine, journal)
        while True:
            request, blobs = connection.recv()
            request = pickle.loads(request)
            # symbench retractions sends plain calls, to have them timed and guarded as runs are.
            reply = request() if callable(request) else executor.handle(request, blobs)
            # The supervisor passes other replies on unread.
            connection.send(reply if isinstance(reply, Missing) else pickle.dumps(reply))
            del request, blobs, reply


if __name__ == "__main__":
    socket, journal, threads = map(int, sys.argv[1:])
    del sys.argv[1:]  # A method that reads its own arguments must not find ours.
    sys.stdout, sys.stderr = tolerant(sys.stdout), tolerant(sys.stderr)
    serve(Connection(socket), journal, threads)
