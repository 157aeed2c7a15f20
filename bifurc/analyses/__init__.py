"""The order of the searches behind each result."""
