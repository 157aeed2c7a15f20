"""Their bifurcation curves in a plane of two parameters."""
