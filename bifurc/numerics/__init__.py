"""Linear algebra, Newton's method and the thresholds that follow from rounding."""
