"""Many noisy runs at once, on any device.

The steps are of weak order two: means and variances err by the square of their length. Libraries for JAX offer only the
first order for Ito's noise, unless it is additive, and that takes many times as many steps. All runs share one grid of
times, which pilot runs choose. The random numbers depend only on the seed, the run's number and the step's.
"""
