"""Pure JAX: linear solves, Newton's method and the pseudo-arclength loop."""
