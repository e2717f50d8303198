"""``symbench serve``: the page and its views, on 127.0.0.1, for whoever has the token.

No address names a file, and nothing is written.
"""

import asyncio
import gc
import secrets
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler

from symbench.errors import InputError, SymbenchError, choose
from symbench.harness.worker.environment import glibc_function, return_free_memory
from symbench.report.page import provenance, shell, views
from symbench.report.page.encoding import Data, dumps
from symbench.report.page.snapshot import FACETS, Snapshot
from symbench.report.page.verdicts import Verdicts
from symbench.results.analysis.question import Question
from symbench.results.store.clients import living_clients
from symbench.results.store.files import Stamp, parts, stamp
from symbench.results.store.packs import locate
from symbench.results.store.reading import versions_of
from symbench.wording import printable

HOST = "127.0.0.1"
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_LARGEST_BODY = 1024
"""Bytes. No request needs a body, and Tornado would take 100 MB before it sees the token."""
_THREADS = 2
"""The threads that make views. With two, a verdict need not wait for an instance's histories."""
_M_ARENA_MAX = -8
"""glibc's number for the setting."""

Query = dict[str, list[str]]

_IDLE_FACTOR = 4
"""After reloading, the server idles this many times as long. It may share cores with the runs."""
_MOST_WAIT_SECONDS = 5.0
"""How long a request for news waits for a reload, so that a page does not open on old data."""


def serve(directory: Path, port: int, question: Question, ready: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM. ``ready`` gets the address. Port 0 is any free one."""
    try:
        sockets = bind_sockets(port, HOST)
    except OSError as error:
        cause = error.strerror
        raise InputError(
            f"cannot listen on {HOST}:{port}: {cause}. Choose another --port."
        ) from None
    _share_one_heap()
    follower, token = _Follower(directory, question), secrets.token_urlsafe(24)
    page = shell.render(views.title(follower.snapshot))

    async def listen() -> None:
        stop, threads = asyncio.Event(), ThreadPoolExecutor(_THREADS)
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):  # On Windows, Ctrl-C interrupts the loop itself.
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        given = {"token": token, "page": page, "follower": follower, "threads": threads}
        # Tornado's log of requests would hold the token.
        application = Application([("(.*)", _Handler, given)], log_function=lambda _: None)
        HTTPServer(application, max_body_size=_LARGEST_BODY).add_sockets(sockets)
        ready(f"http://{HOST}:{sockets[0].getsockname()[1]}/?token={token}")
        await stop.wait()
        threads.shutdown(cancel_futures=True)

    asyncio.run(listen())


def _share_one_heap() -> None:
    """Make all threads allocate from one heap.

    Otherwise each thread keeps what it has freed, which on a large store adds up to 100 MB.
    """
    pa.set_memory_pool(pa.system_memory_pool())
    if mallopt := glibc_function("mallopt"):
        mallopt(_M_ARENA_MAX, 1)


class _Follower:
    """Keeps a snapshot of a growing store up to date.

    It looks at the store only when a page asks for news, and reloads the snapshot in a thread.
    """

    def __init__(self, directory: Path, question: Question) -> None:
        self._directory = locate(directory).directory
        self._stamps = _stamps(self._directory, [])
        self.snapshot, self.version = Snapshot(directory, question, is_live=True), time.time_ns()
        self._stamps |= {path: stamp(path) for path in self._plugin_paths()}
        self._thread = ThreadPoolExecutor(1)
        self._reloading: asyncio.Future[None] | None = None
        self._due, self._trouble = 0.0, ""

    async def news(self) -> Data:
        """The counts of runs, each client's progress, and a version that changes with the store."""
        if (self._reloading is None or self._reloading.done()) and time.monotonic() >= self._due:
            self._reloading = asyncio.wrap_future(self._thread.submit(self._reload))
        if self._reloading:
            await asyncio.wait([self._reloading], timeout=_MOST_WAIT_SECONDS)
        clients = living_clients(self._directory)
        suites = [client.progress for client in clients if client.progress]
        running = {run.run_id for suite in suites for run in suite.running}
        queued = set[str]().union(*(client.claimed() or () for client in clients))
        return {
            "version": str(self.version),
            **_counts(self.snapshot.states, running, queued),
            "trouble": printable(self._trouble),
            "suites": [
                {
                    "summary": printable(suite.summary()),
                    "stored": suite.stored,
                    "total": suite.total,
                    "troubles": [printable(text) for text in suite.troubles],
                    "workers": [printable(run.summary()) for run in suite.running],
                }
                for suite in suites
            ],
        }

    def _plugin_paths(self) -> list[Path]:
        return versions_of(self.snapshot.results).plugin_paths

    def _reload(self) -> None:
        """Take a new snapshot if any of the store's files, or a plug-in, has changed."""
        began = time.monotonic()
        try:
            if (stamps := _stamps(self._directory, self._plugin_paths())) != self._stamps:
                self.snapshot = self.snapshot.renewed()
                self._stamps, self.version = stamps, time.time_ns()
                gc.collect()  # The old snapshot's tables refer to themselves.
                return_free_memory()
            self._trouble = ""
        except Exception as error:  # The page goes on showing what it has, and says why.
            cause = error if isinstance(error, SymbenchError) else repr(error)
            self._trouble = f"The page is out of date: {cause}"
        self._due = time.monotonic() + _IDLE_FACTOR * (time.monotonic() - began)


def _counts(states: pd.Series, running: set[str], queued: set[str]) -> dict[str, int]:
    """Count the runs by state. A missing or stale run that is being done, or is queued, says so."""
    is_running = states.index.isin(running) & (states != "done")
    is_waiting = (states == "missing") | (states.index.isin(queued) & (states == "stale"))
    counts = states.mask(is_waiting, "waiting").mask(is_running, "running").value_counts()
    return {
        name: int(counts.get(name, 0)) for name in ("done", "running", "failed", "stale", "waiting")
    }


def _stamps(directory: Path, plugins: list[Path]) -> dict[Path, Stamp]:
    """Identify the present state of the store's files, and of its plug-ins.

    A run's row is written after its history, so the histories need no watching.
    """
    paths = [*parts(directory / "runs"), *parts(directory / "plans"), *plugins]
    return {path: stamp(path) for path in paths}


class _Handler(RequestHandler):
    def initialize(
        self, token: str, page: str, follower: _Follower, threads: ThreadPoolExecutor
    ) -> None:
        self._token, self._page, self._follower, self._threads = token, page, follower, threads

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        given = self.request.query_arguments.get("token", [b""])[-1]
        if not secrets.compare_digest(given, self._token.encode()):
            raise HTTPError(
                403, "Open the whole address that symbench serve printed, with its token."
            )

    async def get(self, path: str) -> None:
        if path == "/":
            self.finish(self._page)
            return
        if path == "/news":
            body = dumps(await self._follower.news())
        elif view := _VIEWS.get(path):
            snapshot, arguments = self._follower.snapshot, self.request.query_arguments.items()
            query = {
                name: [value.decode(errors="replace") for value in values]
                for name, values in arguments
            }
            body = await asyncio.wrap_future(
                self._threads.submit(lambda: dumps(view(snapshot, query)))
            )
        else:
            raise HTTPError(404, "There is no such view.")
        self.set_header("Content-Type", "application/json")
        self.finish(body)

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details["exc_info"][1]
        if isinstance(error, InputError):
            self.set_status(400)
        if isinstance(error, HTTPError):
            text = error.log_message or "This server only reads."
        else:
            text = str(error) if isinstance(error, SymbenchError) else repr(error)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(printable(text))

    def log_exception(self, *_: object) -> None:
        """Log nothing. The page shows the error."""


def _one(query: Query, name: str) -> str:
    """The value of a required argument of a request."""
    if name not in query:
        raise InputError(f"this view needs a {name}")
    return query[name][-1]


def _verdict(snapshot: Snapshot, query: Query) -> object:
    measure = choose("measure", _one(query, "measure"), snapshot.analysis.measures)
    stops = [str(place) for place in range(len(snapshot.tolerances))]
    tolerance = snapshot.tolerances[int(choose("stop", _one(query, "stop"), stops))]
    selection = {name: query[name] for name in FACETS if name in query}
    tuned = query.get("tuned") == ["true"]
    by = choose(
        "measure to set targets on",
        query.get("by", [""])[-1],
        [name or "" for name in snapshot.targeted],
    )
    return Verdicts(snapshot, selection).at(tolerance, measure, tuned, by or None)


def _instance(snapshot: Snapshot, query: Query) -> object:
    name = _one(query, "name")
    return dict(views.instances(snapshot, [name])).get(name)


def _details(snapshot: Snapshot, query: Query) -> object:
    run = _one(query, "name")
    return provenance.details(snapshot.runs[snapshot.runs["run_id"] == run]).get(run)


_VIEWS: dict[str, Callable[[Snapshot, Query], object]] = {
    "/index": lambda snapshot, _: views.index(snapshot),
    "/runs": lambda snapshot, _: views.runs(snapshot.runs),
    "/background": lambda snapshot, _: views.background(snapshot),
    "/cautions": lambda snapshot, _: views.cautions(snapshot),
    "/problem": lambda snapshot, query: views.problem(snapshot, _one(query, "name")),
    "/verdict": _verdict,
    "/instance": _instance,
    "/details": _details,
}
