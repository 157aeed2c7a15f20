"""The defining system of a periodic orbit, with its mesh and its multipliers."""
