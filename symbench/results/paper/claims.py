"""The paper's claims, each put as a test on the runs that were made at the paper's settings."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.intervals import Interval, with_prior
from symbench.results.analysis.question import Only, Question
from symbench.results.analysis.study import Source, Study
from symbench.results.paper import published
from symbench.results.paper.published import as_in_paper, paper_runs
from symbench.results.paper.tables import step_runs
from symbench.solvers.schemes import PAPER_SCHEMES

Finding = tuple[bool | None, str]
"""Whether a claim holds, or None if the times are too noisy to tell, and the evidence."""
Test = Callable[[pd.DataFrame], Finding]

HOLDS, FAILS, UNCLEAR, NOT_RUN = "holds", "does not hold", "cannot tell", "not run"
_TIME_SPREAD, _SPREAD_WEIGHT = 0.1, 10
"""The typical scatter of the logarithm of a ratio of times, and how many pairs it counts as."""
_TIMING_CLAIMS = 5
"""The number of claims about time, which share the error rate."""
_C, _E = list(PAPER_SCHEMES[::2]), list(PAPER_SCHEMES[1::2])
_OPTIMISED = ["CayleyC", "SRE"]
_CLAIMS: list[tuple[str, str, Test]] = []


class _NotRun(Exception):
    """The store lacks what a claim is about."""


def verify(store: Source, *, only: Only = None) -> pd.DataFrame:
    """Check the paper's claims against the runs that were made at its settings.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.

    Returns
    -------
    pandas.DataFrame
        A row for each claim, with the evidence and a ``verdict``: "holds", "does not hold",
        "cannot tell" or "not run".

    Raises
    ------
    InputError
        If the store or the selection is unusable.

    Examples
    --------
    >>> "holds" in set(sb.verify("results/demo")["verdict"])
    True
    """
    return judge(paper_runs(Analysis(store, Question(only)).study))


def judge(study: Study) -> pd.DataFrame:
    """Check each claim. ``study`` is a result of ``paper_runs``."""
    runs, rows = study.runs, []
    for suite, claim, test in _CLAIMS:
        try:
            holds, evidence = test(runs)
            rows.append((claim, {True: HOLDS, False: FAILS, None: UNCLEAR}[holds], evidence))
        except _NotRun:
            rows.append((claim, NOT_RUN, f"needs the {suite} suite at its own settings"))
    frame = pd.DataFrame(rows, columns=["claim", "verdict", "evidence"])
    frame.attrs["notes"] = list(study.notes)
    return frame


def _claim(suite: str) -> Callable[[Test], Test]:
    """Register a test. Its docstring is the claim, with the reading that makes it testable."""

    def register(test: Test) -> Test:
        _CLAIMS.append((suite, " ".join((test.__doc__ or test.__name__).split()), test))
        return test

    return register


def _by_scheme(
    runs: pd.DataFrame, column: str, schemes: Sequence[str] = PAPER_SCHEMES
) -> pd.Series:
    """Medians over seeds and repeats. A diverged run has an infinite value."""
    if not set(schemes) <= set(runs["scheme"]):
        raise _NotRun
    return runs[column].fillna(np.inf).groupby(runs["scheme"]).median()[list(schemes)]


def _show(name: str, values: pd.Series) -> str:
    return f"{name}: " + ", ".join(f"{key} {value:.3g}" for key, value in values.items())


def _steps_to_converge(runs: pd.DataFrame, schemes: Sequence[str] = PAPER_SCHEMES) -> pd.Series:
    steps = runs["iterations"].where(runs["status"] == "converged")
    return _by_scheme(runs.assign(steps=steps), "steps", schemes)


@_claim("target")
def _gate_solved(runs: pd.DataFrame) -> Finding:
    """From the identity, all six schemes reach the SUM gate (within 1e-10)."""
    distance = _by_scheme(as_in_paper(runs, "sum-gate"), "point_error")
    return distance.max() < 1e-10, _show("distance", distance)


@_claim("target")
def _gate_euclidean(runs: pd.DataFrame) -> Finding:
    """On the SUM gate, the Euclidean schemes need fewer steps than the canonical-like ones."""
    steps = _steps_to_converge(as_in_paper(runs, "sum-gate"))
    return steps[_E].max() < steps[_C].min(), _show("steps", steps)


@_claim("target")
def _gate_exact(runs: pd.DataFrame) -> Finding:
    """On the SUM gate, the Euclidean schemes end exactly symplectic."""
    defect = _by_scheme(as_in_paper(runs, "sum-gate"), "feasibility", _E)
    return defect.max() == 0, _show("feasibility", defect)


@_claim("target")
def _saddle(runs: pd.DataFrame) -> Finding:
    """From the second start, all six converge to a critical point that is not the minimiser."""
    runs = as_in_paper(runs, "sum-gate", start="saddle")
    cost, steps = _by_scheme(runs, "cost"), _steps_to_converge(runs)
    return cost.min() > 1e-6 and steps.max() < np.inf, _show("cost", cost)


@_claim("target")
def _saddle_euclidean(runs: pd.DataFrame) -> Finding:
    """Each retraction reaches that saddle point in fewer steps with the Euclidean metric."""
    steps = _steps_to_converge(as_in_paper(runs, "sum-gate", start="saddle"))
    return bool((steps[_E].to_numpy() < steps[_C].to_numpy()).all()), _show("steps", steps)


@_claim("target")
def _random_euclidean(runs: pd.DataFrame) -> Finding:
    """On the random target, the Euclidean schemes converge in under 50 steps, and the
    canonical-like ones not in 1000."""
    steps = _steps_to_converge(as_in_paper(runs, "random-target"))
    return steps[_E].max() < 50 and steps[_C].min() == np.inf, _show("steps to converge", steps)


@_claim("target")
def _random_sre(runs: pd.DataFrame) -> Finding:
    """On the random target, SRE needs fewer steps than CayleyE and QGeoE."""
    steps = _steps_to_converge(as_in_paper(runs, "random-target"), _E)
    return steps["SRE"] < steps.drop("SRE").min(), _show("steps", steps)


@_claim("eigen")
def _accuracy(runs: pd.DataFrame) -> Finding:
    """All six find the eigenvalues as accurately as eigs (within ten times its published error)."""
    error = _by_scheme(as_in_paper(runs, "spsd"), "eigenvalue_error")
    return error.max() <= 10 * published.EIGENVALUES["arpack"][1], _show("l1 error", error)


@_claim("eigen")
def _feasibility(runs: pd.DataFrame) -> Finding:
    """On the semidefinite matrix, for each metric, SR keeps feasibility best and QGeo worst."""
    defect = _by_scheme(as_in_paper(runs, "spsd"), "feasibility")
    ordered = (defect[f"SR{m}"] < defect[f"Cayley{m}"] < defect[f"QGeo{m}"] for m in "CE")
    return all(ordered), _show("feasibility", defect)


@_claim("eigen")
def _stagnation(runs: pd.DataFrame) -> Finding:
    """On the wire saw, no scheme reaches the gradient tolerance in 100,000 steps."""
    runs = as_in_paper(runs, "wire-saw")
    gradient = _by_scheme(runs, "gradient_norm")
    return _steps_to_converge(runs).min() == np.inf, _show("gradient norm", gradient)


def _intervals(logs: dict[str, Array]) -> dict[str, Interval]:
    family = _TIMING_CLAIMS * len(logs)
    return {
        name: with_prior(ratios, _TIME_SPREAD, family, _SPREAD_WEIGHT)
        for name, ratios in logs.items()
    }


def _step_ratios(runs: pd.DataFrame, pairs: Iterable[tuple[int, str, str]]) -> dict[str, Interval]:
    """For each k, scheme and other scheme: the first one's time for a step over the second's."""
    logs = {}
    for k, first, second in pairs:
        timed = step_runs(runs, k)
        seconds = timed.pivot_table(
            "seconds_per_iteration", ["instance", "seed", "repeat"], "scheme"
        )
        ratios = seconds.reindex(columns=[first, second]).dropna().to_numpy()
        if not len(ratios):
            raise _NotRun
        logs[f"{first}/{second} at k = {k}"] = np.log(ratios[:, 0] / ratios[:, 1])
    return _intervals(logs)


def _all_within(intervals: Iterable[Interval], low: float, high: float) -> bool | None:
    intervals = list(intervals)
    if any(interval.high < low or interval.low > high for interval in intervals):
        return False
    return all(low < interval.low and interval.high < high for interval in intervals) or None


def _show_intervals(intervals: dict[str, Interval]) -> str:
    return ", ".join(
        f"{name} {r:.3g} ({low:.3g} to {high:.3g})" for name, (r, low, high) in intervals.items()
    )


@_claim("step-cost")
def _thin_steps(runs: pd.DataFrame) -> Finding:
    """For k = 5, the metric makes little difference to the time of a step (under 25%)."""
    ratios = _step_ratios(runs, [(5, c, e) for c, e in zip(_C, _E, strict=True)])
    return _all_within(ratios.values(), 1 / 1.25, 1.25), _show_intervals(ratios)


@_claim("step-cost")
def _square_steps(runs: pd.DataFrame) -> Finding:
    """For k = n, each retraction's step is faster with the canonical-like metric."""
    ratios = _step_ratios(runs, [(1000, c, e) for c, e in zip(_C, _E, strict=True)])
    return _all_within(ratios.values(), 0, 1), _show_intervals(ratios)


@_claim("step-cost")
def _cayley_steps(runs: pd.DataFrame) -> Finding:
    """Cayley's step is the fastest in most of the four cases (k = 5 or n, either metric)."""
    pairs = [(k, cayley, other) for k in (5, 1000) for cayley, *rest in (_C, _E) for other in rest]
    ratios = _step_ratios(runs, pairs)
    intervals = list(ratios.values())
    wins = [_all_within(intervals[case : case + 2], 0, 1) for case in range(0, len(intervals), 2)]
    holds = False if wins.count(False) > 1 else wins.count(True) >= 3 or None
    return holds, _show_intervals(ratios)


@_claim("step-cost")
def _cayley_c_step(runs: pd.DataFrame) -> Finding:
    """For k = n, CayleyC has the fastest step of all."""
    ratios = _step_ratios(runs, [(1000, "CayleyC", other) for other in PAPER_SCHEMES[1:]])
    return _all_within(ratios.values(), 0, 1), _show_intervals(ratios)


def _by_model(
    runs: pd.DataFrame, column: str, bases: Sequence[str], kinds: Sequence[str] = ()
) -> pd.DataFrame:
    """A row for each model and k of the paper's tables, and a column for each basis."""
    return pd.DataFrame(
        {
            (kind, k): _by_scheme(as_in_paper(runs, kind, k=k), column, bases)
            for kind in kinds or published.REDUCTION
            for k in published.REDUCTION[kind]
        }
    ).T


def _against_lift(runs: pd.DataFrame, column: str) -> tuple[float, str]:
    values = _by_model(runs, column, ["cotangent-lift", *_OPTIMISED])
    lower = values[_OPTIMISED].lt(values["cotangent-lift"], axis=0)
    counts = lower.sum(axis=1).groupby(level=0, sort=False).sum()
    return lower.mean(axis=None), _show(f"lower in {counts.sum()} of {lower.size} cases", counts)


@_claim("reduction")
def _cost_improves(runs: pd.DataFrame) -> Finding:
    """Optimisation always lowers the cotangent lift's projection cost."""
    share, evidence = _against_lift(runs, "cost")
    return share == 1, evidence


@_claim("reduction")
def _error_improves(runs: pd.DataFrame) -> Finding:
    """Optimisation almost always lowers the cotangent lift's state error (in 3 cases of 4)."""
    share, evidence = _against_lift(runs, "state_error")
    return share >= 0.75, evidence


@_claim("reduction")
def _error_falls(runs: pd.DataFrame) -> Finding:
    """With optimised bases, RE_x is lower at each model's largest k than at its smallest."""
    errors = _by_model(runs, "state_error", _OPTIMISED).groupby(level=0, sort=False)
    ratios = (errors.last() / errors.first()).max(axis=1, skipna=False)
    return bool((ratios < 1).all()), _show("ratio", ratios)


@_claim("reduction")
def _wave_energy(runs: pd.DataFrame) -> Finding:
    """The wave's reduced models have an energy error at rounding level (under 1e-10)."""
    errors = _by_model(runs, "own_energy_error", ["cotangent-lift", *_OPTIMISED], ["wave"])
    return errors.max(axis=None) < 1e-10, _show("largest RE_H", errors.max())


@_claim("reduction")
def _faster(runs: pd.DataFrame) -> Finding:
    """Every model reduced by the cotangent lift simulates faster than the full one."""
    timed = runs[runs["accelerating_factor"].notna() & (runs["scheme"] == "cotangent-lift")]
    logs = {
        f"{kind} k={k}": np.log(as_in_paper(timed, kind, k=k)["accelerating_factor"].to_numpy())
        for kind, sizes in published.REDUCTION.items()
        for k in sizes
    }
    if not all(map(len, logs.values())):
        raise _NotRun
    factors = _intervals(logs)
    least = dict(sorted(factors.items(), key=lambda item: item[1].low)[:3])
    return _all_within(factors.values(), 1, np.inf), f"least factors: {_show_intervals(least)}"


def _svd_like_ratio(runs: pd.DataFrame, kinds: list[str]) -> pd.Series:
    errors = _by_model(runs, "state_error", list(published.BASES), kinds)
    ratios = errors["svd-like"] / errors.drop(columns="svd-like").min(axis=1)
    return ratios.set_axis([f"{kind} k={k}" for kind, k in ratios.index])


@_claim("reduction")
def _svd_like_unreliable(runs: pd.DataFrame) -> Finding:
    """The SVD-like basis is unreliable for sine-Gordon and Schroedinger (ten times worse for
    some k)."""
    ratios = [_svd_like_ratio(runs, [kind]) for kind in ("sine-gordon", "schroedinger")]
    return all(r.max() > 10 for r in ratios), _show("RE_x over the best", pd.concat(ratios))


@_claim("reduction")
def _svd_like_vlasov(runs: pd.DataFrame) -> Finding:
    """For Vlasov, the SVD-like basis has the smallest state error for some k."""
    ratios = _svd_like_ratio(runs, ["vlasov"])
    return ratios.min() < 1, _show("RE_x over the best other", ratios)


@_claim("reduction")
def _deim(runs: pd.DataFrame) -> Finding:
    """For Vlasov, PSD-DEIM beats its structure-preserving variant in state and in energy."""
    plain, preserving = (
        as_in_paper(runs, "vlasov", deim=d) for d in ("psd", "structure-preserving")
    )
    bases = list(published.BASES)
    state, energy = (
        _by_scheme(preserving, name, bases) / _by_scheme(plain, name, bases)
        for name in ("state_error", "own_energy_error")
    )
    evidence = f"{_show('RE_x ratio', state)}; {_show('RE_H ratio', energy)}"
    return min(state.min(), energy.min()) > 1, evidence
