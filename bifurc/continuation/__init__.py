"""The one pseudo-arclength loop, and the curves that it gives."""
