"""Compiling, caching and fusing: all that touches XLA's options or the inside of JAX."""
