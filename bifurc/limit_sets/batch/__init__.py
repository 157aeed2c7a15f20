"""Many runs as one batch: where each ends, and which of them end on the same attractor."""
