"""The defining system of a periodic orbit, with its mesh and its multipliers.

A state that cannot change sign is held as its logarithm. A mesh point is pinned to each kink that the orbit crosses,
and across a jump in the rates the linearised flow gets its saltation matrix.

A planar cycle's multiplier comes from Liouville's formula. In larger systems, orthogonal iteration brings the matrices
of the pieces to periodic Schur form. Their product is never formed, so a multiplier near one keeps its digits beside
one of e^100. A rate too fast for the pieces is recovered from Liouville's formula. If there are several, their
multipliers can be reported nearer to one than they are, with a large error.
"""
