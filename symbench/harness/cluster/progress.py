"""Progress on standard error: a bar in a terminal, and occasional lines in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from symbench.results.analysis.labels import printable


class Reporter:
    def __init__(self, enabled: bool) -> None:
        self._console = Console(
            stderr=True, quiet=not enabled, markup=False, highlight=False, emoji=False
        )
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            console=self._console,
            refresh_per_second=2,
            disable=not (enabled and self._console.is_terminal),
        )
        self._logged = time.monotonic()

    def say(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)

    @contextmanager
    def counting(self, name: str, done: int, total: int) -> Iterator[None]:
        self._task = self._bar.add_task(printable(name), total=total, completed=done)
        if self._bar.disable:
            yield
        else:
            with self._bar:
                yield

    def advance(self, stored: int) -> None:
        self._bar.advance(self._task, stored)
        task = self._bar.tasks[0]
        if self._bar.disable and (task.finished or time.monotonic() - self._logged > 10):
            self._logged = time.monotonic()
            self.say(f"{task.description}: {task.completed:.0f}/{task.total:.0f} runs stored")
