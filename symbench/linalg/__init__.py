"""Thin products, exponentials, factorisations and definiteness. Nothing here is symplectic."""
