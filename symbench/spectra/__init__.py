"""Symplectic eigenvalues: Williamson's form, the smallest pairs, and the ARPACK baseline."""
