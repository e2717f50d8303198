"""Symplectic model reduction of Hamiltonian systems, after Section 5.3 of the paper."""
