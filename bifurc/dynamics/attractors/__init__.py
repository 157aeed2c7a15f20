"""Integration as a check on a diagram: where runs end up, against what continuation found."""
