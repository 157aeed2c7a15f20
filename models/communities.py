"""Several species: competition, mutualism and predation."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

import bifurc as bf
from bifurc.models import pieces


@bf.ode(x=bf.State(0, 4, init=0.2), y=bf.State(0, 4, init=0.1))
def competition(
    x: Array,
    y: Array,
    *,
    a: float = 1.0,
    b: float = 1.0,
    c: float = 0.5,
    alpha: float = 1.0,
    beta: float = 1.0,
    gamma: float = 0.6,
) -> tuple[Array, Array]:
    """Two competitors: x' = x (a - b x - c y), y' = y (alpha - beta y - gamma x)"""
    return x * (a - b * x - c * y), y * (alpha - beta * y - gamma * x)


@bf.ode(x=bf.State(0, 20, init=0.2), y=bf.State(0, 20, init=0.1))
def mutualism(
    x: Array,
    y: Array,
    *,
    a: float = 1.0,
    b: float = 1.0,
    c: float = 0.5,
    alpha: float = 1.0,
    beta: float = 1.0,
    gamma: float = 0.6,
) -> tuple[Array, Array]:
    """Two mutualists: x' = x (a - b x + c y), y' = y (alpha - beta y + gamma x)"""
    return x * (a - b * x + c * y), y * (alpha - beta * y + gamma * x)


def competitors(interactions: ArrayLike, growth: ArrayLike = 1.0, top: float = 2.0) -> bf.Model:
    """Any number of Lotka-Volterra competitors: x_i' = x_i (r_i - (A x)_i).

    Args:
        interactions: A square matrix, which becomes the parameter `A`.
        growth: One rate for all or one for each, which becomes the parameter `r`.
        top: Each population's domain is (0, top).

    Returns:
        The model, with the array state `x`.

    Example:
        >>> bf.equilibria(bf.models.competitors([[1, 0.5], [0.5, 1]])).sizes["point"]
        4
    """
    matrix = np.asarray(interactions, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"The interactions must be a square matrix, not of shape {matrix.shape}.")
    rates = np.broadcast_to(growth, len(matrix))

    @bf.ode(x=bf.State(0, top, size=len(matrix), init=top / 20))
    def competitors(x: Array, *, r: np.ndarray = rates, A: np.ndarray = matrix) -> Array:
        """Competitors: x_i' = x_i (r_i - (A x)_i)"""
        return x * (r - jnp.sum(A * x[None], axis=1))

    return competitors


@bf.ode(x=bf.State(0, 2, init=0.6), y=bf.State(0, 2, init=0.1), z=bf.State(0, 2, init=0.1))
def three_competitors(x: Array, y: Array, z: Array, *, a: float = 0.5, b: float = 1.3) -> tuple[Array, Array, Array]:
    """Three competitors in a ring: x' = x (1 - x - a y - b z), and so on cyclically"""
    return x * (1 - x - a * y - b * z), y * (1 - y - a * z - b * x), z * (1 - z - a * x - b * y)


@bf.ode(x=bf.State(0, 1.2, init=0.8), y=bf.State(0, 1, init=0.2), z=bf.State(0, 15, init=9))
def food_chain(
    x: Array,
    y: Array,
    z: Array,
    *,
    a: float = 5.0,
    b: float = 3.0,
    c: float = 0.1,
    h: float = 2.0,
    d: float = 0.4,
    m: float = 0.01,
) -> tuple[Array, Array, Array]:
    """Hastings and Powell's plant x, grazer y and predator z, with saturating appetites"""
    grazed, hunted = a * x * y / (1 + b * x), c * y * z / (1 + h * y)
    return x * (1 - x) - grazed, grazed - hunted - d * y, hunted - m * z


@bf.ode(R=bf.State(0, 8, init=3), C=bf.State(0, 4, init=1.5))
def lotka_volterra(
    R: Array, C: Array, *, r: float = 1.0, lam: float = 1.0, e: float = 0.5, m: float = 1.0, kappa: float = 0.0
) -> tuple[Array, Array]:
    """Lotka-Volterra with fishing: R' = R (r - kappa - lam C), C' = C (e lam R - m - kappa)"""
    return R * (r - kappa - lam * C), C * (e * lam * R - m - kappa)


@bf.ode(x=bf.State(0, 4, init=1), y=bf.State(0, 4, init=0.2))
def logistic_prey(
    x: Array, y: Array, *, a: float = 1.0, b: float = 0.5, c: float = 1.0, alpha: float = 0.5, gamma: float = 0.5
) -> tuple[Array, Array]:
    """Lotka-Volterra with logistic prey: x' = x (a - b x - c y), y' = y (gamma x - alpha)"""
    return x * (a - b * x - c * y), y * (gamma * x - alpha)


def _gause(name: str, title: str, response: pieces.Piece) -> bf.Model:
    model = pieces.predator_prey(response, x=bf.State(0, 12, init=2), y=bf.State(0, 12, init=1)).with_params(K=2.0)
    return model.with_name(name, f"Gause, {title}: {model.description}").with_window(K=(0.5, 6), d=(0.1, 0.9))


MODELS = [
    competition.with_window(c=(0.2, 2), gamma=(0.2, 2)),
    mutualism.with_window(c=(0, 2)),
    three_competitors.with_window(b=(1.05, 1.45)),
    food_chain.with_window(b=(2, 3.2)),
    lotka_volterra.with_window(kappa=(0, 0.9)),
    logistic_prey.with_window(gamma=(0.1, 1)),
    _gause("gause", "Holling II", pieces.holling_2),
    _gause("gause_linear", "linear", pieces.linear),
    _gause("gause_holling_1", "Holling I", pieces.holling_1),
    _gause("gause_holling_3", "Holling III", pieces.holling_3).with_params(d=0.7),
    _gause("gause_ivlev", "Ivlev", pieces.ivlev),
    _gause("gause_sigmoid_ivlev", "sigmoid Ivlev", pieces.sigmoid_ivlev).with_params(d=0.85),
    _gause("gause_watt", "Watt", pieces.watt),
    _gause("gause_ramp", "ramp", pieces.ramp),
]
