"""Polynomials on [0, 1] that are held by their values at equally spaced nodes, and the points of collocation."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics.linalg import product

# Even, so that an unresolved fast decay keeps its sign and cannot pass for a period doubling.
DEGREE = 4
NODES = np.linspace(0, 1, DEGREE + 1)
_MONOMIALS = np.linalg.inv(np.vander(NODES, increasing=True))
_SLOPES = np.diag(np.arange(1, DEGREE + 1), 1) @ _MONOMIALS
_gauss, _weights = np.polynomial.legendre.leggauss(DEGREE)
GAUSS, GAUSS_WEIGHTS = (_gauss + 1) / 2, _weights / 2
# The last is the end of the interval, so that collocation there damps any fast decay.
RADAU = np.append((np.polynomial.legendre.legroots([*[0] * (DEGREE - 1), -1, 1])[:-1].real + 1) / 2, 1.0)


def _powers(s: np.ndarray) -> np.ndarray:
    return np.vander(s.ravel(), DEGREE + 1, increasing=True).reshape(*s.shape, DEGREE + 1)


def basis(s: np.ndarray) -> np.ndarray:
    """The weights of an interval's nodes in the value at each s."""
    return _powers(s) @ _MONOMIALS


def traced_basis(s: Array | np.ndarray) -> Array:
    return product(jnp.stack([s**k for k in range(DEGREE + 1)], axis=-1), jnp.asarray(_MONOMIALS))


def slopes(s: np.ndarray) -> np.ndarray:
    return _powers(s) @ _SLOPES


def traced_slopes(s: Array) -> Array:
    return product(jnp.stack([s**k for k in range(DEGREE + 1)], axis=-1), jnp.asarray(_SLOPES))
