"""Interval arithmetic, which proves where all the equilibria in a box are and where their stability changes."""
