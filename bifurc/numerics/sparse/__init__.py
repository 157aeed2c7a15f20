"""Sparse linear algebra on the host: patterns, factorisations by SuperLU, and the rightmost eigenvalues.

Columns of a Jacobian that share no row get one colour, and one forward derivative gives them all; a few long rows come
from reverse mode. Each Jacobian is checked against one more product, so an entry that appears only in part of the
domain is found.

Bendixson's theorem bounds a rectangle that holds every unstable eigenvalue, and shift-and-invert Arnoldi runs cover it
with discs. A run is repeated without what it found until it finds nothing, so multiple eigenvalues are counted.
"""
