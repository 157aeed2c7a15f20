"""Curves in a plane on which periodic orbits bifurcate or become homoclinic."""
