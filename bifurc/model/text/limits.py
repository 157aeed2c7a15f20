"""Limits on a model's text, far above any real model."""

CHARACTERS = 1_000_000  # also after arrays are expanded
WORD = 200  # characters in a name or a number
NESTING = 200  # of brackets, operators and function calls together
STATEMENTS = 20_000  # after arrays are expanded
OPERATIONS = 200_000  # after user functions are expanded
