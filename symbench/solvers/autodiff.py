"""Costs whose derivatives come from automatic differentiation.

Each back end is optional, and its library is imported only when such a cost is made.
"""

import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from symbench.arrays import EPS, Array, as_doubles, rounding_of
from symbench.errors import InputError, SymbenchWarning, choose
from symbench.solvers.cost import Cost

_MOST_OBJECTS = 10_000
"""Ends the search for rounded data in a function that refers to some large structure."""
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "jax", "torch", "autograd"} - {"__main__"}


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


class _DifferentiatedCost(Cost):
    """What the back ends share: the checks of the function's result and of its precision."""

    _advice = "Make its data in float64, to have all their digits"

    def __init__(self, function: Callable[[object], object]) -> None:
        self._function = function
        self._has_checked_precision = False

    def __reduce__(self) -> tuple[object, ...]:
        """What a library has compiled stays behind, and is made again on a worker."""
        return type(self), (self._function,)

    def _check_precision(self, X: Array) -> None:
        """Warn at the first call if the function has lost digits that a double would hold."""
        if self._has_checked_precision:
            return
        has_lost_digits = self._rounds_at(X) or _refers_to_rounded_data(self._function)
        self._has_checked_precision = True
        if has_lost_digits:
            warnings.warn(
                f"the function uses an array in single precision. {self._advice}",
                SymbenchWarning,
                stacklevel=3,
            )

    def _rounds_at(self, X: Array) -> bool:
        """Whether the library shows single precision in a call at X."""
        return False

    def _scalar(self, X: object) -> object:
        value = self._function(X)
        shape, dtype = getattr(value, "shape", ()), getattr(value, "dtype", "float64")
        if tuple(shape) or isinstance(value, tuple | list | None):
            got = f"shape {tuple(shape)}" if tuple(shape) else type(value).__name__
            raise InputError(f"the function for autodiff must return one real number, got {got}")
        if "float64" not in str(dtype):
            raise InputError(
                f"the function for autodiff must compute in float64, and it returned {dtype}"
            )
        return value


class AutogradCost(_DifferentiatedCost):
    """A function that is written with autograd.numpy.

    The trace of a value is kept, so a rejected trial costs no gradient.
    """

    def __init__(self, function: Callable[[object], object]) -> None:
        import autograd

        super().__init__(function)
        self._backward = autograd.make_vjp(self._scalar)
        self._second = autograd.make_vjp(autograd.grad(self._scalar))

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        self._check_precision(X := as_doubles(X))
        pull_back, value = self._backward(X)
        return float(value), lambda: np.array(pull_back(1.0))

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        apply = self._second(as_doubles(X))[0]
        return lambda Z: apply(as_doubles(Z))


class JaxCost(_DifferentiatedCost):
    """A JAX function. It is compiled if JAX can do that, which it cannot if X decides a branch.

    JAX's 64-bit mode is switched on for the whole program, as its manual advises. JAX remembers how
    it converted an array, so a mode that holds only around some calls leaks into the others: costs
    would lose digits, and the user's own calls would fail.
    """

    _advice = (
        "jax.numpy makes those until its 64-bit mode is on. Keep the data in NumPy arrays of "
        'doubles, or start the program with jax.config.update("jax_enable_x64", True)'
    )

    def __init__(self, function: Callable[[object], object]) -> None:
        import jax

        super().__init__(function)
        self._jax = jax
        self._value_and_gradient = jax.value_and_grad(self._scalar)
        self._hessian_product = lambda X, Z: jax.jvp(jax.grad(self._scalar), (X,), (Z,))[1]
        self._require_doubles()

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        X = self._prepare(X)
        value, gradient = self._value_and_gradient(X)
        G = np.array(gradient)
        return float(value), lambda: G

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        X = self._prepare(X)
        return lambda Z: np.array(self._hessian_product(X, as_doubles(Z)))

    def _prepare(self, X: Array) -> Array:
        self._require_doubles()
        self._check_precision(X := as_doubles(X))
        return X

    def _require_doubles(self) -> None:
        jax = self._jax
        if jax.config.jax_enable_x64:
            return
        jax.config.update("jax_enable_x64", True)
        if not jax.config.jax_enable_x64:
            raise InputError("autodiff needs double precision, which jax.enable_x64(False) forbids")
        jax.clear_caches()  # They hold rounded copies of the arrays that earlier calls used.
        gc.collect()

    def _rounds_at(self, X: Array) -> bool:
        """This traces the function, and so also finds whether it can be compiled."""
        jax = self._jax
        try:
            program = jax.make_jaxpr(self._scalar)(X)
        except Exception:  # If tracing is not the cause, the first plain call raises it again.
            return False
        self._value_and_gradient = jax.jit(self._value_and_gradient)
        self._hessian_product = jax.jit(self._hessian_product)
        return _rounds(program)


class TorchCost(_DifferentiatedCost):
    """A PyTorch function of a float64 tensor.

    The graph of a value is kept, so a rejected trial costs no gradient.
    """

    _advice = "PyTorch makes those by default. Give its tensors dtype=torch.float64"

    def __init__(self, function: Callable[[object], object]) -> None:
        import torch

        super().__init__(function)
        self._torch = torch

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        self._check_precision(X)
        point, value = self._traced(X)
        return value.item(), lambda: self._derivative(value, point).numpy()

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        point, value = self._traced(X)
        with self._torch.enable_grad():
            G = self._derivative(value, point, create_graph=True)
        return lambda Z: self._derivative(
            G, point, grad_outputs=self._torch.tensor(as_doubles(Z))
        ).numpy()

    def _rounds_at(self, X: Array) -> bool:
        torch, found = self._torch, []

        class Watch(torch.overrides.TorchFunctionMode):  # type: ignore[name-defined]
            def __torch_function__(
                self, function: Any, types: Any, args: Any = (), kwargs: Any = None
            ) -> Any:
                result = function(*args, **(kwargs or {}))
                if isinstance(result, torch.Tensor):
                    found.append(result.requires_grad and _is_short_float(result.dtype))
                    found.extend(
                        _is_rounded(argument)
                        for argument in args
                        if isinstance(argument, torch.Tensor)
                    )
                return result

        with Watch():
            self._traced(X)
        return any(found)

    def _traced(self, X: Array) -> tuple[Any, Any]:
        point = self._torch.tensor(np.ascontiguousarray(as_doubles(X)), requires_grad=True)
        try:
            with self._torch.enable_grad():
                value = self._scalar(point.clone())  # PyTorch lets it edit a copy, but no leaf.
        except RuntimeError as error:
            if "float" not in str(error).lower():
                raise
            raise InputError(f"the function's tensors must be float64, as X is: {error}") from None
        if not getattr(value, "requires_grad", False):
            raise InputError(
                "the function's value does not depend on X in a way that PyTorch can follow"
            )
        return point, value

    def _derivative(self, output: Any, point: Any, **options: Any) -> Any:
        if not output.requires_grad:  # The gradient of a linear function.
            return self._torch.zeros_like(point)
        grad = self._torch.autograd.grad
        return grad(output, point, retain_graph=True, materialize_grads=True, **options)[0]


_BACKENDS = {
    "jax": JaxCost,
    "torch": TorchCost,
    "autograd": AutogradCost,
}


def _rounds(program: object) -> bool:
    """Whether a jaxpr, or one inside it, has a rounded constant or shortens a double."""
    if any(map(_is_rounded, getattr(program, "consts", ()))):
        return True
    for equation in getattr(program, "eqns", ()):
        has_double = any(
            str(variable.aval.dtype) == "float64" and not variable.aval.weak_type
            for variable in equation.invars
        )
        if has_double and any(
            _is_short_float(variable.aval.dtype) for variable in equation.outvars
        ):
            return True
        for value in equation.params.values():
            if any(map(_rounds, value if isinstance(value, tuple) else [value])):
                return True
    return False


def _is_short_float(dtype: object) -> bool:
    """Whether a type of any of the libraries has fewer digits than a double."""
    return "float" in str(dtype) and str(dtype).endswith(("32", "16"))


def _is_rounded(value: Any) -> bool:
    """Whether an array has lost digits to its type. A mask or a range of integers has not."""
    if not hasattr(value, "shape") or not _is_short_float(getattr(value, "dtype", None)):
        return False
    return "bfloat" in str(value.dtype) or rounding_of(value) > EPS


def _refers_to_rounded_data(function: object) -> bool:
    """Whether a function refers to data of less than double precision.

    The names in its code are followed through all branches, whether or not a call takes them.
    """
    names: set[str] = set()
    waiting = [function]
    seen: dict[int, object] = {}
    while waiting and len(seen) < _MOST_OBJECTS:
        thing = waiting.pop()
        if id(thing) not in seen:
            seen[id(thing)] = thing
            if _is_rounded(thing):
                return True
            waiting += islice(_referred_to(thing, names), _MOST_OBJECTS)
    return False


def _referred_to(thing: object, names: set[str]) -> Iterator[object]:
    """Yield the objects that ``thing`` refers to.

    ``names`` gathers the names in the code seen so far. Only attributes with such a name are
    followed.
    """
    if isinstance(thing, list | tuple | dict):
        yield from thing.values() if isinstance(thing, dict) else thing
    elif isinstance(thing, partial):
        yield from (thing.args, thing.keywords, thing.func)
    elif isinstance(thing, MethodType):
        yield from (thing.__self__, thing.__func__)
    elif isinstance(thing, FunctionType) and not _is_library(thing.__globals__.get("__name__")):
        mentioned = set(_names_in(thing.__code__))
        names |= mentioned
        yield from (thing.__defaults__, thing.__kwdefaults__)
        yield from (thing.__globals__[name] for name in mentioned & thing.__globals__.keys())
        yield from _closure(thing)
    elif not (isinstance(thing, ModuleType) and _is_library(thing.__name__)):
        attributes = getattr(thing, "__dict__", {})
        yield from (attributes[name] for name in {*names, "__wrapped__"} if name in attributes)


def _closure(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _is_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES
