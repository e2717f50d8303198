"""``run --detach``: going on in the background, once the study is under way.

The process forks before it does anything else. The child does what the command always does, and
the parent shows its messages until it has workers or jobs. So a refusal reads as it always does.
"""

import os
import select
import shlex
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from symbench.errors import InputError
from symbench.harness.cluster.progress import Reporter
from symbench.results.store.clients import Client
from symbench.results.store.files import share, writing

_UNDER_WAY = b"\0"
"""What the child sends through its pipe, after the path of its log and a newline."""
_POLL_SECONDS = 0.1


class _Detached(Reporter):
    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__(enabled=True)
        self._pipe = pipe
        self._log: Path | None = None

    def joined(self, client: Client) -> None:
        if self._log is None:  # A resumed store may have several suites, which share a log.
            self._log = client.folder.absolute() / "log.txt"
            self._write_to(self._log)
            self._send(os.fsencode(self._log) + b"\n")
        client.log = Path(*self._log.parts[-3:]).as_posix()

    def under_way(self) -> None:
        self._send(_UNDER_WAY)
        with suppress(OSError):
            self._pipe.close()

    def _send(self, message: bytes) -> None:
        with suppress(OSError, ValueError):  # The parent has been told already, or has gone.
            self._pipe.write(message)

    def _write_to(self, log: Path) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        with writing(log), log.open("ab") as file, open(os.devnull) as nothing:
            share(log, like=log.parent)
            for descriptor, target in enumerate([nothing, file, file]):
                os.dup2(target.fileno(), descriptor)


def detach() -> Reporter | int:
    """Fork. The child gets the reporter to run with, and the parent the code to exit with."""
    if not hasattr(os, "fork"):
        raise InputError("--detach needs a POSIX system, such as Linux, macOS or WSL")
    reading, writing_end = os.pipe()
    sys.stdout.flush()
    if child := os.fork():
        os.close(writing_end)
        return _follow(child, reading)
    os.close(reading)
    os.setsid()
    return _Detached(open(writing_end, "wb", buffering=0))


def _follow(child: int, pipe: int) -> int:
    """Pass on the child's log, until it is under way or has ended."""
    received, shown = b"", 0
    while True:
        try:
            ended, status = os.waitpid(child, os.WNOHANG)
            if select.select([pipe], [], [], _POLL_SECONDS)[0]:
                received += os.read(pipe, select.PIPE_BUF)
            path, is_whole, rest = received.rpartition(b"\n")
            if is_whole:
                text = Path(os.fsdecode(path)).read_bytes()[shown:]
                shown += len(text)
                print(text.decode(errors="replace"), end="", file=sys.stderr, flush=True)
        except KeyboardInterrupt:
            os.kill(child, signal.SIGINT)
            continue
        if ended:
            code = os.waitstatus_to_exitcode(status)
            return code if code >= 0 else 128 - code
        if rest == _UNDER_WAY:
            _say_how_to_follow(Path(os.fsdecode(path)))
            return 0


def _say_how_to_follow(log: Path) -> None:
    if log.is_relative_to(Path.cwd()):
        log = log.relative_to(Path.cwd())
    store = shlex.quote(str(log.parents[2]))
    print(
        f"The study goes on in the background. Its log is {log}.\n"
        f"To follow it: symbench status {store}\n"
        f"To stop it:   symbench stop {store}",
        file=sys.stderr,
    )
