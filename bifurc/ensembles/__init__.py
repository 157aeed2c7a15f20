"""Many runs as one compiled batch: where each ends, and which of them end on the same attractor."""
