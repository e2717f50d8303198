"""Problems whose matrices come from the user's files."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator, half_shape, real_matrix, with_rounding
from symbench.errors import InputError, NotApplicableError
from symbench.linalg.definite import Noise
from symbench.linalg.gyroscopic import GyroscopicMatrix
from symbench.linalg.products import norm
from symbench.linalg.symmetry import symmetric_operator
from symbench.manifold.points import START_TOLERANCE, generic_point, onto_manifold, symplectic_start
from symbench.manifold.poisson import coordinates, feasibility
from symbench.problems.base import Assessment, DataFile, Instance, Problem, register_problem
from symbench.problems.reduction import BasisProblem, basis_instance, root_mean_square
from symbench.problems.target import DIRECT_METHOD, target_instance
from symbench.problems.trace import EigenProblem, trace_instance
from symbench.reduction.projection import snapshot_matrix
from symbench.solvers.quadratic import TraceCost
from symbench.spectra.coordinates import (
    balancing,
    deinterleave,
    in_block_order,
    interleave,
    pair_scale,
)
from symbench.spectra.reference import Reference, reference, zero_modes_of
from symbench.spectra.zero_modes import ZeroModes, noise_of, skips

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
        X = real_matrix(self._given_start(self.start), "start")
        if START_TOLERANCE < feasibility(X) <= 4 * self.start.rounding * np.vdot(X, X):
            X = onto_manifold(X)  # Only its file's rounding has taken it off the manifold.
        return symplectic_start(X, f"the start {self.start.name}")

    def _given_start(self, start: DataFile) -> Operator:
        return start.matrix


class _OwnEigen(_FromFiles, EigenProblem):
    k: int = 1
    zero_modes: Literal["keep", "skip"] | int = "keep"

    def _require_enough(self, modes: ZeroModes | None, name: str) -> None:
        if modes:
            with _named(name):
                modes.kept(self.k, skips(self.zero_modes))

    def _balanced_start(self, A: Operator, seed: int) -> Array:
        return self._start(seed) * (1 if self.start else balancing(pair_scale(A)))

    def _reference(self, A: Operator, rounding: float) -> tuple[Reference, Noise]:
        noise = noise_of(A, rounding, self.zero_modes)
        return reference(A, self.k, skips(self.zero_modes), noise), noise


def _zero_modes(A: Operator, rounding: float, zero_modes: str | int) -> ZeroModes:
    skips(zero_modes)  # It refuses an invalid value.
    return zero_modes_of(A, noise_of(A, rounding, zero_modes))[1]


@register_problem("matrix")
class Matrix(_OwnEigen):
    """The smallest symplectic eigenvalues of a symmetric matrix from a file."""

    matrix: DataFile
    ordering: Literal["block", "interleaved"] = "block"

    def __post_init__(self) -> None:
        modes = _checked_matrix(self.matrix, self.matrix.rounding, self.ordering, self.zero_modes)
        super().__post_init__()
        self._require_enough(modes, self.matrix.name)

    def size(self) -> tuple[int, int]:
        return self.matrix.matrix.shape[0] // 2, self.k

    def memory(self) -> int:
        A = self.matrix.matrix
        return Problem.memory(self) + 100 * A.nnz if sparse.issparse(A) else super().memory()

    def work(self) -> float:
        return Problem.work(self) + 4.0 * self.matrix.matrix.size * self.k

    def build(self, seed: int) -> Instance:
        A = _symmetric(self.matrix, self.ordering)
        start = self._balanced_start(A, seed)
        instance = trace_instance(A, start, *self._reference(A, self.matrix.rounding))
        if self.ordering == "block" or (assess := instance.assess) is None:
            return instance

        def in_the_files_order(X: Array) -> Assessment:
            found = assess(X)
            found.arrays["eigenvectors"] = interleave(found.arrays["eigenvectors"])
            return found

        return replace(instance, assess=in_the_files_order)

    def _given_start(self, start: DataFile) -> Operator:
        if self.ordering == "block":
            return start.matrix
        return deinterleave(real_matrix(start.matrix, "start"))


def _symmetric(file: DataFile, ordering: str) -> Operator:
    A = symmetric_operator(file.matrix, file.name, rounding=file.rounding)
    return A if ordering == "block" else in_block_order(A)


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@lru_cache(maxsize=1)  # A grid over k checks the same matrix many times.
def _checked_matrix(
    file: DataFile, rounding: float, ordering: str, zero_modes: str | int
) -> ZeroModes | None:
    A = _symmetric(file, ordering)
    with _named(file.name):
        return _zero_modes(A, rounding, zero_modes) if A.shape[0] <= CHECKED_ORDER else None


@register_problem("gyroscopic")
class Gyroscopic(_OwnEigen):
    """The lowest frequencies of Mq̈ + speed·Gq̇ + Kq = 0, with M, K and perhaps G from files."""

    M: DataFile
    G: DataFile | None = None
    K: DataFile
    speed: float = 1.0

    def __post_init__(self) -> None:
        if self.G is None and self.speed != 1:
            raise InputError("speed multiplies G, and no G is given")
        name = ", ".join(f"{letter} = {file.name}" for letter, file in self._files.items())
        with _named(name):
            modes = _checked_system(
                tuple(self._files.items()), self.K.rounding, self.speed, self.zero_modes
            )
        super().__post_init__()
        self._require_enough(modes, name)

    @property
    def _files(self) -> dict[str, DataFile]:
        files = {"M": self.M, "G": self.G, "K": self.K}
        return {letter: file for letter, file in files.items() if file}

    def size(self) -> tuple[int, int]:
        return int(np.count_nonzero(self.M.matrix.diagonal())), self.k

    def memory(self) -> int:
        matrices = [file.matrix for file in self._files.values()]
        return Problem.memory(self) + sum(
            (100 if sparse.issparse(A) else 48) * A.size for A in matrices
        )

    def work(self) -> float:
        entries = sum(file.matrix.size for file in self._files.values())
        return Problem.work(self) + 8.0 * entries * self.k

    def build(self, seed: int) -> Instance:
        A = _system(self._files, self.speed)
        known, noise = self._reference(A.whole, A.rounding)
        start = self._balanced_start(A, seed)
        if A.whole is A:
            return trace_instance(A, start, known, noise)
        return _massless_instance(A, start, known, noise)


def _system(files: dict[str, DataFile], speed: float) -> GyroscopicMatrix:
    given = {letter: file.matrix for letter, file in files.items()}
    if "G" in given:
        given["G"] = speed * given["G"]
        if hasattr(files["G"].matrix, "coordinates"):
            given["G"].coordinates = files["G"].matrix.coordinates
    return GyroscopicMatrix(
        **{
            letter: with_rounding(matrix, files[letter].rounding)
            for letter, matrix in given.items()
        }
    )


@lru_cache(maxsize=1)
def _checked_system(
    files: tuple[tuple[str, DataFile], ...], rounding: float, speed: float, zero_modes: str | int
) -> ZeroModes | None:
    A = _system(dict(files), speed)
    is_small = dict(files)["K"].matrix.shape[0] <= CHECKED_ORDER
    return _zero_modes(A.whole, rounding, zero_modes) if is_small else None


@register_problem("target")
class NearestToFile(_FromFiles):
    """The symplectic matrix nearest to a 2n×2k matrix from a file."""

    target: DataFile
    direct_methods = (DIRECT_METHOD,)

    def size(self) -> tuple[int, int]:
        return half_shape(self.target.matrix.shape, self.target.name)

    def build(self, seed: int) -> Instance:
        return target_instance([real_matrix(self.target.matrix, "target")], self._start(seed))


@register_problem("target-mean")
class TargetMean(_FromFiles):
    """The symplectic mean of several 2n×2k matrices from files."""

    targets: tuple[DataFile, ...]
    direct_methods = (DIRECT_METHOD,)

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
    """A symplectic basis for the columns of 2n×s matrices from files."""

    snapshots: DataFile | None = None
    k: int = 1
    train: tuple[DataFile, ...] = ()
    test: tuple[DataFile, ...] = ()

    def __post_init__(self) -> None:
        if not (self.snapshots or self.train):
            raise InputError("snapshots is required, or train with one or more files")
        if self.snapshots and self.train:
            raise InputError("give either snapshots, which is one file, or train, but not both")
        super().__post_init__()
        for file in self.test:
            if file in self._training:
                raise InputError(f"test has {file.name}, which the basis is trained on")
            if not abs(file.matrix).max():
                raise InputError(f"test has {file.name}, which is zero and has no relative error")

    @property
    def _training(self) -> tuple[DataFile, ...]:
        return (self.snapshots,) if self.snapshots else self.train

    def size(self) -> tuple[int, int]:
        first = self._training[0]
        for file in (*self._training, *self.test):
            rows, columns = file.matrix.shape
            if rows % 2:
                raise InputError(
                    f"snapshots are columns of even length 2n, but {file.name} has shape "
                    f"{rows}×{columns}"
                )
            if rows != first.matrix.shape[0]:
                raise InputError(
                    f"{file.name} has {rows} rows and {first.name} has {first.matrix.shape[0]}, "
                    "but one basis must fit both"
                )
        columns = sum(file.matrix.shape[1] for file in self._training)
        if self.k > 2 * columns:
            raise InputError(f"{columns} snapshots hold at most {2 * columns} modes, not {self.k}")
        return rows // 2, self.k

    def memory(self) -> int:
        training = sum(math.prod(file.matrix.shape) for file in self._training)
        testing = sum(math.prod(file.matrix.shape) for file in self.test)
        return super().memory() + 8 * (12 * training + 5 * testing)

    def build(self, seed: int) -> Instance:
        blocks = [snapshot_matrix(file.matrix) for file in self._training]
        A = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        dense = (snapshot_matrix(file.matrix) for file in self.test)
        unseen = [B / np.abs(B).max() for B in dense]  # Their squares must stay in range.

        def assess(U: Array) -> Assessment:
            errors = [norm(B - U @ coordinates(U, B)) / norm(B) for B in unseen]
            measures = {"test_error": root_mean_square(errors)} if errors else {}
            return Assessment(measures, {"basis": U})

        return basis_instance(A, self.k, self._start(seed) if self.start else None, assess)


def _massless_instance(
    A: GyroscopicMatrix, start: Array, known: Reference, noise: Noise
) -> Instance:
    """The direct methods solve the whole system, and the schemes the condensed one, if it exists.

    ``known`` is of the whole system. The saved eigenvectors have all coordinates either way.
    """
    n, k = A.whole.shape[0] // 2, start.shape[1] // 2
    balanced = generic_point(n, k, 0) * balancing(pair_scale(A.whole))
    whole = trace_instance(A.whole, balanced, known, noise)
    if A.fault:
        assert isinstance(whole.cost, TraceCost)
        cost = _DirectOnlyCost(whole.cost.matrix, A.fault)
        return replace(whole, cost=cost, assess=_with_true_modes(A, whole, lambda X: X))
    skipped = None if known.skipped is None else A.condensed(known.skipped)
    condensed = trace_instance(A, start, replace(known, skipped=skipped), noise)

    def then_condensed(method: Callable[[], Array]) -> Callable[[], Array]:
        return lambda: onto_manifold(A.condensed(method()))

    direct = {name: then_condensed(method) for name, method in whole.direct.items()}
    return replace(condensed, assess=_with_true_modes(A, condensed, A.expanded), direct=direct)


def _with_true_modes(
    A: GyroscopicMatrix, instance: Instance, expand: Callable[[Array], Array]
) -> Callable[[Array], Assessment]:
    """The instance's assessment, with modes on all coordinates and no effect of the added mass."""

    def assess(X: Array) -> Assessment:
        assert instance.assess is not None
        found = instance.assess(X)
        modes = found.arrays["eigenvectors"] = expand(found.arrays["eigenvectors"])
        if A.fault:
            d = A.finite_frequencies(np.array(found.measures["eigenvalues"]), modes)
            found.arrays["eigenvalues"], found.measures["eigenvalues"] = d, d.tolist()
        return found

    return assess


class _DirectOnlyCost(TraceCost):
    """A trace cost that judges the points of direct methods, and refuses every scheme."""

    def __init__(self, A: Operator, fault: str) -> None:
        super().__init__(A)
        self._fault = fault

    def check_shape(self, shape: tuple[int, ...]) -> None:
        raise NotApplicableError(self._fault)
