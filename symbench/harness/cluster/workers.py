"""Knowing which of a cluster's workers can be trusted with a run."""

import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Client
from distributed.comm import get_address_host

from symbench import __version__
from symbench.errors import ClusterError, InputError
from symbench.harness.cluster.connect import LOCAL_MEMORY, Target

CALL_SECONDS = 60

# Expressions rather than functions: a pickled function may crash another version of Python.
_PYTHON = "'%d.%d' % __import__('sys').version_info[:2]"
_SYMBENCH = "__import__('symbench').__version__"
_CODE = "__import__('symbench.fingerprints.reach').fingerprints.reach.core_fingerprint()"


class Workers:
    """The workers whose Python and symbench match ours, with their memory in bytes."""

    def __init__(
        self, client: Client, target: Target, core: str, say: Callable[[str], None]
    ) -> None:
        self.memory: dict[str, int] = {}
        self._client, self._target, self._say = client, target, say
        self._expected = [
            ("Python", _PYTHON, "{}.{}".format(*sys.version_info)),
            ("symbench", _SYMBENCH, __version__),
            ("symbench code fingerprint", _CODE, core),
        ]
        self._refused: set[str] = set()
        self._empty_since: float | None = None

    def start(self) -> None:
        """Wait for a first worker. At this point, a mismatch stops the suite."""
        if not self._target.local:
            for what, expression, ours in self._expected[:2]:
                try:
                    theirs = self._client.run_on_scheduler(eval, expression, {})
                except Exception as error:
                    theirs = error
                if problem := _mismatch("the scheduler", what, theirs, ours):
                    raise InputError(problem)
        try:
            self.refresh(starting=True)
            while not self.memory:
                time.sleep(0.2)
                self.refresh(starting=True)
        except ClusterError as error:
            raise InputError(str(error)) from None

    def refresh(self, *, starting: bool = False) -> None:
        try:
            present = self._client.nthreads(callback_timeout=CALL_SECONDS)
        except Exception:
            raise ClusterError("the connection to the Dask scheduler is lost") from None
        self.memory = {address: size for address, size in self.memory.items() if address in present}
        for address in present.keys() - self.memory.keys() - self._refused:
            if problem := self._admit(address, len(present)):
                if starting:
                    raise InputError(problem)
                self._refused.add(address)
                self._say(f"Not using a worker that joined: {problem}")
        self._mind_absence()

    def on_host(self, address: str) -> int:
        return Counter(map(get_address_host, self.memory))[get_address_host(address)]

    def _admit(self, address: str, total: int) -> str | None:
        """Add a new worker, or say what is wrong with it."""
        if self._target.local:
            self.memory[address] = LOCAL_MEMORY // total
            return None
        for what, expression, ours in self._expected:
            theirs = self._ask(address, expression)
            if isinstance(theirs, OSError):
                return None  # It is starting or leaving. The next refresh tells.
            if problem := _mismatch(f"worker {address}", what, theirs, ours):
                return problem
        with suppress(Exception):
            limit = self._client.run(
                _memory_limit, workers=[address], callback_timeout=CALL_SECONDS
            )
            self.memory[address] = limit[address]
        return None

    def _ask(self, address: str, expression: str) -> Any:
        try:
            return self._client.run(
                eval, expression, {}, workers=[address], callback_timeout=CALL_SECONDS
            )[address]
        except KeyError:
            return OSError()
        except Exception as error:
            return error

    def _mind_absence(self) -> None:
        if self.memory:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            self._say(f"The scheduler has no workers. Waiting up to {self._target.wait:g} s.")
        elif time.monotonic() - self._empty_since > self._target.wait:
            raise ClusterError(
                f"the scheduler had no workers for {self._target.wait:g} s. Start some with "
                "'dask worker', or allow longer with --wait"
            )


def _memory_limit(dask_worker: Any) -> int:
    return int(dask_worker.memory_manager.memory_limit or LOCAL_MEMORY)


def _mismatch(who: str, what: str, theirs: object, ours: str) -> str | None:
    if isinstance(theirs, Exception):
        cause = f"{type(theirs).__name__}: {theirs}"
        return f"{who} cannot report its {what} ({cause}). Install symbench {__version__} there."
    return None if theirs == ours else f"{who} has {what} {theirs}, but this client has {ours}"
