"""A method in a .m file, as a function of a task."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from symbench.arrays import Array
from symbench.harness.matlab.files import MatlabFiles
from symbench.harness.matlab.interpreter import (
    Interpreter,
    Kind,
    MatlabError,
    Report,
    encoded,
    interpreter_for,
)
from symbench.solvers.options import BUDGET, Options
from symbench.solvers.task import ExternalRun, Task

_STOP_TRIES, _STOP_SECONDS = 20, 2.0
"""A method that catches this many orders to stop, or goes on for this long, is killed."""


class MatlabMethod:
    """A black-box method in a .m file.

    Each choice of its own options is a method of its own, and so has an interpreter of its own.
    """

    def __init__(self, files: MatlabFiles) -> None:
        self.program: str = files.declared.get("interpreter", "octave")
        self.__doc__ = files.summary
        self.files, self._option_names = files, list(files.declared.get("options", {}))

    def interpreter(self, options: Options) -> Interpreter:
        """The interpreter for these options, started if need be. Raises StartError."""
        values = tuple(getattr(options, name) for name in self._option_names)
        return interpreter_for(self, values, lambda: Interpreter(self.program, self.files))

    def __call__(self, task: Task) -> Array:
        interpreter = self.interpreter(task.options)
        with interpreter.calling() as folder:
            report = self._call(interpreter, task, folder)
        if report.kind is Kind.ERROR:
            raise _error(report.text, interpreter)
        return report.values.reshape(task.start.shape, order="F")

    def _call(self, interpreter: Interpreter, task: Task, folder: Path) -> Report:
        try:
            return self._serve(interpreter, task, folder)
        except Exception:
            _stop(interpreter)
            raise
        except BaseException:
            if ExternalRun(task).is_out_of_budget:
                _stop(interpreter)
            else:
                interpreter.close()
            raise

    def _serve(self, interpreter: Interpreter, task: Task, folder: Path) -> Report:
        """Answer the method's calls until it ends. Each call reports the time since the last."""
        order, run = encoded(self._request(task, folder)), ExternalRun(task)
        run.begin(interpreter.description)
        interpreter.reply(order, task.start)
        while True:
            report = interpreter.receive()
            run.add_time(report.seconds, report.cpu_seconds)
            if report.kind in (Kind.RESULT, Kind.ERROR):
                return report
            rows, columns = task.start.shape
            arguments = [part.T.copy() for part in report.values.reshape(-1, columns, rows)]
            interpreter.reply(*map(np.asarray, _answer(task, report.kind, arguments)))

    def _request(self, task: Task, folder: Path) -> dict[str, Any]:
        options = {name: getattr(task.options, name) for name in [*BUDGET, *self._option_names]}
        return {
            "folder": folder,
            "shape": task.start.shape,
            "seed": task.seed,
            "options": options | {"max_evaluations": options["max_evaluations"] or math.inf},
        }


def _error(text: str, interpreter: Interpreter) -> MatlabError:
    """Turn the interpreter's error into an exception, with the files' paths as on the client.

    The message names the innermost line of the user's files, and the stack becomes a note.
    """
    placed = interpreter.placed
    message, *records = text.split("\x1e")
    frames = [record.split("\x1f") for record in records]
    places = [
        f" ({Path(file).name}, line {line})"
        for file, line, _ in frames
        if any(Path(file).is_relative_to(folder) for folder in placed.folders)
        and Path(file).parent != interpreter.folder
    ]
    error = MatlabError(" ".join(placed.as_on_client(message).split()) + next(iter(places), ""))
    stack = [
        f'  File "{placed.as_on_client(file)}", line {line}, in {name}'
        for file, line, name in reversed(frames)
        if file and Path(file).parent != interpreter.folder
    ]
    if stack:
        error.add_note("\n".join(["The interpreter's stack (most recent call last):", *stack]))
    return error


def _answer(task: Task, kind: Kind, arguments: list[Array]) -> tuple[object, ...]:
    if kind is Kind.VALUE:
        return (task.cost.value(*arguments),)
    if kind is Kind.GRADIENT:
        return task.cost(*arguments)
    if kind is Kind.HESSIAN:
        return (task.hessian(*arguments),)
    task.record(*arguments)
    return ()


def _stop(interpreter: Interpreter) -> None:
    """End a method that waits for a reply, and keep its interpreter if that can be done."""
    with suppress(MatlabError, TimeoutError):
        for _ in range(_STOP_TRIES):
            interpreter.reply_stop()
            if interpreter.receive(_STOP_SECONDS).kind in (Kind.RESULT, Kind.ERROR):
                return
    interpreter.close()
