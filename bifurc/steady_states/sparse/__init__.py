"""Those of large flows, with sparse algebra on the host.

Branches that begin stable go first, then those with one unstable mode or a uniform state, and then all others. Past
each end of a stable stretch, a run shows where the system jumps. An event's error is at best the rounding of the
fastest rate, which on a grid of spacing h is 1e-16 D/h², over the speed at which its mode crosses.
"""
