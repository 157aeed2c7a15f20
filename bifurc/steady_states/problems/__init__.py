"""Their defining systems, with test functions and normal forms."""
