"""Tables of a million rows that repeat a few texts: hold each text once, and work on it once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from symbench.arrays import Array

_USUAL_TEXT = pa.table({"text": [""]}).to_pandas()["text"].dtype
"""What pandas makes of a column of text. That depends on its version."""


def with_shared_texts(table: pa.Table) -> pd.DataFrame:
    """Convert a table so that equal texts are one Python object, and a missing text is None."""
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_string(column.type) or pa.types.is_dictionary(column.type):
            encoded = column.dictionary_encode().combine_chunks()
            # None comes last, so that the index -1 of a missing text finds it.
            texts = np.append(encoded.dictionary.to_numpy(zero_copy_only=False), np.array([None]))
            columns[name] = objects(texts[encoded.indices.fill_null(-1).to_numpy()])
        else:
            columns[name] = column.to_pandas()
    return pd.DataFrame(columns, copy=False)


def as_table(frame: pd.DataFrame, schema: pa.Schema) -> pa.Table:
    """Undo :func:`with_shared_texts`. NaN becomes a missing value."""
    columns = [pa.array(frame[column.name], column.type, from_pandas=True) for column in schema]
    return pa.Table.from_arrays(columns, schema=schema)


def with_usual_texts(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A table for the user, in which these columns of text have pandas' usual type."""
    return frame.astype({name: _USUAL_TEXT for name in names if name in frame})


def objects(values: Array, index: pd.Index | None = None) -> pd.Series:
    """A Series of dtype object around these values. Unlike pandas' text type, it copies no text."""
    return pd.Series(values, index, object, copy=False)


def group_numbers(frame: pd.DataFrame) -> Array:
    """A number for each different row of a table, from 0 in the order of their appearance."""
    numbers = np.zeros(len(frame), np.int64)
    for _, column in frame.items():
        codes, values = pd.factorize(column)
        # Combine the two as the digits of one number, in which a missing value (-1) is 0.
        # Renumbering after each column keeps that from overflowing.
        numbers = pd.factorize(numbers * (len(values) + 1) + codes + 1)[0]
    return numbers


def first_rows(numbers: Array) -> Array:
    """Where each of the numbers from 0 up occurs first. All of them must occur."""
    first = np.empty(numbers.max(initial=-1) + 1, np.int64)
    # The last assignment to a place wins, so go through the rows backwards.
    first[numbers[::-1]] = np.arange(len(numbers))[::-1]
    return first


def for_each_distinct(
    frame: pd.DataFrame, function: Callable[..., Any], kind: Any = object
) -> Array:
    """A function's result for each row, from one call with the values of each different row."""
    numbers = group_numbers(frame)
    rows = frame.iloc[first_rows(numbers)].astype(object)
    rows = rows.where(rows.notna(), None).itertuples(index=False, name=None)
    return np.fromiter((function(*row) for row in rows), kind)[numbers]
