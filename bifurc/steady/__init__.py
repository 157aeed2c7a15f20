"""Equilibria in one parameter, and at one value of it."""
