"""Solvers and distributed benchmarks for optimisation on the symplectic Stiefel manifold.

The names in ``__all__`` are the public interface. Each loads on first use, so importing the
package costs nothing and the solvers never pull in Dask, pandas or matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "solvers": ["minimize"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    return getattr(import_module(f"symbench.{_HOME_OF[name]}"), name)
