"""Lakes and epidemics."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import bifurc as bf

LAKES = ("Superior", "Michigan", "Huron", "Erie", "Ontario")
VOLUMES = np.array([2900.0, 1180.0, 850.0, 116.0, 393.0])  # cubic miles
INFLOWS = np.array([15.0, 38.0, 15.0, 17.0, 14.0])  # cubic miles a year
OUTFLOWS = np.array([15.0, 38.0, 68.0, 85.0, 99.0])
EQUAL_LOADS = np.ones(5)


@bf.ode(x=bf.State(0, 10, init=0))
def lake(x: Array, *, c: float = 1.0, k: float = 0.5) -> Array:
    """Pollution in one lake: x' = c - k x"""
    return c - k * x


@bf.ode(x=bf.State(0, 2, init=1), y=bf.State(0, 2, init=0))
def two_lakes(x: Array, y: Array, *, k1: float = 0.5, k2: float = 0.2) -> tuple[Array, Array]:
    """Two lakes in a row: x' = -k1 x, y' = k1 x - k2 y"""
    return -k1 * x, k1 * x - k2 * y


@bf.ode(x=bf.State(0, 6000, size=5, init=VOLUMES))
def great_lakes(
    x: Array,
    *,
    load: float = 1.0,
    p: np.ndarray = EQUAL_LOADS,
    V: np.ndarray = VOLUMES,
    f: np.ndarray = INFLOWS,
    o: np.ndarray = OUTFLOWS,
) -> Array:
    """The Great Lakes: x_i' = load p_i f_i + Σ upstream o_j x_j/V_j - o_i x_i/V_i

    The order is Superior, Michigan, Huron, Erie, Ontario. The first two feed Huron.
    """
    leaving = o * x / V
    return load * p * f + jnp.array([0.0, 0.0, leaving[0] + leaving[1], leaving[2], leaving[3]]) - leaving


@bf.ode(S=bf.State(0, 1, init=0.99), I=bf.State(0, 1, init=0.01), R=bf.State(0, 1, init=0))
def sir(S: Array, I: Array, R: Array, *, alpha: float = 0.5, beta: float = 0.2) -> tuple[Array, Array, Array]:
    """An epidemic: S' = -alpha S I, I' = alpha S I - beta I, R' = beta I

    Every state with I = 0 is an equilibrium, so simulate it instead of drawing a diagram.
    """
    return -alpha * S * I, alpha * S * I - beta * I, beta * I


MODELS = [lake.with_window(c=(0, 4)), two_lakes, great_lakes.with_window(load=(0, 2)), sir]
