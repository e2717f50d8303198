"""The work that some runs need to reach some targets, as plain arrays.

A store may have a million runs, and the report analyses hundreds of selections of them. pandas
would spend most of the memory and the time on their texts.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.question import Question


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

    @classmethod
    def of(
        cls, runs: pd.DataFrame, targets: Array, needed: dict[str, Array], question: Question
    ) -> "Work":
        return cls(targets, needed, question, {}, {}).assign(**dict(runs.items()))

    def __getitem__(self, name: str) -> Array:
        """A column, with its texts spelled out. A missing text is None."""
        return self.texts[name][self.columns[name]] if name in self.texts else self.columns[name]

    def __len__(self) -> int:
        return len(self.columns["method"])

    def assign(self, **values: Array | pd.Series) -> "Work":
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
        """Set a column of text from another one, by a mapping of the texts that occur."""
        texts = np.array([names.get(text) for text in self.texts[source]], object)
        codes, distinct = pd.factorize(texts, use_na_sentinel=False)
        columns = self.columns | {name: codes.astype(np.int32)[self.columns[source]]}
        return replace(self, columns=columns, texts=self.texts | {name: distinct})

    def noting(self, *notes: str) -> "Work":
        return replace(self, notes=(*self.notes, *notes))

    def take(self, rows: Array) -> "Work":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        needed = {name: values.take(rows, axis=0) for name, values in self.needed.items()}
        return replace(self, columns=columns, needed=needed)

    def where(self, condition: Array) -> "Work":
        return self if condition.all() else self.take(np.flatnonzero(condition))

    def at(self, targets: Array, measures: Iterable[str] | None = None) -> "Work":
        """Keep some of the targets, and of the measures."""
        places = [self.targets.tolist().index(target) for target in targets]
        needed = {name: self.needed[name].take(places, axis=1) for name in measures or self.needed}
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
        return self.distinct("method", self["is_own"] == 0) if "is_own" in self.columns else []

    def numbers(self, *names: str) -> Array:
        """A number from 0 up for each different combination of these columns' values."""
        numbers = pd.factorize(self.columns[names[0]])[0]
        for name in names[1:]:
            codes, values = pd.factorize(self.columns[name])
            numbers = pd.factorize(numbers * len(values) + codes)[0]
        return numbers


def _numbers(column: pd.Series) -> Array:
    """Convert a column. pandas' NA is neither true nor false, so NumPy cannot compare with it."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)  # A seed can have more digits than a float.
    return column.to_numpy(float, na_value=np.nan)
