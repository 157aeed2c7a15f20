"""A whole atlas, with the check of its regions."""
