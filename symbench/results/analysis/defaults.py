"""Defaults that the command line shows too. It must not import pandas to print its help."""

TOLERANCE = 1e-6
"""The share of the first cost gap that may remain at the target: far above rounding in a cost."""

SLOWDOWN = 1.15
"""The smallest change in time that counts. Identical code differs by nearly this between stores."""
