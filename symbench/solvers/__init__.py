"""Costs, the solvers and black-box methods. Importing the package registers the built-in ones."""

from symbench.solvers import barzilai_borwein, conjugate_gradient, dissolving, lbfgs, trust_region

__all__ = ["barzilai_borwein", "conjugate_gradient", "dissolving", "lbfgs", "trust_region"]
