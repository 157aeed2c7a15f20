"""Periodic orbits of large flows, followed from their Hopf points."""
