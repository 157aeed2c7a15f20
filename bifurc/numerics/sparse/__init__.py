"""Sparse linear algebra on the host: patterns, factorisations by SuperLU, and the rightmost eigenvalues."""
