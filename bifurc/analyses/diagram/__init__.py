"""A whole diagram, with its tipping points."""
