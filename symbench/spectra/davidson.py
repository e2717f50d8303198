"""A block Davidson iteration for the smallest symplectic eigenpairs.

It minimises the trace over a subspace that grows by preconditioned residuals. With an exact
factorisation of A that is block Lanczos on A⁻¹J, so repeated eigenvalues are found. A restart
keeps the last two sets of Ritz vectors, as LOBPCG does.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator
from symbench.errors import ConvergenceError
from symbench.linalg.definite import (
    diagonal_scale,
    preconditioner,
    require_semidefinite_part,
    typical_size,
)
from symbench.linalg.factor import ROUGH_SHIFT, Solve, factorise_roughly
from symbench.linalg.products import product, skew, symmetric, symmetric_product
from symbench.manifold.poisson import j_times, pairing, times_j
from symbench.spectra.pencil import factorise_pencil
from symbench.spectra.williamson import (
    pair_products,
    rayleigh_quotients,
    require_symplectic_null_space,
    ritz_pairs,
    ritz_transform,
)

TOLERANCE = 1e-10
"""A pair has converged when its residual is this fraction of d·‖x‖, or only rounding is left."""

_SHIFT = 1e-12
_NULL = 1e-14
_PATIENCE = 30


def davidson(A: Operator, k: int, solve: Solve | None, max_iterations: int) -> tuple[Array, Array]:
    """Return d and X. Without ``solve``, a dense or sparse A is factored."""
    explicit = not isinstance(A, LinearOperator)
    may_factor = explicit and solve is None
    size = typical_size(A)
    scale = diagonal_scale(A) if explicit else np.full(A.shape[0], size)
    rough = None
    if may_factor and isinstance(A, np.ndarray):
        solve = rough = factorise_roughly(A, scale)
    if solve is None:
        solve = preconditioner(A, _SHIFT) if explicit else np.copy

    space = _Subspace(A, capacity=max(20 * k, 40))
    space.extend(solve(np.random.default_rng(0).standard_normal((A.shape[0], 2 * k))))
    space.extend(solve(j_times(space.basis)))
    previous, best, lowest = np.zeros((0, 2 * k)), np.full(k, np.inf), np.inf
    for iteration in range(1, max_iterations + 1):
        transform = ritz_transform(space.stiffness, space.form, k)
        X, AX = space.combine(transform)
        d = rayleigh_quotients(X, AX)
        residual = AX + j_times(times_j(X)) * np.tile(d, 2)
        errors = np.sqrt(pair_products(residual, residual) / pair_products(X, X))
        heft = pair_products(X, scale[:, None] * X)
        null = d <= _NULL * heft
        unsettled = errors > TOLERANCE * np.where(null, d[-1], d)
        if unsettled.any() and (errors > best / 2)[unsettled].all():
            unsettled &= ~space.only_rounding(X, AX, residual, solve)
        if not unsettled.any() or iteration % 8 == 0:
            require_semidefinite_part(space.stiffness, size)
        if not unsettled.any():
            require_symplectic_null_space(X[:, np.tile(null, 2)])
            # Each restart adds a rounding error to the stored image.
            return ritz_pairs(X, AX if iteration < _PATIENCE else symmetric_product(A, X))
        best = np.minimum(best, errors)

        # The single-precision factor cannot resolve eigenvalues as small as its shift.
        blurred = iteration >= 3 and ROUGH_SHIFT * heft[-1] > 0.05 * d[-1]
        if solve is rough and (blurred or iteration > _PATIENCE):
            solve = preconditioner(A, _SHIFT)
        if iteration % _PATIENCE == _PATIENCE // 2:
            lowest = d[0]
        elif may_factor and iteration % _PATIENCE == 0:
            solve = _shift_closer(A, d[0], d[-1] - d[0] + abs(lowest - d[0])) or solve
        if space.width + 2 * k > space.capacity:
            kept = ritz_transform(space.stiffness, space.form, 2 * k)
            previous = np.pad(previous, ((0, space.width - len(previous)), (0, 0)))
            transform = space.shrink(np.hstack([transform, kept, previous])).T @ transform
        previous = transform
        space.extend(solve(residual[:, np.tile(unsettled, 2)]))
    raise ConvergenceError(
        f"symplectic_eigh did not converge in {max_iterations} iterations: the largest residual "
        f"is {errors.max():.1e}, for eigenvalues up to about {d.max():.3g}. Raise max_iterations, "
        "or give a weight that approximates A."
    )


def _shift_closer(A: Operator, estimate: float, margin: float) -> Solve | None:
    """Factor the pencil just below the smallest eigenvalue, which pulls a cluster apart."""
    margin = max(margin, 1e-12 * estimate)
    while margin < estimate / 2:
        if solve := factorise_pencil(A, estimate - margin):
            return solve
        margin *= 8
    return None


class _Subspace:
    """An orthonormal basis V, with AV, VᵀAV and VᵀJV kept up to date."""

    def __init__(self, A: Operator, capacity: int) -> None:
        self._A = A
        self.capacity, self.width = capacity, 0
        self._basis = np.empty((A.shape[0], capacity))
        self._image = np.empty_like(self._basis)
        self.stiffness = self.form = np.zeros((0, 0))

    @property
    def basis(self) -> Array:
        return self._basis[:, : self.width]

    @property
    def image(self) -> Array:
        return self._image[:, : self.width]

    def combine(self, weights: Array) -> tuple[Array, Array]:
        """V·weights and AV·weights."""
        return product(self.basis, weights), product(self.image, weights)

    def extend(self, new: Array) -> None:
        # The first pass only drops what rounding cannot tell from the span. The others tidy up.
        for floor in (1e-14, 1e-7, 1e-7):
            before = np.einsum("ij,ij->j", new, new)
            new = new - product(self.basis, self.basis.T @ new)
            inner = new.T @ new
            after = np.diagonal(inner)
            kept = np.flatnonzero(after > floor**2 * before)
            unit = np.eye(len(inner))[:, kept] / np.sqrt(after[kept])
            values, vectors = np.linalg.eigh(unit.T @ inner @ unit)
            new = new @ (unit @ vectors / np.sqrt(np.maximum(values, 1e-15)))
            if floor > 1e-14 and (values > 0.1).all() and (after > before / 4)[kept].all():
                break
        old = self.width
        self.width += new.shape[1]
        self._basis[:, old : self.width] = new
        self._image[:, old : self.width] = image = symmetric_product(self._A, new)
        self.stiffness = _bordered(self.stiffness, self.basis.T @ image, 1)
        self.form = _bordered(self.form, pairing(self.basis, new), -1)

    def shrink(self, kept: Array) -> Array:
        """Keep the span of V·kept, and return the orthonormal Q that makes the new basis VQ."""
        Q = np.linalg.qr(kept)[0]
        basis, image = self.combine(Q)
        self.width = Q.shape[1]
        self._basis[:, : self.width], self._image[:, : self.width] = basis, image
        self.stiffness, self.form = symmetric(Q.T @ self.stiffness @ Q), skew(Q.T @ self.form @ Q)
        return Q

    def only_rounding(self, X: Array, AX: Array, residual: Array, solve: Solve) -> Array:
        """For each pair, whether its residual is no larger than the rounding errors in it.

        Those are measured: AX computed in two ways should agree, and the residual should be
        orthogonal to the basis. Sizes are taken through the preconditioner, or the errors in the
        stiff part of a graded matrix would hide the rest.
        """
        noise = symmetric_product(self._A, X) - AX + self.basis @ (self.basis.T @ residual)
        return pair_products(residual, solve(residual)) <= 100 * pair_products(noise, solve(noise))


def _bordered(M: Array, columns: Array, sign: int) -> Array:
    """Append columns to a symmetric (sign 1) or skew (sign −1) matrix."""
    old = len(M)
    corner = (columns[old:] + sign * columns[old:].T) / 2
    return np.block([[M, columns[:old]], [sign * columns[:old].T, corner]])
