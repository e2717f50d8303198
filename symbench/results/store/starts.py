"""Whether two runs with the same instance and seed solved the same problem.

An id cannot show that, since a kind's code may differ. Nor can a hash of the code, since one file
often holds both a kind and a method. The cost at the start and the minimum can.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.store.frames import first_rows, group_numbers
from symbench.results.store.record import hashes_in

_SAME_COST = 1e-6
"""The relative difference between two costs that rounding on other hardware can explain, also in a
cost that cancels."""
START_COLUMNS = ["initial_cost", "optimal_cost"]
UNKNOWN = -1
"""The start number of a run that failed before it had a cost."""


def start_numbers(runs: pd.DataFrame, groups: Array) -> Array:
    """A number for each run, which it shares with those of its group that start alike."""
    costs = runs[START_COLUMNS].to_numpy(float)
    tolerance = _SAME_COST * np.nanmax(np.abs(costs), axis=1, initial=0)
    numbers = np.array(groups)
    # Split the groups by each cost in turn: sort them by it, and cut wherever it jumps.
    for values in costs.T:
        order = np.lexsort((values, numbers))
        with np.errstate(invalid="ignore"):  # Two infinite costs are alike.
            differs = np.diff(values[order]) > tolerance[order][1:]
        is_new = differs | (np.diff(numbers[order]) != 0)
        numbers[order] = np.cumsum(np.append(False, is_new))[: len(order)]
    return np.where(np.isnan(costs[:, 0]), UNKNOWN, numbers)


@dataclass
class _Variant:
    """The versions of the code that make one instance the same problem."""

    codes: list[frozenset[str]] = field(default_factory=list)
    starts: set[tuple[int, int]] = field(default_factory=set)
    """Each seed with its start number."""

    def likeness(self, code: frozenset[str], starts: set[tuple[int, int]]) -> int:
        """Whether the version with this code and these starts makes the same problem as this one.

        The result is 1 for yes, -1 for no, and 0 if they share no seed that could show it.
        """
        if any(code <= other or other <= code for other in self.codes):
            return 1  # They differ only in a method's plug-ins.
        seeds = {seed for seed, _ in starts} & {seed for seed, _ in self.starts}
        if seeds != {seed for seed, _ in starts & self.starts}:
            return -1
        return 1 if seeds else 0


def problem_variants(runs: pd.DataFrame, instances: Array) -> Array:
    """For each run, a number from 0 that tells apart the different problems of its instance.

    ``runs`` come oldest first, and ``instances`` numbers their instances.
    """
    if runs["fingerprint"].nunique() <= 1:
        return np.zeros(len(runs), int)
    rows = runs[["seed", "fingerprint"]].assign(instance=instances)
    versions = group_numbers(rows[["instance", "fingerprint"]])
    rows["start"] = start_numbers(runs, group_numbers(rows[["instance", "seed"]]))
    known = rows.assign(version=versions)[rows["start"] != UNKNOWN].drop_duplicates()
    # Only an instance on which one seed has had two different starts needs a closer look.
    different = known.drop_duplicates("start")
    in_doubt = set(different.loc[different.duplicated(["instance", "seed"]), "instance"])
    starts = {
        version: set(zip(part["seed"], part["start"], strict=True))
        for version, part in known[known["instance"].isin(in_doubt)].groupby("version")
    }

    firsts = rows.iloc[first_rows(versions)]
    numbers = np.zeros(len(firsts), int)
    variants: dict[int, list[_Variant]] = {instance: [] for instance in in_doubt}
    for version, row in enumerate(firsts.itertuples()):
        if row.instance in in_doubt:
            code = hashes_in(row.fingerprint)
            numbers[version] = _join(variants[row.instance], code, starts.get(version, set()))
    return numbers[versions]


def _join(variants: list[_Variant], code: frozenset[str], starts: set[tuple[int, int]]) -> int:
    """Add a version to the variant that makes the same problem, and return that one's index.

    If several may, the latest is taken. If none does, the version starts a new variant.
    """
    likeness, place = max(
        ((variant.likeness(code, starts), place) for place, variant in enumerate(variants)),
        default=(-1, 0),
    )
    if likeness < 0:
        place = len(variants)
        variants.append(_Variant())
    variants[place].codes.append(code)
    variants[place].starts |= starts
    return place
