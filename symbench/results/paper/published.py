"""The tables of Gao, Son and Stykel (arXiv:2211.09481), and which runs correspond to them."""

import json
from dataclasses import asdict
from functools import cache

import pandas as pd

from symbench.problems.base import PROBLEMS
from symbench.results.analysis.study import Study, commonest_hardware
from symbench.results.store.frames import for_each_distinct
from symbench.results.store.identity import parse_settings
from symbench.results.store.record import DIRECT_SOLVER
from symbench.solvers.options import BUDGET, make_options

EIGENVALUES = {
    # How far d₁ to d₅ are from 0, 0, 3, 4, 5, in units of 1e-15 (for eigs, the real parts).
    # Then the ℓ₁ error, and the error in the cost.
    "CayleyC": ((0, 82, -19, -12, 29), 1.42e-13, 8.53e-14),
    "CayleyE": ((0, 49, 0, -9, 55), 1.14e-13, 2.06e-13),
    "QGeoC": ((0, 57, -115, -122, -76), 3.71e-13, 4.23e-13),
    "QGeoE": ((0, 63, -71, -2, 51), 1.86e-13, 8.52e-14),
    "SRC": ((0, 66, -21, -7, 12), 1.06e-13, 1.67e-13),
    "SRE": ((0, 56, -9, -14, 31), 1.09e-13, 7.83e-14),
    "arpack": ((18, 16, 15, -14, 59), 2.19e-13, float("nan")),
}

STEP_SECONDS = {
    # (k, metric): Cayley, QGeo, SR
    (5, "C"): (8.50e-3, 9.38e-3, 9.21e-3),
    (5, "E"): (8.75e-3, 7.90e-3, 7.72e-3),
    (1000, "C"): (2.31, 8.01, 9.88),
    (1000, "E"): (26.3, 36.4, 31.8),
}

BASES = {"cotangent-lift": "CotLift", "CayleyC": "CayleyC", "SRE": "SRE", "svd-like": "SVD-like"}
REDUCTION: dict[str, dict[int, tuple[float, ...]]] = {
    # k: RE_x and RE_H for each basis in the order above, then the average accelerating factor
    "wave": {
        10: (4.91e-2, 1.45e-12, 4.90e-2, 1.46e-12, 4.90e-2, 1.12e-12, 1.78e-1, 1.28e-2, 73),
        20: (1.63e-2, 2.26e-12, 1.61e-2, 2.74e-12, 1.60e-2, 9.88e-13, 7.07e-2, 1.54e-4, 48),
        40: (9.79e-3, 4.22e-12, 9.15e-3, 7.32e-12, 9.05e-3, 1.10e-12, 5.71e-2, 1.23e-4, 36),
        80: (6.28e-3, 1.56e-12, 6.23e-3, 1.23e-11, 6.23e-3, 2.86e-12, 7.92e-2, 1.96e-5, 3),
    },
    "sine-gordon": {
        11: (1.43e-2, 4.11e-2, 1.70e-2, 9.70, 9.38e-3, 1.37e-2, 118),
        13: (8.32e-3, 1.69e-2, 4.21e-3, 3.97e-3, 6.78e-3, 3.72e-3, 100),
        15: (5.65e-3, 9.12e-3, 3.60e-3, 7.41e-4, 4.97e-3, 2.56e-3, 92),
        17: (3.34e-3, 4.57e-3, 3.05e-3, 1.00e-3, 3.43e-3, 1.62e-3, 86),
    },
    "schroedinger": {
        95: (7.62e-2, 1.22e-1, 8.06e-2, 1.35e-1, 5.88e-2, 7.62e-2, 1.74),
        100: (6.77e-2, 9.67e-2, 1.98e-2, 8.46e-3, 2.94e-2, 1.85e-2, 1.52),
        105: (4.48e-2, 4.30e-2, 4.71e-2, 4.86e-2, 2.14e-2, 9.77e-3, 1.36),
        110: (3.60e-2, 2.78e-2, 3.95e-2, 3.41e-2, 3.42e-2, 2.55e-2, 1.35),
    },
    "vlasov": {
        6: (1.76e-3, 1.32e-6, 1.65e-3, 2.40e-7, 1.10e-3, 6.67e-7, 2.94e-4, 4.37e-9, 13),
        8: (5.04e-4, 6.53e-9, 4.75e-4, 1.94e-8, 5.11e-4, 5.11e-9, 7.61e-5, 7.56e-11, 12),
        10: (2.23e-4, 4.68e-10, 2.22e-4, 6.73e-10, 1.19e-4, 1.08e-9, 5.43e-4, 6.00e-9, 11),
        12: (6.32e-5, 5.33e-11, 6.30e-5, 5.26e-11, 6.31e-5, 5.20e-11, 2.05e-2, 1.46e-3, 10),
    },
}
STRUCTURE_PRESERVING = (1.08e-2, 6.35e-5, 2.62e-3, 6.34e-5, 3.08e-3, 6.35e-5, 1.22e-2, 6.34e-5)


_PAPER_KINDS = ("sum-gate", "random-target", "spsd", "wire-saw", *REDUCTION)
_PAPER_OPTIONS = "initial_step max_step sufficient_decrease backtracking averaging rho"
"""The options whose values the paper gives."""


def paper_runs(study: Study) -> Study:
    """The runs that can stand for the paper's methods, with one method for a scheme and instance.

    Of several, that is the one with the latest label, and then with the fewest changed options.
    """
    runs = study.runs
    changes = for_each_distinct(runs[["problem", "solver", "options"]], _changed_options)
    changes = pd.Series(changes, runs.index, object)
    study = study.where(changes.notna()).newest_code(on_each_instance=True).applicable()
    ages = study.runs["instance"].map(
        {name: instance.age for name, instance in study.instances.items()}
    )
    study = study.without(ages > 0, "the problem has been edited since")
    study = study.without(study.runs["has_failed"], "failed")
    runs, keys = study.runs, ["instance", "scheme"]
    label_time = runs.groupby([*keys, "label"], dropna=False)["time"].transform("max")
    ordered = runs.assign(label_time=label_time, changes=changes.loc[runs.index])
    ordered = ordered.sort_values(["label_time", "changes"], ascending=[False, True])
    standing = ordered.groupby(keys)["method"].transform("first").loc[runs.index]
    study = study.without(runs["method"] != standing, "another label or setting stands for it")
    is_mixed = study.runs["hardware"].nunique() > 1
    return study.noting("Times are those of the commonest hardware." if is_mixed else "")


def as_in_paper(
    runs: pd.DataFrame, kind: str, *, steps: int | None = None, **changes: object
) -> pd.DataFrame:
    """Keep the :func:`paper_runs` of one kind whose parameters and budget are the paper's.

    ``changes`` are to the parameters, and one of None matches any value. ``steps`` is the smallest
    budget that will do, if a shorter one than the paper's is enough.
    """
    usual = PROBLEMS[kind].component().parameters()
    # The factored form is the same matrix.
    parameters = {**usual, "factored": None, **changes}
    options = _usual_options(kind)

    def matches(stored_parameters: str, stored_options: str, solver: str, status: str) -> bool:
        given, used = usual | json.loads(stored_parameters), json.loads(stored_options)
        for name, value in parameters.items():
            if value is not None and given.get(name) != value:
                return False
        if solver == DIRECT_SOLVER:
            return True
        if steps is not None:
            return bool(used["max_iterations"] >= steps)
        is_same = all(used[n] == options[n] for n in ("max_iterations", "gradient_tolerance"))
        return is_same and status not in ("time_limit", "max_evaluations")

    runs = runs[runs["problem"] == kind]
    runs = runs[
        for_each_distinct(runs[["parameters", "options", "solver", "status"]], matches, bool)
    ]
    if steps is None:  # Other limits that were never reached only repeat a run.
        runs = runs.drop_duplicates(["instance", "method", "seed", "repeat"])
    if parameters.get("deim") == "structure-preserving":
        return runs
    # Format 1 lacks the paper's RE_H, which here equals the true energy's error.
    return runs.assign(own_energy_error=runs["own_energy_error"].fillna(runs["energy_error"]))


def on_one_hardware(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs["hardware"] == commonest_hardware(runs)]


@cache
def _usual_options(kind: str) -> dict[str, object]:
    """Look up the paper's options for a kind. A kind's defaults are the paper's settings."""
    return asdict(make_options(PROBLEMS[kind].component.options))


@cache
def _changed_options(kind: str, solver: str, options: str) -> int | None:
    """Count the options, apart from the budget, that differ from the kind's defaults.

    The result is None for a method that cannot stand for one of the paper's.
    """
    if kind not in _PAPER_KINDS or solver not in ("bb", DIRECT_SOLVER):
        return None
    usual = _usual_options(kind)
    changed = {name for name, value in parse_settings(options).items() if value != usual.get(name)}
    changed -= set(BUDGET)
    return None if changed & set(_PAPER_OPTIONS.split()) else len(changed)
