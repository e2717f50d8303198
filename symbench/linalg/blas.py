"""Which kernels NumPy's BLAS has, since the fastest route for a thin product depends on them.

They are asked for by name and never timed, so every run on a machine takes the same routes.
"""

import ctypes
import os
from importlib import import_module

SMALL_PRODUCT = 1_000_000
"""Up to this many multiplications, some kernels multiply in place instead of packing copies."""

_WITH_SMALL_PRODUCTS = ("skylakex", "cooperlake", "sapphirerapids")
"""OpenBLAS's kernels for AVX-512."""
_NAME_FUNCTIONS = [
    f"{prefix}openblas_get_corename{suffix}" for prefix in ("scipy_", "") for suffix in ("64_", "")
]


def kernel_name() -> str | None:
    """OpenBLAS's name for its kernels, in lower case. None for any other BLAS."""
    try:
        # A look-up in NumPy's own library also searches the BLAS to which it is linked.
        library = ctypes.CDLL(import_module("numpy._core._multiarray_umath").__file__)
    except (ImportError, OSError):
        return None
    for name in _NAME_FUNCTIONS:
        if function := getattr(library, name, None):
            function.restype = ctypes.c_char_p
            return str(function().decode().lower())
    return None


def _threads() -> int:
    given = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
    return int(given) if given.isdecimal() else os.cpu_count() or 1


KERNEL = kernel_name()
HAS_SMALL_PRODUCTS = KERNEL in _WITH_SMALL_PRODUCTS
PANELS_WIN = HAS_SMALL_PRODUCTS and _threads() <= 2
"""Whether to cut a large product into small ones. They run on one thread, so many threads win."""
