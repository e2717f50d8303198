"""Progress on standard error: a live view in a terminal or a notebook, or lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from symbench.results.store.clients import Client
from symbench.results.store.live import Progress
from symbench.streams import tolerant
from symbench.wording import printable

_LINES = 8
"""The most lines of detail under the count. ``symbench status`` lists every worker."""
_NEWS_SECONDS, _QUIET_SECONDS = 10.0, 30.0
"""A log gets a line this often while runs are being stored, and while none is."""
_BAR_WIDTH = 60


class Reporter:
    """Shows a suite's progress in a terminal or a log."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self._console = Console(
            file=tolerant(sys.stderr),
            force_jupyter=False,
            force_terminal=False if _is_in_notebook() else None,
            quiet=not enabled,
            markup=False,
            highlight=False,
            emoji=False,
        )
        self._live: Live | None = None
        self._display: Any = None
        """A notebook's handle on the one output that shows the progress."""
        self._logged, self._stored = time.monotonic(), -1

    def say(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)

    def joined(self, client: Client) -> None:
        """The command has become one of the store's clients. It has started no process yet."""

    def under_way(self) -> None:
        """The study has workers or jobs, or waits as it was asked to."""

    @contextmanager
    def following(self) -> Iterator[None]:
        if self._console.quiet or not self._console.is_terminal:
            yield
            return
        with Live(console=self._console, auto_refresh=False) as self._live:
            yield

    def show(self, progress: Progress) -> None:
        details = progress.details()
        if len(details) > _LINES:
            details[_LINES:] = [f"and {len(details) - _LINES} more"]
        lines = [progress.summary(), *(f"  {line}" for line in details)]
        if self._live:
            texts = [Text(printable(line), no_wrap=True, overflow="ellipsis") for line in lines]
            bar = ProgressBar(progress.total, progress.stored, width=_BAR_WIDTH)
            self._live.update(Group(*texts, bar), refresh=True)
            return
        if self.enabled and _is_in_notebook():
            self._show_in_notebook("\n".join(map(printable, lines)))
            return
        pause = _NEWS_SECONDS if progress.stored != self._stored else _QUIET_SECONDS
        if progress.stored == progress.total or time.monotonic() - self._logged > pause:
            self._logged, self._stored = time.monotonic(), progress.stored
            for line in lines:
                self.say(line)

    def _show_in_notebook(self, text: str) -> None:
        if self._display is None:
            display = sys.modules["IPython"].display.display
            self._display = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._display.update({"text/plain": text}, raw=True)


def _is_in_notebook() -> bool:
    """A kernel's streams pass for a terminal, but a notebook keeps every frame that they get."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
