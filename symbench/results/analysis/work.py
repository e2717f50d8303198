"""A table of work as plain arrays.

The report analyses thousands of such tables, and pandas would spend most of that time on finding
their columns.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from symbench.arrays import Array


@dataclass(frozen=True)
class Work:
    columns: dict[str, Array]
    """A truth value is 1 or 0. A missing number is NaN, and missing text is None."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Work":
        return cls({name: _plain(column) for name, column in frame.items()})

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def take(self, rows: Array) -> "Work":
        return Work({name: column[rows] for name, column in self.columns.items()})

    def where(self, condition: Array) -> "Work":
        return self if condition.all() else self.take(np.flatnonzero(condition))

    def first_of_each(self, name: str) -> "Work":
        """The first row with each value of a column."""
        return self.take(np.unique(pd.factorize(self[name])[0], return_index=True)[1])


def _plain(column: pd.Series) -> Array:
    """pandas' NA is neither true nor false, so NumPy cannot compare with it."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)  # A seed can have more digits than a float.
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(object, na_value=None)
