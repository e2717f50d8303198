"""Costs, the solvers, and symplectic eigenpairs. Importing the package registers the solvers."""

from symbench.solvers import barzilai_borwein, conjugate_gradient, lbfgs, trust_region

__all__ = ["barzilai_borwein", "conjugate_gradient", "lbfgs", "trust_region"]
