"""The dispatcher's link to Dask: it carries out instructions, and turns news into events.

Every call runs by itself on the client's loop, so that no slow worker holds up another.
"""

import asyncio
import pickle
import queue
import sys
import time
import warnings
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from concurrent.futures import CancelledError
from concurrent.futures import Future as PendingCall
from contextlib import suppress
from functools import partial
from typing import Any

import dask
from distributed import Client, Future, KilledWorker

from symbench import __version__
from symbench.errors import ClusterError, InputError
from symbench.harness.cluster import events
from symbench.harness.cluster.payloads import Payloads
from symbench.harness.worker import supervisor
from symbench.harness.worker.dask_internals import (
    NO_WORKER_ERRORS,
    WorkerReport,
    event_loop,
    is_connected,
    list_workers,
)
from symbench.harness.worker.messages import Facts, Refused, code_refusal

LISTING_SECONDS = 0.5
"""As often as a small cluster's workers send heartbeats."""
_LISTING_SECONDS_PER_WORKER = 0.002
"""Keeps the listings of a large cluster to a small part of the scheduler's time."""
_OVERDUE_SECONDS = 5.0
"""After this, a transfer's worker is checked. Nothing is cancelled if it answers."""
_RETRY_SECONDS = 1.0
_CHECK_TRIES = 3
"""A refusal is for good, so an error in a worker's check must recur before it counts as one."""
_GOODBYE_SECONDS = 3.0
"""A worker that is well answers a call in far less."""
_LOST = "the connection to the Dask scheduler is lost"

# Source rather than a function: Dask closes a worker that cannot unpickle its task.
_VERSION_CHECK = f"""
import sys, distributed
def refusal():
    if (python := "%d.%d" % sys.version_info[:2]) != (ours := "{"%d.%d" % sys.version_info[:2]}"):
        return "has Python %s, but this client has %s" % (python, ours), True
    try:
        import symbench
        if symbench.__version__ != "{__version__}":
            return "has symbench %s, but this client has {__version__}" % symbench.__version__, True
        global supervise
        from symbench.harness.worker.supervisor import supervise
    except Exception as error:
        return "cannot load symbench {__version__} (%s: %s)" % (type(error).__name__, error), False
"""  # noqa: UP031
_REFUSAL = f"exec({_VERSION_CHECK!r}, globals()) or refusal()"
_TASK = f"({_REFUSAL} or supervise(payload), distributed.get_worker().address)"


class Link:
    """Carries out the dispatcher's instructions on Dask, and reports events."""

    def __init__(self, client: Client, session: str, core: str, payloads: Payloads) -> None:
        self.awaited_key: str | None = None
        """The task whose arrival the listings ask about."""
        self.last_news, self.listing_pause = time.monotonic(), LISTING_SECONDS
        self._client, self._session, self._core, self._payloads = client, session, core, payloads
        self._news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._futures: dict[str, Future] = {}
        self._calls: set[PendingCall[Any]] = set()
        self._present: dict[str, Any] = {}

    def check_scheduler(self) -> None:
        try:
            refusal = self._client.run_on_scheduler(eval, _REFUSAL, {})
        except Exception as error:
            refusal = f"cannot report its versions ({type(error).__name__}: {error})", False
        if refusal:
            raise InputError(f"the scheduler {refusal[0]}")

    def open(self) -> None:
        self._client.subscribe_topic(self._session, lambda event: self._news.put(event[1]))
        self._spawn(self._list_workers_for_ever())

    def close(self, workers: list[str]) -> None:
        """Cancel every task, and stop the child processes of these workers."""
        for call in list(self._calls):
            call.cancel()
        for key in list(self._futures):
            self.release(key)
        with suppress(Exception):
            self._client.unsubscribe_topic(self._session)
            if workers:
                goodbye = self._run(workers, supervisor.release, self._session)
                self._spawn(goodbye).result(_GOODBYE_SECONDS)

    def receive(self, seconds: float) -> Iterator[events.Event]:
        """Yield the events that have come, after waiting up to ``seconds`` for a first one."""
        try:
            arrived = [self._news.get(timeout=seconds)]
        except queue.Empty:
            return
        arrived += [self._news.get() for _ in range(self._news.qsize())]
        self.last_news = time.monotonic()
        for news in arrived:
            if isinstance(news, BaseException):
                raise news
            if not isinstance(news, dict):
                yield news
            elif "attempt" in news:
                yield events.Started(news["key"], news["address"], news["attempt"])
            elif news["key"] in self._futures:
                self._send_blobs(news["key"], news["address"], news["missing"])

    def submit(self, submits: list[events.Submit]) -> None:
        """Send tasks in one message. One that prefers a worker may still be moved by Dask."""
        priorities = {submit.key: -submit.batch.rank for submit in submits}
        workers = {
            submit.key: list(submit.allowed or filter(None, [submit.batch.built_on]))
            for submit in submits
        }
        annotations: dict[str, Any] = {"priority": priorities.get}
        if any(workers.values()):
            is_loose = {submit.key: submit.allowed is None for submit in submits}
            annotations |= {"workers": workers.get, "allow_other_workers": is_loose.get}
        names = [
            {"payload": self._payloads.pack(submit.batch, submit.needed_memory)}
            for submit in submits
        ]
        with warnings.catch_warnings(), dask.annotate(**annotations):
            warnings.simplefilter("ignore", UserWarning)  # The message is meant to be large.
            try:
                futures = self._client.map(partial(eval, _TASK), names, key=list(priorities))
            except Exception:
                if is_connected(self._client):
                    raise
                raise ClusterError(_LOST) from None
        for future in futures:
            self._futures[str(future.key)] = future
            self._spawn(self._fetch(future))

    def release(self, key: str) -> None:
        self._futures.pop(key).release()

    def check(self, address: str) -> None:
        self._spawn(self._check(address))

    def _send_blobs(self, key: str, address: str, missing: list[str]) -> None:
        blobs = {name: self._payloads.read_blob(name) for name in missing}
        self._spawn(self._watched(key, self._call(address, supervisor.receive, key, blobs)))

    def _spawn(self, coroutine: Coroutine[Any, Any, Any]) -> PendingCall[Any]:
        call = asyncio.run_coroutine_threadsafe(coroutine, event_loop(self._client))
        self._calls.add(call)
        call.add_done_callback(self._calls.discard)
        return call

    async def _list_workers_for_ever(self) -> None:
        last = time.monotonic()
        try:
            while True:
                key = self.awaited_key
                self._present, has_key = await self._client.run_on_scheduler(list_workers, key)
                pause = LISTING_SECONDS + _LISTING_SECONDS_PER_WORKER * len(self._present)
                self.listing_pause = pause
                # While the scheduler or this client is held up, no worker can be heard.
                watched, last = min(time.monotonic() - last, 2 * pause), time.monotonic()
                reports = {
                    address: WorkerReport(*report) for address, report in self._present.items()
                }
                self._news.put(events.WorkersListed(reports, watched, key if has_key else None))
                await asyncio.sleep(pause)
        except Exception:
            self._news.put(ClusterError(_LOST))

    async def _fetch(self, future: Future) -> None:
        key = str(future.key)
        try:
            if not await future.exception():
                self._news.put(events.Computed(key))
            gathering = self._client.gather(future, direct=False, asynchronous=True)
            reply, address = await self._watched(key, gathering)
            if isinstance(reply, tuple):
                reply = Refused(*reply)
            reply = pickle.loads(reply) if isinstance(reply, bytes) else reply
            self._news.put(events.Replied(key, address, reply))
        except (CancelledError, asyncio.CancelledError, OSError, *NO_WORKER_ERRORS):
            is_lost = not is_connected(self._client)
            self._news.put(ClusterError(_LOST) if is_lost else events.Failed(key, None))
        except KilledWorker as error:
            self._news.put(events.GivenUp(key, error.last_worker.address))
        except Exception as error:
            self._news.put(events.Failed(key, f"its task failed ({type(error).__name__}: {error})"))

    async def _watched(self, key: str, transfer: Awaitable[Any]) -> Any:
        loop = asyncio.get_running_loop()
        reminder = loop.call_later(_OVERDUE_SECONDS, self._news.put, events.Overdue(key))
        try:
            return await transfer
        finally:
            reminder.cancel()

    async def _check(self, address: str) -> None:
        for attempt in range(_CHECK_TRIES):
            await asyncio.sleep(attempt * _RETRY_SECONDS)
            try:
                result = await self._examine(address)
                break
            except Exception as error:
                result = Refused(f"cannot be checked ({type(error).__name__}: {error})")
        self._news.put(events.Checked(address, result))

    async def _examine(self, address: str) -> Facts | Refused:
        await self._call(address, abs, 0)
        self._news.put(events.Checked(address, None))
        if refusal := await self._call(address, eval, _REFUSAL, {}):
            return Refused(*refusal)
        facts: Facts = await self._call(address, supervisor.describe)
        return facts if facts.core == self._core else code_refusal(facts.core, self._core)

    async def _call(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Keep trying to reach a worker, until it answers or has left."""
        while True:
            try:
                return (await self._run([address], function, *arguments))[address]
            except (OSError, KeyError):
                await asyncio.sleep(_RETRY_SECONDS)
                if address not in self._present:
                    raise asyncio.CancelledError from None

    async def _run(self, workers: list[str], function: Callable[..., Any], *arguments: Any) -> Any:
        return await self._client.run(function, *arguments, workers=workers)
