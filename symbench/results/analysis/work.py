"""A table of work as plain arrays.

The report analyses thousands of such tables, and pandas would spend most of that time on finding
their columns.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from symbench.arrays import Array

MEASURES = ["seconds", "evaluations", "iterations", "products"]


@dataclass(frozen=True, eq=False)
class Work:
    """A row for each run and target, and notes on the runs that are left out."""

    columns: dict[str, Array]
    """A truth value is 1 or 0. A missing number is NaN, and missing text is None."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Work":
        columns = {name: _plain(column) for name, column in frame.items()}
        return cls(columns, tuple(frame.attrs.get("notes", ())))

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self["method"])

    def take(self, rows: Array) -> "Work":
        return replace(self, columns={name: own[rows] for name, own in self.columns.items()})

    def where(self, condition: Array) -> "Work":
        return self if condition.all() else self.take(np.flatnonzero(condition))

    def assign(self, **columns: Array) -> "Work":
        return replace(self, columns=self.columns | columns)

    def noting(self, *notes: str) -> "Work":
        return replace(self, notes=(*self.notes, *notes))

    def at_last_target(self) -> "Work":
        return self.where(self["target"] == self["target"].min(initial=np.inf))

    def first_of_each(self, name: str) -> "Work":
        """The first row with each value of a column."""
        return self.take(first_rows(self[name]))

    def methods_of_runs(self, condition: Array) -> Array:
        """The method of each run that has a row which meets a condition."""
        return self["method"][condition][first_rows(self["run_id"][condition])]


def first_rows(values: Array) -> Array:
    """Where each different value occurs first."""
    return np.unique(pd.factorize(values)[0], return_index=True)[1]


def groups(first: Array, second: Array) -> Array:
    """A number from 0 up for each different pair of values."""
    codes, kinds = pd.factorize(second)
    return pd.factorize(pd.factorize(first)[0] * (len(kinds) + 1) + codes)[0]


def _plain(column: pd.Series) -> Array:
    """Convert a column to a NumPy array.

    pandas' NA is neither true nor false, so NumPy cannot compare with it.
    """
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)  # A seed can have more digits than a float.
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(object, na_value=None)
