"""Defining systems with their test functions, and normal forms."""
