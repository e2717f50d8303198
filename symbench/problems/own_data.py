"""Problems whose matrices come from the user's files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator, half_shape, real_matrix
from symbench.errors import InputError
from symbench.linalg.definite import Noise
from symbench.linalg.factor import factorise
from symbench.linalg.symmetry import asymmetry_tolerance, symmetric_operator
from symbench.manifold.points import generic_point, symplectic_start
from symbench.problems.base import Assessment, DataFile, Instance, Problem, register_problem
from symbench.problems.eigen import gyroscopic_matrix
from symbench.problems.reduction import BasisProblem, basis_instance
from symbench.problems.target import target_instance
from symbench.problems.trace import EigenProblem, trace_instance
from symbench.reduction.projection import snapshot_matrix
from symbench.spectra.reference import reference, zero_modes_of
from symbench.spectra.units import balancing, pair_scale
from symbench.spectra.zero_modes import ZeroModes

CHECKED_ORDER = 4000
"""Definiteness takes a factorisation. Past this order that is left to the workers."""


class _FromFiles(Problem):
    start: DataFile | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        n, k = self.size()
        if self.start and self.start.matrix.shape != (2 * n, 2 * k):
            raise InputError(
                f"the start {self.start.name} must have shape {(2 * n, 2 * k)}, got "
                f"{self.start.matrix.shape}"
            )
        if self.start:
            self._start(0)

    def _start(self, seed: int) -> Array:
        """The identity may share the data's symmetry, and would then lead to a saddle."""
        if self.start is None:
            return generic_point(*self.size(), seed)
        return symplectic_start(self.start.matrix, f"the start {self.start.name}")


class _OwnEigen(_FromFiles, EigenProblem):
    k: int = 1
    zero_modes: Literal["keep", "skip"] = "keep"

    def _instance(self, A: Operator, noise: Noise, seed: int) -> Instance:
        start = self._start(seed)
        if self.start is None:
            start *= balancing(pair_scale(A))
        known = reference(A, self.k, self.zero_modes == "skip", noise)
        return trace_instance(A, start, known, noise)


@register_problem("matrix")
class Matrix(_OwnEigen):
    """The smallest symplectic eigenvalues of a symmetric matrix from a file."""

    matrix: DataFile

    def __post_init__(self) -> None:
        modes = _checked_zero_modes(self.matrix)
        super().__post_init__()
        if modes:
            with _named(self.matrix):
                modes.kept(self.k, self.zero_modes == "skip")

    def size(self) -> tuple[int, int]:
        return self.matrix.matrix.shape[0] // 2, self.k

    def memory(self) -> int:
        A = self.matrix.matrix
        return Problem.memory(self) + 100 * A.nnz if sparse.issparse(A) else super().memory()

    def work(self) -> float:
        return Problem.work(self) + 4.0 * self.matrix.matrix.size * self.k

    def build(self, seed: int) -> Instance:
        return self._instance(_symmetric(self.matrix), Noise.of(self.matrix.rounding), seed)


def _symmetric(file: DataFile, letter: str | None = None) -> Operator:
    name = f"{letter} ({file.name})" if letter else file.name
    return symmetric_operator(file.matrix, name, even=not letter, rounding=file.rounding)


@contextmanager
def _named(file: DataFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


@lru_cache(maxsize=1)  # A grid over k checks the same matrix many times.
def _checked_zero_modes(file: DataFile) -> ZeroModes | None:
    A = _symmetric(file)
    with _named(file):
        return zero_modes_of(A, Noise.of(file.rounding))[1] if A.shape[0] <= CHECKED_ORDER else None


@register_problem("gyroscopic")
class Gyroscopic(_OwnEigen):
    """The lowest frequencies of Mq̈ + speed·Gq̇ + Kq = 0, with M, G and K from files."""

    M: DataFile
    G: DataFile
    K: DataFile
    speed: float = 1.0

    def __post_init__(self) -> None:
        shapes = [file.matrix.shape for file in (self.M, self.G, self.K)]
        if len(set(shapes)) > 1:
            raise InputError(f"M, G and K must have one shape, got {shapes}")
        M, _ = _symmetric(self.M, "M"), _symmetric(self.K, "K")
        if M.diagonal().min() <= 0 or (M.shape[0] <= CHECKED_ORDER and factorise(M) is None):
            raise InputError(f"M ({self.M.name}) must be positive definite, and it is not")
        # G has no diagonal to be judged against, so the units are taken out by that of M.
        unit = sparse.diags_array(1 / np.sqrt(M.diagonal()))
        G = unit @ self.G.matrix @ unit
        if (defect := abs(G + G.T).max()) > asymmetry_tolerance(self.G.rounding) * abs(G).max():
            raise InputError(
                f"G ({self.G.name}) must be skew-symmetric, but G + Gᵀ reaches "
                f"{defect / abs(G).max():.2g} of its largest entry, in units of the masses"
            )
        super().__post_init__()

    def size(self) -> tuple[int, int]:
        return self.M.matrix.shape[0], self.k

    def memory(self) -> int:
        matrices = [file.matrix for file in (self.M, self.G, self.K)]
        if all(map(sparse.issparse, matrices)) and matrices[0].nnz == self.size()[0]:
            return Problem.memory(self) + 100 * sum(matrix.nnz for matrix in matrices)
        return super().memory()

    def build(self, seed: int) -> Instance:
        M, K = _symmetric(self.M, "M"), _symmetric(self.K, "K")
        G = self.speed / 2 * (self.G.matrix - self.G.matrix.T)
        return self._instance(gyroscopic_matrix(M, G, K), Noise.of(self.K.rounding), seed)


@register_problem("target")
class Target(_FromFiles):
    """The symplectic matrix nearest to a 2n×2k matrix from a file."""

    target: DataFile

    def size(self) -> tuple[int, int]:
        return half_shape(self.target.matrix.shape, self.target.name)

    def build(self, seed: int) -> Instance:
        return target_instance([real_matrix(self.target.matrix, "target")], self._start(seed))


@register_problem("target-mean")
class TargetMean(_FromFiles):
    """The symplectic mean of several 2n×2k matrices from files."""

    targets: tuple[DataFile, ...]

    def size(self) -> tuple[int, int]:
        shapes = sorted({file.matrix.shape for file in self.targets})
        if len(shapes) != 1:
            raise InputError(f"give one or more targets of one shape, got the shapes {shapes}")
        return half_shape(shapes[0], self.targets[0].name)

    def build(self, seed: int) -> Instance:
        targets = [real_matrix(file.matrix, "target") for file in self.targets]
        return target_instance(targets, self._start(seed))


@register_problem("snapshots")
class Snapshots(_FromFiles, BasisProblem):
    """A symplectic basis for the columns of a 2n×s matrix from a file."""

    snapshots: DataFile
    k: int = 1

    def size(self) -> tuple[int, int]:
        rows, columns = self.snapshots.matrix.shape
        if rows % 2:
            raise InputError(
                f"snapshots are columns of even length 2n, but {self.snapshots.name} has shape "
                f"{rows}×{columns}"
            )
        if self.k > 2 * columns:
            raise InputError(f"{columns} snapshots hold at most {2 * columns} modes, not {self.k}")
        return rows // 2, self.k

    def memory(self) -> int:
        rows, columns = self.snapshots.matrix.shape
        return super().memory() + 8 * 12 * rows * columns

    def build(self, seed: int) -> Instance:
        A, start = snapshot_matrix(self.snapshots.matrix), self._start(seed) if self.start else None
        return basis_instance(A, self.k, start, lambda U: Assessment(arrays={"basis": U}))
