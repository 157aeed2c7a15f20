"""The roots of det(λ - Σ A_k exp(-λ τ_k)), which decide the stability of an equilibrium with delays.

`slopes` holds the A_k along its third axis from the end, and `lags` the τ_k. The first lag is zero.
"""
