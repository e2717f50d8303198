"""The Octave or MATLAB processes. Each serves one method, behind two named pipes.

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
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from symbench.arrays import Array
from symbench.errors import InputError, SymbenchError
from symbench.harness.guard import SCRATCH, Guard
from symbench.harness.matlab.files import MatlabFiles, PlacedFiles

_log = logging.getLogger(__name__)
BUSY_FILE = "busy"
"""In an interpreter's folder during a call. It lists the processes whose memory counts."""
_SERVER = "symbench_serve"
_IDLE_FOLDER = "idle"
"""The current folder between calls. It is empty, since files there would hide those on the path."""
_POLL_SECONDS = 0.1
"""Between looks at whether a silent interpreter is still alive."""
_START_SECONDS = 300.0
"""MATLAB can take minutes to start when a whole cluster reads it from one file server."""
_SHOWN_CHARACTERS = 1000
"""The end of what a program prints when it refuses to start. A licence error is shorter."""
_HARMLESS_GROWTH_BYTES = 2**27
"""Far more than parsing a toolbox takes. MATLAB, which loads its parts late, may double instead."""
_PIPE_BYTES = 2**16
"""All that a pipe holds on Linux, so one read empties it."""
_NO_PROMPT = """function varargout = {0}(varargin)
  error('{0} waits for a user, and a run has none');
end
"""
_TIMED_PAUSE = """function varargout = pause(varargin)
  if (nargin == 0 || isequal(varargin{1}, Inf)) && strcmp(builtin('pause', 'query'), 'on')
    error('pause waits for a user, and a run has none');
  end
  [varargout{1:nargout}] = builtin('pause', varargin{:});
end
"""
_STAND_INS = {
    **{name: _NO_PROMPT.format(name) for name in ("input", "keyboard", "kbhit", "yes_or_no")},
    "pause": _TIMED_PAUSE,
}

IDLE_BYTES = "SYMBENCH_IDLE_BYTES"
"""A variable in which a worker says how much memory idle interpreters may hold."""
_USUAL_IDLE_BYTES = 2**29
"""Without a worker. It holds eight of Octave, at about 60 MB, and none of MATLAB, at 1 GB."""


class MatlabError(SymbenchError, RuntimeError):
    """A method in a .m file has failed."""


class StartError(InputError):
    """An interpreter cannot be started, so no run of its method can be done on this machine."""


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
        fields = (f"{literal(name)}, {{{literal(item)}}}" for name, item in value.items())
        return f"struct({', '.join(fields)})"
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"{{{items}}}" if isinstance(value, list) else f"[{items}]"
    if isinstance(value, str | Path):
        return "['" + str(value).replace("'", "''").replace("\n", "', char(10), '") + "']"
    return "[]" if value is None else repr(value).lower()


def encoded(value: object) -> Array:
    """A value as the server reads it: a count, and that many bytes of its expression."""
    text = literal(value).encode()
    return np.concatenate([[len(text)], np.frombuffer(text, np.uint8)])


def resident_bytes(process_ids: Iterable[int]) -> int:
    """The memory that these processes hold together. One that has ended holds none."""
    total = 0
    for process_id in process_ids:
        with suppress(psutil.Error):
            total += psutil.Process(process_id).memory_info().rss
    return total


class Interpreter:
    """The process, with a temporary folder. Both end with this process, however that ends."""

    def __init__(self, program: str, files: MatlabFiles) -> None:
        """Start it for the method in ``files``. Raises StartError if it does not answer."""
        self._guard = Guard(os.environ.get(SCRATCH))
        self.folder, self.calls = self._guard.folder, 0
        self._process: subprocess.Popen[bytes] | None = None
        self._in, self._out = (self._make_pipe(name) for name in ("to_python", "from_python"))
        self._printed, self._printing = os.pipe()
        self._start_text: str | None = ""
        """What it has printed while starting. Once it has started, its output is passed on."""
        try:
            self._start(program, files)
        except (OSError, MatlabError) as error:
            said = " ".join((self._start_text or "").split())[-_SHOWN_CHARACTERS:].rstrip(".")
            self.close()
            cause = f"{error}. It said: {said}" if said else str(error)
            raise StartError(f"{program} does not start for {files.main.name}: {cause}") from None
        except BaseException:
            self.close()
            raise

    def _start(self, program: str, files: MatlabFiles) -> None:
        shutil.copy(Path(__file__).with_name(f"{_SERVER}.m"), self.folder)
        for name, text in _STAND_INS.items():
            (self.folder / f"{name}.m").write_text(text)
        (self.folder / _IDLE_FOLDER).mkdir()
        self.placed = PlacedFiles(files, self.folder / "copy")
        command = _command(find_program(program), self.folder, files.main.stem)
        _log.debug("starting %s", command)
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=self._printing,
            stderr=self._printing,
            cwd=self.folder / _IDLE_FOLDER,
            process_group=self._guard.group,
        )
        self.description = " ".join(self.receive(_START_SECONDS).text.split())
        self.reply(encoded(self.placed.folders))
        self.receive(_START_SECONDS)  # It has set its path.
        sys.stderr.write(self._start_text or "")
        self._start_text = None
        # The program may be a script that launches the interpreter.
        launched = psutil.Process(self._process.pid).children(recursive=True)
        self.process_ids = [self._process.pid, *(process.pid for process in launched)]
        self._first_bytes = resident_bytes(self.process_ids)

    def is_usable(self) -> bool:
        """Whether it is alive, and the method's files are as they were when it started."""
        return bool(self._process and self._process.poll() is None and self.placed.is_untouched())

    def is_swollen(self) -> bool:
        """Whether it has kept so much memory from earlier runs as to burden the next one."""
        growth = resident_bytes(self.process_ids) - self._first_bytes
        return growth > max(_HARMLESS_GROWTH_BYTES, self._first_bytes)

    @contextmanager
    def calling(self) -> Iterator[Path]:
        """Give a call an empty folder, and have the interpreter's memory count while it lasts."""
        self.calls += 1
        work, busy = self.folder / f"call-{self.calls}", self.folder / BUSY_FILE
        work.mkdir()
        busy.write_text(" ".join(map(str, self.process_ids)))
        try:
            yield work
        finally:
            busy.unlink(missing_ok=True)
            shutil.rmtree(work, ignore_errors=True)

    def receive(self, seconds: float = np.inf) -> Report:
        """Wait for the interpreter's next report.

        Raises MatlabError if the interpreter ends, or TimeoutError after that many seconds.
        """
        deadline = time.monotonic() + seconds
        kind, wall_seconds, cpu_seconds, count = self._read(4, deadline)
        return Report(Kind(int(kind)), wall_seconds, cpu_seconds, self._read(int(count), deadline))

    def reply(self, *parts: Array) -> None:
        """Send these arrays' entries, each by columns."""
        self._write([[sum(part.size for part in parts)], *(part.ravel("F") for part in parts)])

    def reply_stop(self) -> None:
        self._write([[-1]])

    def close(self) -> None:
        if self._in < 0:
            return
        self._guard.kill_group()
        if self._process:
            self._process.kill()
            self._process.wait()
        self._guard.close()
        for descriptor in (self._in, self._out, self._printed, self._printing):
            os.close(descriptor)
        self._in = -1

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
        while True:
            code = self._process.poll() if self._process else None
            seconds = _POLL_SECONDS if code is None else 0
            can_read, can_write, _ = select.select(
                [*readable, self._printed], writable, [], seconds
            )
            if self._printed in can_read:
                can_read.remove(self._printed)
                self._pass_on(os.read(self._printed, _PIPE_BYTES).decode(errors="replace"))
            if can_read or can_write:
                return
            if code is not None:
                cause = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
                when = " before the method had returned" if self._start_text is None else ""
                raise MatlabError(f"the interpreter {cause}{when}")
            if time.monotonic() > deadline:
                raise TimeoutError("the interpreter has not answered")

    def _pass_on(self, printed: str) -> None:
        if self._start_text is None:
            sys.stderr.write(printed)  # What a method prints must not mix with results.
        else:
            self._start_text = (self._start_text + printed)[-_PIPE_BYTES:]


def _command(executable: str, folder: Path, function: str) -> list[str]:
    # The handle is made out here, where none of the server's own functions can hide the method.
    home, method = literal(folder), f"@(symbench_task) {function}(symbench_task)"
    start = f"addpath({home}); {_SERVER}({home}, {method})"
    if "octave" not in Path(executable).name.lower():
        return [executable, "-nodisplay", "-batch", start]
    start = f"warning('off', 'Octave:shadowed-function'); {start}"
    return [executable, "--norc", "--no-history", "--no-window-system", "-q", "--eval", start]


_kept: dict[tuple[object, Hashable], Interpreter] = {}
"""By method and options. The one that was used last comes last."""


def can_keep(idle: Iterable[Interpreter]) -> bool:
    """Whether there is room for these interpreters to wait while another works."""
    used = sum(resident_bytes(interpreter.process_ids) for interpreter in idle)
    return used <= int(os.environ.get(IDLE_BYTES, _USUAL_IDLE_BYTES))


def interpreter_for(
    method: object, options: Hashable, start: Callable[[], Interpreter]
) -> Interpreter:
    """The interpreter of a method with these options. ``start`` makes one if none is usable."""
    interpreter = _kept.pop((method, options), None)
    if interpreter and not interpreter.is_usable():
        interpreter.close()
        interpreter = None
    while not can_keep(_kept.values()):
        _kept.pop(next(iter(_kept))).close()
    _kept[method, options] = interpreter or start()
    return _kept[method, options]


def close_swollen() -> None:
    """End the interpreters that still hold much of the memory of earlier runs."""
    for key in [key for key, kept in _kept.items() if kept.is_swollen()]:
        _kept.pop(key).close()


@atexit.register
def close_interpreters(method: object = None) -> None:
    """End the interpreters of one method, or of all."""
    for key in [key for key in _kept if method is None or key[0] is method]:
        _kept.pop(key).close()
