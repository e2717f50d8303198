"""The work that some runs need to reach some targets, as plain arrays.

A store may have a million runs, and the report analyses hundreds of selections of them. pandas
would spend most of the memory and the time on their texts.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.question import Question
from symbench.results.store.frames import first_rows
from symbench.results.store.record import DIRECT_SOLVER
from symbench.solvers.options import BUDGET
from symbench.wording import listed

MOST_DESCHEDULED = 0.5
"""If a larger share of the runs lost the CPU, their times show the machine and not the methods."""
_FEWEST_RUNS = 10
"""With this many runs, that also holds for one method's. Of fewer, most may lose it by chance."""
MODEL_ERRORS = ("state_error", "test_error")
"""A ranking by the cost says so if its leader is clearly not the best in one of these."""

COLUMNS: dict[str, str | bool | float | None] = {
    # What the run is. docs/results.md and Study explain these.
    **dict.fromkeys(("problem", "instance"), None),
    **dict.fromkeys(("seed", "repeat"), 0),
    **dict.fromkeys(("method", "scheme", "solver", "hardware"), None),
    "status": "unknown",
    **dict.fromkeys(("metric", "retraction", "variant", "label", "base_method"), None),
    "settings": "{}",
    "distinct_seed": 0,
    "ignores_seed": False,
    "is_own": True,
    "is_shared": True,
    "place": 0,  # Its index in the study's runs.
    # Its budget, what it spent, and as JSON the work at which its rivals' budgets would end it.
    "budget_rank": 0,
    **{f"allowed_{option}": np.nan for option in BUDGET},
    **{f"spent_{measure}": np.nan for measure in MEASURES},
    "stops": None,
    # How it ended.
    "error": None,
    "feasibility": np.nan,
    "is_feasible": True,
    "final_gap": np.nan,  # The share of the first gap in cost that is left.
    **dict.fromkeys(MODEL_ERRORS, np.nan),
    # Its targets.
    "known_minimum": True,
    "gap_over_minimum": np.nan,
    "never_falls": False,  # Whether no run on its problem improves the measure of --by.
    # What calls for a caveat.
    "descheduled": False,
    "is_merged": False,  # Whether other runs may have joined it since it was packed.
    "interpreter": None,
    "unseen_work": False,
    "declared_products": np.nan,
    "raw_feasibility": np.nan,
    "thinned": False,
}
"""What is known of each run, with the value that it has where its source lacks the column.

A column with None or a text holds texts. To add one that the store has, only name it here.
"""


@dataclass(frozen=True, eq=False)
class Work:
    """What each run needs for each target, and notes on the runs that are left out."""

    targets: Array
    """The loosest first."""
    needed: dict[str, Array]
    """By measure, a row per run and a column per target. A missed target is infinite, and work
    that has no count is NaN."""
    question: Question
    columns: dict[str, Array]
    """A value per run. A truth value is 1 or 0, a missing number is NaN, and a text is its place
    in ``texts``."""
    texts: dict[str, Array]
    notes: tuple[str, ...] = ()
    spoiled: tuple[str, ...] = ()
    """The tuned methods whose settings were chosen on times that other work has spoiled."""

    @classmethod
    def of(
        cls, runs: pd.DataFrame, targets: Array, needed: dict[str, Array], question: Question
    ) -> "Work":
        """Take the COLUMNS from a table with a row for each run."""
        columns: dict[str, Array | pd.Series] = {}
        for name, usual in COLUMNS.items():
            is_text = isinstance(usual, str | None)
            if name in runs:
                columns[name] = runs[name].to_numpy(object) if is_text else _numbers(runs[name])
            else:
                columns[name] = np.full(len(runs), usual, object if is_text else float)
        return cls(targets, needed, question, {}, {}).assign(**columns)

    @classmethod
    def without_targets(cls, runs: pd.DataFrame) -> "Work":
        """Only the facts of some runs, which is enough for their caveats."""
        return cls.of(runs, np.empty(0), {}, Question())

    def require(self, measures: Iterable[str]) -> None:
        """Raise InputError for a measure that the user's table of work does not have."""
        if lacking := sorted(set(measures) - self.needed.keys()):
            raise InputError(f"the table lacks {listed(lacking)}. Give a result of to_target.")

    @property
    def hides_work(self) -> Array:
        """For each run, whether it had the problem's data and declared nothing.

        That is usual for a direct method, which needs no remark.
        """
        return (self["unseen_work"] == 1) & ~self.is_in("solver", [DIRECT_SOLVER])

    def __getitem__(self, name: str) -> Array:
        """A column, with its texts spelled out. A missing text is None."""
        return self.texts[name][self.columns[name]] if name in self.texts else self.columns[name]

    def __len__(self) -> int:
        return len(self.columns["method"])

    def assign(self, **values: Array | pd.Series) -> "Work":
        """A copy with these columns added or replaced."""
        columns, texts = dict(self.columns), dict(self.texts)
        for name, column in values.items():
            if column.dtype.kind == "O":
                codes, distinct = pd.factorize(column)
                texts[name] = np.append(np.asarray(distinct, object), np.array([None]))
                columns[name] = (codes % len(texts[name])).astype(np.int32)
            else:
                texts.pop(name, None)
                columns[name] = _numbers(column) if isinstance(column, pd.Series) else column
        return replace(self, columns=columns, texts=texts)

    def renamed(self, name: str, source: str, names: Mapping[str, str]) -> "Work":
        """Set the text column ``name`` to the column ``source``, translated by ``names``."""
        texts = np.array([names.get(text) for text in self.texts[source]], object)
        codes, distinct = pd.factorize(texts, use_na_sentinel=False)
        columns = self.columns | {name: codes.astype(np.int32)[self.columns[source]]}
        return replace(self, columns=columns, texts=self.texts | {name: distinct})

    def noting(self, *notes: str) -> "Work":
        return replace(self, notes=(*self.notes, *notes))

    def take(self, rows: Array) -> "Work":
        """The runs at these indices."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        needed = {name: values.take(rows, axis=0) for name, values in self.needed.items()}
        return replace(self, columns=columns, needed=needed)

    def where(self, condition: Array) -> "Work":
        return self if condition.all() else self.take(np.flatnonzero(condition))

    def one_per_method(self) -> "Work":
        """The first run of each method."""
        return self.take(first_rows(self.numbers("method")))

    def at(self, targets: Array) -> "Work":
        """Keep some of the targets."""
        places = [self.targets.tolist().index(target) for target in targets]
        needed = {name: values.take(places, axis=1) for name, values in self.needed.items()}
        return replace(self, targets=targets, needed=needed)

    def at_last_target(self) -> "Work":
        return self.at(self.targets[-1:])

    def is_in(self, name: str, texts: Iterable[str | None]) -> Array:
        """For each run, whether a column has one of these texts."""
        wanted = set(texts)
        return np.array([text in wanted for text in self.texts[name]], bool)[self.columns[name]]

    def distinct(self, name: str, condition: Array | None = None) -> list[str]:
        """A column's texts in the order of their appearance, in the runs that meet a condition."""
        codes = self.columns[name] if condition is None else self.columns[name][condition]
        return self.texts[name][pd.unique(codes)].tolist()

    def outside_methods(self) -> list[str]:
        """The methods that ``against`` has added."""
        return self.distinct("method", self["is_own"] == 0)

    def with_spoiled_times(self) -> tuple[str, ...]:
        """The methods most of whose runs had to share the CPU, so that their times are unreliable.

        A method with few runs is named only if that also holds for most of all the runs.
        """
        method = self.numbers("method")
        runs, lost = np.bincount(method), np.bincount(method, self["descheduled"] == 1)
        are_all_spoiled = lost.sum() > MOST_DESCHEDULED * runs.sum()
        is_spoiled = (lost > MOST_DESCHEDULED * runs) & ((runs >= _FEWEST_RUNS) | are_all_spoiled)
        return tuple(
            self.distinct("method", is_spoiled[method] | self.is_in("method", self.spoiled))
        )

    def numbers(self, *names: str) -> Array:
        """A number from 0 up for each different combination of these columns' values."""
        if names not in self._numbers:
            numbers = pd.factorize(self.columns[names[0]])[0]
            for name in names[1:]:
                codes, values = pd.factorize(self.columns[name])
                numbers = pd.factorize(numbers * len(values) + codes)[0]
            self._numbers[names] = numbers
        return self._numbers[names]

    @cached_property
    def _numbers(self) -> dict[tuple[str, ...], Array]:
        return {}


def _numbers(column: pd.Series) -> Array:
    """A column as NumPy numbers, with NaN for pandas' NA, which NumPy cannot compare."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)  # A seed can have more digits than a float.
    return column.to_numpy(float, na_value=np.nan)
