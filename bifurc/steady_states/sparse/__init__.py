"""Those of large flows, with sparse algebra on the host."""
