"""Where runs end, and how that compares with what continuation found."""
