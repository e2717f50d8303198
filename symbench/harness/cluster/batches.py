"""The runs that wait to be sent, in batches, and when one that keeps being lost is given up."""

import math
from bisect import insort
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby

from symbench.harness.suite.plan import Plan
from symbench.harness.suite.specs import Run
from symbench.problems.base import shared_key_of
from symbench.results.store.record import short_hash

_CRASHES = 3
"""Two workers in a row may die by chance."""
_EXPIRIES = 2
"""Tries that had all but the whole life of a worker."""
_FAIR_SHARE = 0.8
"""A run that got less of its worker's life than this might have fitted into a new one's."""
_TRIES = 10
"""The most tries of a run, however they were lost.
It bounds the wait of a run that only ever lands on workers near their end."""

_BATCH_RUNS = 48
"""Holds every method of a wide comparison, and spreads the cost of a Dask task thinly."""


@dataclass(frozen=True)
class Losses:
    """How often a run was lost with its worker, and whether to give it up."""

    tries: int = 0
    crashes: int = 0
    expiries: int = 0
    verdict: str | None = None
    """The error for the run's row, once it is given up."""

    def after_crash(self, reason: str) -> "Losses":
        losses = replace(self, tries=self.tries + 1, crashes=self.crashes + 1)
        if losses.crashes < _CRASHES and losses.tries < _TRIES:
            return losses
        return replace(losses, verdict=f"{reason}, on each of {losses.crashes} tries")

    def after_lost_reply(self) -> "Losses":
        """Count a reply that was lost with its worker.

        The run had already finished when the worker died, so it is not blamed for a crash.
        """
        verdict = f"its worker died before the result arrived, on try {_TRIES}"
        return replace(
            self, tries=self.tries + 1, verdict=None if self.tries + 1 < _TRIES else verdict
        )

    def after_unexplained_end(self, seconds: float, lifetime: float) -> "Losses":
        """Count a worker that ended in a job of unknown walltime.

        The worker may have crashed, or its job may have expired.
        """
        if seconds < _FAIR_SHARE * lifetime and self.tries + 1 < _TRIES:
            return replace(self, tries=self.tries + 1)
        return self.after_crash(f"its worker crashed or met its walltime, after {lifetime:.0f} s")

    def after_expiry(self, seconds: float, lifetime: float) -> "Losses":
        """Its worker reached the end of its ``lifetime``, of which the run had ``seconds``."""
        fair = seconds >= _FAIR_SHARE * lifetime
        losses = replace(self, tries=self.tries + 1, expiries=self.expiries + fair)
        if losses.expiries < _EXPIRIES and losses.tries < _TRIES:
            return losses
        verdict = (
            f"it does not fit a worker's lifetime: on try {losses.tries} it was still running "
            f"after {seconds:.0f} s, when its worker ended at {lifetime:.0f} s. Give the workers a "
            "longer lifetime or walltime, or the run a time_limit"
        )
        return replace(losses, verdict=verdict)


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs on one instance, or the shared data that the first of them is waiting for."""

    runs: tuple[Run, ...]
    rank: int
    """Its instance's place in the plan. Lower ranks go first."""
    memory: int
    shared_key: str | None
    computes_shared: bool = False
    losses: Losses = field(default_factory=Losses)
    built_on: str | None = None
    """A worker that holds its instance, if that is worth not building again."""

    def part(self, places: Iterable[int]) -> "Batch":
        return replace(self, runs=tuple(self.runs[place] for place in places))


class BatchQueue:
    """The batches that wait to be sent.

    Makes batches only as they are needed, so that its memory does not grow with the suite.
    """

    def __init__(self, plan: Plan, done: Container[str], missing: int) -> None:
        self.workers = 1
        """How many are to share the last runs."""
        self._unbatched = missing
        self._new = self._make_batches(plan, done)
        self._waiting: list[Batch] = []
        self._long: set[tuple[str, str]] = set()

    def __bool__(self) -> bool:
        return bool(self._waiting or self._unbatched)

    def put(self, batch: Batch, size: int = _BATCH_RUNS) -> None:
        """Queue it in pieces of at most ``size`` runs with equal limits. Long runs go alone."""
        groups: dict[object, list[int]] = {}
        for place, run in enumerate(batch.runs):
            limits = run.method.settings.timeout, run.method.settings.memory_limit
            is_long = (run.case.key, run.method.key) in self._long
            groups.setdefault(place if is_long else limits, []).append(place)
        for places in groups.values():
            for first in range(0, len(places), size):
                piece = batch.part(places[first : first + size])
                insort(self._waiting, piece, key=lambda waiting: waiting.rank)

    def note_long(self, run: Run) -> None:
        """Record that a run took long.

        From now on its method goes alone on this case, and holds up no batch.
        """
        self._long.add((run.case.key, run.method.key))

    def take(self, is_wanted: Callable[[Batch], bool], lookahead: int) -> Iterator[Batch]:
        """Remove and yield the wanted batches in order.

        New batches are made as needed, until ``lookahead`` unwanted ones are waiting.
        """
        place = 0
        while place < len(self._waiting) or (place < lookahead and self._add_new()):
            if is_wanted(self._waiting[place]):
                yield self._waiting.pop(place)
            else:
                place += 1

    def _add_new(self) -> bool:
        if batch := next(self._new, None):
            self.put(batch)
        return batch is not None

    def _make_batches(self, plan: Plan, done: Container[str]) -> Iterator[Batch]:
        """Divide an instance's runs into batches.

        The methods of a repeat stay together. The last batches shrink to suit the workers.
        """
        shared_keys: set[str | None] = {None}
        for rank, (case, seed, runs) in enumerate(plan.instances()):
            key = shared_key_of(case.problem, seed)
            key = None if key is None else short_hash(case.kind, key, case.threads)
            empty = Batch((), rank, case.problem.memory(), key)
            gathered: tuple[Run, ...] = ()
            missing = (run for run in runs if run.id not in done)
            for _, group in groupby(missing, key=lambda run: run.repeat):
                repeat = tuple(group)
                if key not in shared_keys:
                    shared_keys.add(key)
                    yield replace(empty, runs=repeat[:1], computes_shared=True)
                size = min(_BATCH_RUNS, math.ceil(self._unbatched / self.workers))
                if gathered and len(gathered) + len(repeat) > size:
                    self._unbatched -= len(gathered)
                    yield replace(empty, runs=gathered)
                    gathered = ()
                gathered += repeat
            if gathered:
                self._unbatched -= len(gathered)
                yield replace(empty, runs=gathered)
