"""Making a run's record, with the assessment of its last point and of its checkpoints.

A plug-in's values are checked, so that the store can hold them. Checkpoints are assessed once the
run has ended, which keeps it exactly as it would be without them.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from symbench.arrays import Array, as_doubles, real_number
from symbench.errors import InputError, describe_error, format_traceback, storable, unknown
from symbench.problems.base import Assessment, Instance
from symbench.results.store.record import CURVE_NAMES, Checkpoint, Record
from symbench.solvers.recorder import NO_ITERATION, Outcome, is_checkpoint

_RESERVED_ARRAYS = ("file", "allow_pickle")
"""numpy.savez takes these for its own arguments."""
_CAUSES = {"stalled": "every trial step was rejected", "diverged": "the gradient failed"}

_BYTES_IN_MEMORY = 2**23
"""Further points wait in a temporary file."""


def failure(error: BaseException) -> dict[str, str]:
    """The columns for a run that raised this."""
    row = {"status": "error", "error": describe_error(error), "traceback": format_traceback(error)}
    if isinstance(error, MemoryError):
        row |= {"status": "killed", "error": f"out of memory: {error}"}
    return row


def make_record(instance: Instance, solved: Outcome, save: bool) -> Record:
    """Assess a run's final point, and gather all that is stored of the run."""
    row = solved.row
    if solved.error:
        row["error"] = f"{_CAUSES[row['status']]}: {describe_error(solved.error)}"
        row["traceback"] = format_traceback(solved.error)
    if instance.optimal_cost is not None:
        row["optimal_cost"] = real_number(instance.optimal_cost, "optimal_cost")
        row["cost_error"] = abs(row["cost"] - row["optimal_cost"])
    assessment, measures = Assessment(), dict[str, Any]()
    if row["status"] != "diverged":
        assessment, measures = assessed(instance, solved.point.copy())
    if assessment.remark:
        row.setdefault("error", storable(assessment.remark))
    if assessment.diverged:
        row |= {"status": "diverged", "error": storable(assessment.diverged)}
    arrays = {"point": solved.point, **_arrays(assessment.arrays)} if save else {}
    history = {name: np.ascontiguousarray(column) for name, column in solved.history.items()}
    return Record(row, measures, history, _curves(assessment.curves), arrays)


def assessed(instance: Instance, point: Array) -> tuple[Assessment, dict[str, Any]]:
    """What an instance says of a point, which it may edit, and the measures as they are stored."""
    assessment = instance.assess(point) if instance.assess else Assessment()
    if not isinstance(assessment, Assessment):
        raise InputError(f"assess must return an Assessment, got {type(assessment).__name__}")
    named = _by_name(assessment.measures, "measures")
    return assessment, {name: _measure(name, value) for name, value in named.items()}


def _by_name(values: object, what: str) -> dict[str, Any]:
    if not hasattr(values, "items"):
        raise InputError(f"an assessment's {what} must be a dict, got {type(values).__name__}")
    return {storable(name): value for name, value in values.items()}


def _measure(name: str, value: Any) -> Any:
    if name == "eigenvalues":
        return _vector(value, "the measure 'eigenvalues'").tolist()
    if value is None or isinstance(value, Real | np.bool_):
        return None if value is None else float(value)
    if getattr(value, "shape", None) == ():
        return real_number(value, f"the measure {name!r}")
    raise InputError(f"the measure {name!r} must be a real number, got {type(value).__name__}")


def _vector(value: object, name: str) -> Array:
    vector = as_doubles(value, name)
    if vector.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, got shape {vector.shape}")
    return vector.copy()


def _curves(given: Mapping[str, Any]) -> dict[str, Array]:
    curves = {}
    for name, value in _by_name(given, "curves").items():
        if name not in CURVE_NAMES:
            raise unknown("curve", name, CURVE_NAMES)
        curves[name] = _vector(value, f"the curve {name!r}")
    if len({len(curve) for curve in curves.values()}) > 1:
        raise InputError("an assessment's curves must all have one length")
    return curves


def _arrays(given: Mapping[str, Any]) -> dict[str, Array]:
    arrays = {}
    for name, value in _by_name(given, "arrays").items():
        if name in _RESERVED_ARRAYS or not name.isprintable():
            raise InputError(f"an array cannot be saved under the name {name!r}")
        arrays[name] = as_doubles(value, f"the array {name!r}").copy()
    return arrays


class KeptPoints:
    """The points of one run at its checkpoints."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115 (it is closed in close)
        self._offsets: dict[int, int] = {}
        """Where each point is in the file, by its row of the history."""
        self._row = -1

    def add(self, iteration: int, point: Array) -> None:
        """Take note of the next row of the history."""
        if iteration == NO_ITERATION:  # Until a method records, its evaluations have rows.
            self._row += 1
        else:
            self._row = iteration
            if iteration <= 1:
                self._offsets = {row: at for row, at in self._offsets.items() if row < iteration}
        if is_checkpoint(self._row):
            self._offsets[self._row] = self._file.tell()
            np.save(self._file, point)

    def before(self, end: int) -> Iterator[tuple[int, Array]]:
        """Yield the rows before this one, each with its point."""
        for row, offset in self._offsets.items():
            if row < end:
                self._file.seek(offset)
                yield row, np.load(self._file)

    def close(self) -> None:
        self._file.close()


def add_checkpoints(
    record: Record, instance: Instance, points: KeptPoints, before_each: Callable[[], None]
) -> None:
    """Assess the kept points. The last checkpoint is the record's own assessment."""
    last, found = len(record.history["cost"]) - 1, []
    for row, point in points.before(last):
        before_each()
        found.append(_checkpoint(instance, row, point))
    has_diverged = record.row["status"] == "diverged"
    found.append((Checkpoint(last, dict(record.measures), record.row.get("error")), has_diverged))
    errors = {
        name for checkpoint, _ in found for name in checkpoint.measures if name.endswith("_error")
    }
    for checkpoint, has_diverged in found:
        if has_diverged:
            checkpoint.measures |= dict.fromkeys(errors - checkpoint.measures.keys(), math.inf)
    record.checkpoints = [checkpoint for checkpoint, _ in found]


def _checkpoint(instance: Instance, row: int, point: Array) -> tuple[Checkpoint, bool]:
    """A point's measures, and whether its model blew up. Neither that nor an error fails a run."""
    measures: dict[str, Any] = {}
    if not np.isfinite(point).all():
        return Checkpoint(row, measures, "the point is not finite"), True
    try:
        assessment, measures = assessed(instance, point)
    except Exception as error:
        return Checkpoint(row, measures, describe_error(error)), False
    remark = assessment.diverged or assessment.remark
    checkpoint = Checkpoint(row, measures, storable(remark) if remark else None)
    return checkpoint, bool(assessment.diverged)
