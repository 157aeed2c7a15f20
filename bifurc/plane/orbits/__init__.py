"""Curves in the plane on which periodic orbits bifurcate or become homoclinic."""
