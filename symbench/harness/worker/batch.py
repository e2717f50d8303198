"""A batch of runs on one instance. The short ones take turns at being timed again.

A machine's speed drifts over tenths of a second, so only runs that are timed in turn see the same.
"""

import time
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from symbench.errors import NotApplicableError, storable
from symbench.harness.matlab.interpreter import (
    Interpreter,
    StartError,
    can_keep,
    close_swollen,
)
from symbench.harness.worker import provenance, solving
from symbench.harness.worker.assessing import KeptPoints, add_checkpoints, failure, make_record
from symbench.harness.worker.environment import return_free_memory
from symbench.harness.worker.journal import Journal
from symbench.harness.worker.messages import LONG_SECONDS, Finished, Order, Request
from symbench.harness.worker.timing import Timing, Timings, timed
from symbench.problems.base import Instance
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER, NOT_APPLICABLE, Record
from symbench.solvers.recorder import Outcome

_BATCH_SECONDS = 6.0
"""No further run is begun once the batch needs this long, since its records wait for its end."""
_COLD_SECONDS = 2.0
"""A direct or black-box method is warmed up by a whole call, unless that is this long."""


@dataclass
class Built:
    instance: Instance
    seconds: float
    shared_hardware: str | None
    small: bool
    warm: set[tuple[str, str]] = field(default_factory=set)


class BatchRunner:
    """Does the runs of one request, and times the short ones again."""

    def __init__(self, request: Request, built: Built, journal: Journal) -> None:
        self._request, self._built, self._journal = request, built, journal
        self._records: dict[int, Record] = {}
        self._timings: dict[int, Timings] = {}
        self._interpreters: set[Interpreter] = set()

    def run(self) -> Finished:
        planned = 0.0
        for place in range(len(self._request.orders)):
            if place:
                self._journal.begin_now(place)
            else:  # The first run's timeout takes in the building.
                self._journal.begin(self._journal.turn()._replace(built=time.monotonic()))
            self._records[place] = self._first(place)
            seconds = time.monotonic() - self._journal.turn().built
            if seconds > LONG_SECONDS:
                return Finished(self._retimed([place]), long=place)
            planned += seconds * (1 + self._timings[place].wanted if place in self._timings else 1)
            # With more interpreters than are kept, each further timing would start one anew.
            if planned > _BATCH_SECONDS or not can_keep(self._interpreters):
                break
        return Finished(self._retimed(list(self._records)))

    def _first(self, place: int) -> Record:
        order, built = self._request.orders[place], self._built
        try:
            solving.require_same_components(self._request.kind, order)
            if not built.small:
                return_free_memory()
            close_swollen()
            cold = (order.scheme, order.solver) not in built.warm
            if interpreter := self._start_interpreter(order):
                self._interpreters.add(interpreter)
                cold = cold or not interpreter.calls
            built.warm.add((order.scheme, order.solver))
            if cold:
                solving.warm_up(built.instance, order, self._request.seed)
            with closing(KeptPoints()) as kept:
                points = kept if order.checkpoints else None
                provenance.reset_peak_memory()
                solved, timing = self._timed(order, self._journal, points)
                is_whole = order.solver in (DIRECT_SOLVER, BLACK_BOX)
                if cold and is_whole and solved.row["seconds"] < _COLD_SECONDS:
                    solved, timing = self._timed(order, self._journal, points)
                solved.row |= {
                    "setup_seconds": built.seconds,
                    "peak_memory": provenance.peak_memory(),
                }
                record = make_record(built.instance, solved, order.save)
                if points:
                    add_checkpoints(record, built.instance, points, self._journal.renew_timeout)
        except StartError:
            raise
        except NotApplicableError as error:
            return Record({"status": NOT_APPLICABLE, "error": storable(error)})
        except (Exception, SystemExit) as error:
            return Record(failure(error), history=self._journal.history())
        self._timings[place] = Timings(solved, timing)
        return record

    def _retimed(self, places: list[int]) -> dict[int, Record]:
        timings = {place: self._timings[place] for place in places if place in self._timings}
        while waiting := [place for place, taken in timings.items() if taken.wanted]:
            for place in waiting:
                self._time_again(place)
        for place, taken in timings.items():
            record, (times, seconds) = self._records[place], taken.combined()
            record.row |= times
            record.history = {**record.history, "seconds": seconds}
        return {place: self._records[place] for place in places}

    def _time_again(self, place: int) -> None:
        self._journal.begin_now(place)
        try:
            self._timings[place].add(*self._timed(self._request.orders[place], None))
        except (Exception, SystemExit):
            self._timings[place].give_up()

    def _start_interpreter(self, order: Order) -> Interpreter | None:
        with self._journal.paused():
            return solving.start_interpreter(order)

    def _timed(
        self, order: Order, journal: Journal | None, points: KeptPoints | None = None
    ) -> tuple[Outcome, Timing]:
        interpreter = self._start_interpreter(order)  # The last call may have ended it.
        method = order.scheme, order.solver, order.options
        solve = partial(solving.solve, self._built.instance, *method, self._request.seed)
        return timed(solve, journal, points, interpreter.process_ids if interpreter else ())
