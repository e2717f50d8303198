"""The fingerprint of symbench's own numerical code, which counts as a whole."""

from pathlib import Path

import symbench
from symbench.fingerprints.source import package_files, read_leniently, source_fingerprint

_MODULES = ("arrays.py", "copying.py")
_PACKAGES = ("linalg", "manifold", "spectra", "solvers", "reduction", "problems")


def core_fingerprint() -> str:
    """The hash of the solver core and the built-in problems, as they are on disk now."""
    root = Path(symbench.__file__).parent
    paths = [root / name for name in _MODULES]
    for package in _PACKAGES:
        paths += package_files(package, root / package).values()
    return source_fingerprint(map(read_leniently, paths))
