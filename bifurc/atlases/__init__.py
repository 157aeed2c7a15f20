"""The order of the searches behind an atlas with cycles, and the check of its regions."""
