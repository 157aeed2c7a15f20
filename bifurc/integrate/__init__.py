"""Steps in time: the methods, their one control, and the runs that they make."""
