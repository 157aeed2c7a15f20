"""Periodic orbits of flows and of maps: their families, and their bifurcations."""
