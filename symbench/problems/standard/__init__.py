"""The families of the standard test set (docs/standard.md).

They are frozen, so that published numbers stay comparable: a changed formula needs a new kind.
"""

from symbench.problems.standard import planted, structures, traces

__all__ = ["planted", "structures", "traces"]
