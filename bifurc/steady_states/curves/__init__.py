"""Their bifurcation curves in a plane of two parameters.

Fold and Hopf curves add a determinant to the equilibrium equations: of the Jacobian, or of its bialternate product. A
map's doublings and tori use those of the Jacobian plus one, and of its second compound less one. Crossings use Moore's
system. With many states only the determinant's least factor is kept, with the sign of the whole; that algebra is dense.
Seeds come from slices along the edges and inside, from a direct search, and from around each special point.
"""
