"""Equilibria and fixed points: their branches, and their bifurcations."""
