"""Periodic orbits of flows and of maps: their families, and their bifurcations.

Families start at Hopf points, at doublings and branch points, and from runs. Mirror images are different orbits. A
family ends where it leaves the domain, and as `homoclinic` when its period grows with the parameter at rest and the
orbit nearly stops. That includes heteroclinic loops and a saddle-node on the cycle.

A multiplier at +1 is a fold if the slope in the parameter lies outside the range of the Jacobian. Otherwise it is a
branch point: two families meet, or miss by a gap that closes as the mesh is refined. The criticality of a doubling or a
torus is the sign of its cubic coefficient, and `degenerate` if two meshes disagree or at a strong resonance.

Where no defining system can be solved, a crossing that the multipliers show clearly keeps its name and has no
criticality. Any other change of their count is `unclassified`, and has a note unless the cycle is unstable anyway and
the multiplier is poorly known. That befalls folds in a canard, and in the last turns towards a homoclinic loop.
"""
