"""Diagrams of large flows: the shared step control, with sparse algebra on the host."""
