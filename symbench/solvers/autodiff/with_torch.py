"""PyTorch. The graph of a value is kept, so a rejected trial costs no gradient."""

from collections.abc import Callable
from typing import Any

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.solvers.autodiff.base import DifferentiatedCost


class TorchCost(DifferentiatedCost):
    """A PyTorch function of a float64 tensor."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        import torch

        super().__init__(function)
        self._torch = torch

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        point, value = self._traced(X)
        return value.item(), lambda: self._derivative(value, point).numpy()

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        point, value = self._traced(X)
        with self._torch.enable_grad():
            G = self._derivative(value, point, create_graph=True)
        return lambda Z: self._derivative(G, point, grad_outputs=self._torch.tensor(Z)).numpy()

    def _traced(self, X: Array) -> tuple[Any, Any]:
        point = self._torch.tensor(X, dtype=self._torch.float64, requires_grad=True)
        try:
            with self._torch.enable_grad():
                value = self._scalar(point)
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
