"""Inputs that the benchmarks share. They are built here, so every commit gets the same ones."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.linalg

SIZES = {"thin": (500, 5), "medium": (200, 40), "square": (100, 100)}
METRICS = ["C", "E", "W", "R"]
RETRACTIONS = ["Cayley", "QGeo", "SR", "Exp"]


def need(name: str, module: str = "symbench") -> Any:
    """A feature of the commit under test. asv skips a benchmark whose setup finds it missing.

    A feature that is there and cannot be imported is an error.
    """
    import_module("symbench.solvers")
    if find_spec(module) is None or name not in dir(import_module(module)):
        raise NotImplementedError(f"this commit has no {module}.{name}")
    return getattr(import_module(module), name)


def component(registry: str, module: str, name: str) -> Any:
    """A metric, retraction or solver of the commit under test."""
    entries = need(registry, module)
    if not any(name in (entry.name, entry.symbol) for entry in entries):
        raise NotImplementedError(f"this commit has no {name}")
    return entries[name].component


def trace_problem(n: int, k: int) -> tuple[Any, Any]:
    """A cost with the symplectic eigenvalues 1, ..., n, and a start."""
    rng = np.random.default_rng(0)
    modes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    half = modes * np.arange(1.0, n + 1) @ modes.T
    A = scipy.linalg.block_diag(2 * half, half / 2)
    return need("TraceCost")((A + A.T) / 2), np.eye(2 * n)[:, np.r_[:k, n : n + k]]


def point_and_tangent(n: int, k: int) -> tuple[Any, Any]:
    """A point that is not orthogonal, and a tangent vector of length 0.5."""
    rng = np.random.default_rng(1)
    shear, symmetric = np.eye(2 * n), rng.standard_normal((2 * n, 2 * n))
    symmetric += symmetric.T
    shear[:n, n:] = symmetric[:n, :n] / (4 * n**0.5)
    X = np.ascontiguousarray(shear[:, np.r_[:k, n : n + k]])
    Z = symmetric @ np.vstack([X[n:], -X[:n]])
    return X, 0.5 * Z / np.linalg.norm(Z)


class Timed:
    """Many short rounds, so that a slow spell of the machine hits both commits alike."""

    rounds = 3
    repeat = 7
    warmup_time = 0.02
    sample_time = 0.005


class PerStep(Timed):
    """Times steps on the solver's own clock, which leaves out set-up and diagnostics."""

    number = 1
    _clock = 0.0

    @staticmethod
    def timer() -> float:
        return PerStep._clock

    def _steps(self, *arguments: Any, **options: Any) -> None:
        result = need("minimize")(*arguments, gradient_tolerance=0, **options)
        PerStep._clock += np.diff(result.history["seconds"]).mean()
