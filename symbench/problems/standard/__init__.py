"""The families of the standard test sets (docs/standard.md).

They are frozen, so that published numbers stay comparable: a changed formula needs a new kind.
"""

from symbench.problems.standard import planted, spectral, structures, traces

__all__ = ["planted", "spectral", "structures", "traces"]
