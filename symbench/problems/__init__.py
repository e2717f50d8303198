"""Benchmark instances. Importing the package registers the built-in kinds."""

from symbench.problems import eigen, own_data, reduction, standard, target

__all__ = ["eigen", "own_data", "reduction", "standard", "target"]
