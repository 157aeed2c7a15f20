"""Curves, points and regions in two parameters."""
