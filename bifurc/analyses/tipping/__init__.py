"""Tipping without a bifurcation: by noise, and by the speed of a change."""
