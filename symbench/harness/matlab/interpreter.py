"""A long-lived Octave or MATLAB process, behind two named pipes.

Solvers print, so standard output cannot be the channel. All that passes is doubles. A report from
the interpreter is its kind, the method's own seconds and CPU seconds since the last reply, a count,
and that many values. A reply is a count and that many values, or a count of −1 to end the method.
"""

import atexit
import logging
import os
import select
import shutil
import subprocess
import tempfile
import time
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from symbench.arrays import Array
from symbench.errors import InputError, SymbenchError

_log = logging.getLogger(__name__)
SCRATCH = "SYMBENCH_SCRATCH"
"""A variable that names a folder for temporary files, which is removed even after a kill."""
PID_FILE = "pid"
"""In an interpreter's folder. With it, a worker counts that process's memory too."""
_SERVER = "symbench_serve"
_POLL_SECONDS = 0.1
"""Between looks at whether a silent interpreter is still alive."""
_NO_PROMPT = """function varargout = {0}(varargin)
  error('{0} waits for a user, and a run has none');
end
"""


class MatlabError(SymbenchError, RuntimeError):
    """A method in a .m file has failed."""


class Kind(IntEnum):
    READY = 1
    RESULT = 2
    ERROR = 3
    VALUE = 4
    GRADIENT = 5
    HESSIAN = 6
    RECORD = 7


class Report(NamedTuple):
    kind: Kind
    seconds: float
    cpu_seconds: float
    values: Array

    @property
    def text(self) -> str:
        return self.values.astype(np.uint8).tobytes().decode(errors="replace")


def find_program(name: str) -> str:
    """Find the interpreter's executable.

    Octave's own program for the command line starts sooner, and needs no screen.
    """
    names = ["octave-cli", name] if name == "octave" else [name]
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    advice = "Put its folder on PATH."
    if name == "octave":
        advice = "Install it with 'apt install octave', 'conda install octave' or from octave.org."
    raise InputError(f"a .m plug-in needs the program {name}, which is not on PATH. {advice}")


def literal(value: object) -> str:
    """MATLAB's expression for a value. A list is a cell array, and a tuple a row of numbers."""
    if isinstance(value, dict):
        fields = (f"{literal(name)}, {{{literal(own)}}}" for name, own in value.items())
        return f"struct({', '.join(fields)})"
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"{{{items}}}" if isinstance(value, list) else f"[{items}]"
    if isinstance(value, str | Path):
        return "['" + str(value).replace("'", "''").replace("\n", "', char(10), '") + "']"
    return "[]" if value is None else repr(value).lower()


class Interpreter:
    def __init__(self, program: str) -> None:
        self.folder = Path(
            tempfile.mkdtemp(prefix="symbench-", dir=os.environ.get(SCRATCH))
        ).resolve()
        shutil.copy(Path(__file__).with_name(f"{_SERVER}.m"), self.folder)
        for name in ("input", "keyboard"):
            (self.folder / f"{name}.m").write_text(_NO_PROMPT.format(name))
        self._in, self._out = (self._make_pipe(name) for name in ("to_python", "from_python"))
        home = literal(self.folder)
        start = f"warning('off', 'Octave:shadowed-function'); addpath({home}); {_SERVER}({home})"
        path = find_program(program)
        if "octave" in Path(path).name.lower():
            command = [path, "--norc", "--no-history", "--no-window-system", "-q", "--eval", start]
        else:
            command = [path, "-nodisplay", "-batch", start]
        _log.debug("starting %s", command)
        (self.folder / "work").mkdir()  # Files in the current folder would hide those on the path.
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=2, cwd=self.folder / "work"
        )
        (self.folder / PID_FILE).write_text(str(self._process.pid))
        atexit.register(self.close)
        self.description = " ".join(self.receive().text.split())

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def receive(self, seconds: float = np.inf) -> Report:
        """Wait for the interpreter's next report.

        Raises MatlabError if the interpreter ends, or TimeoutError after that many seconds.
        """
        deadline = time.monotonic() + seconds
        kind, own_seconds, cpu_seconds, count = self._read(4, deadline)
        return Report(Kind(int(kind)), own_seconds, cpu_seconds, self._read(int(count), deadline))

    def reply(self, *parts: Array) -> None:
        """Send these arrays' entries, each by columns."""
        self._write([[sum(part.size for part in parts)], *(part.ravel("F") for part in parts)])

    def reply_stop(self) -> None:
        self._write([[-1]])

    def close(self) -> None:
        if self.folder.exists():
            self._process.kill()
            self._process.wait()
            os.close(self._in)
            os.close(self._out)
            shutil.rmtree(self.folder, ignore_errors=True)

    def _make_pipe(self, name: str) -> int:
        """Make a named pipe, and open it.

        It is opened for both directions, so that opening does not wait for the other end.
        """
        os.mkfifo(self.folder / name)
        return os.open(self.folder / name, os.O_RDWR | os.O_NONBLOCK)

    def _read(self, count: int, deadline: float) -> Array:
        values = np.empty(count)
        rest = values.view(np.uint8).data
        while rest:
            self._wait([self._in], [], deadline)
            rest = rest[os.readv(self._in, [rest]) :]
        return values

    def _write(self, parts: list[Any]) -> None:
        rest = np.concatenate(parts, dtype=np.float64).view(np.uint8).data
        while rest:
            self._wait([], [self._out], np.inf)
            rest = rest[os.write(self._out, rest) :]

    def _wait(self, readable: list[int], writable: list[int], deadline: float) -> None:
        while not any(select.select(readable, writable, [], _POLL_SECONDS)):
            if not self.is_alive:
                code = self._process.returncode
                cause = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
                raise MatlabError(f"the interpreter {cause} before the method had returned")
            if time.monotonic() > deadline:
                raise TimeoutError


_running: dict[str, Interpreter] = {}


def interpreter_for(program: str) -> Interpreter:
    """This process's interpreter. A new one replaces one that has ended."""
    if program in _running and not _running[program].is_alive:
        _running.pop(program).close()
    if program not in _running:
        _running[program] = Interpreter(program)
    return _running[program]
