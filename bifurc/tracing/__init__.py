"""What all searches share: the prepared system, the solver's handle, curves and starts."""
