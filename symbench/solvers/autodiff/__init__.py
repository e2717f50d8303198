"""Costs whose derivatives come from automatic differentiation. Each back end is optional."""

from collections.abc import Callable
from typing import Any

from symbench.errors import InputError, choose
from symbench.solvers.autodiff import with_autograd, with_jax, with_torch
from symbench.solvers.cost import Cost

_BACKENDS = {
    "jax": with_jax.JaxCost,
    "torch": with_torch.TorchCost,
    "autograd": with_autograd.AutogradCost,
}


def autodiff(function: Callable[[Any], Any], backend: str = "jax") -> Cost:
    """A cost, with its gradient and Hessian, from a function X ↦ f(X), in double precision.

    Parameters
    ----------
    function
        Takes X as an array of the back end's library, and returns one number. If it uses data in
        single precision, the first evaluation warns of that.
    backend
        "jax", "torch" or "autograd". "jax" switches JAX's 64-bit mode on for the whole program.

    Returns
    -------
    Cost
        It can go to :func:`minimize`, or into an :class:`Instance`.

    Raises
    ------
    InputError
        If the back end is not installed.

    Examples
    --------
    >>> cost = sb.autodiff(lambda X: (X**4).sum(), backend="autograd")
    >>> cost.gradient(np.eye(2)).tolist()
    [[4.0, 0.0], [0.0, 4.0]]
    """
    backend = choose("backend", backend, _BACKENDS)
    if not callable(function):
        raise InputError(f"autodiff takes a function of X, got {function!r}")
    try:
        return _BACKENDS[backend](function)
    except ModuleNotFoundError as error:
        raise InputError(
            f"the {backend} back end needs {error.name}. Install symbench[{backend}]."
        ) from None
