"""Equilibria in one parameter, and the search and tracing that curves in two share with them."""
