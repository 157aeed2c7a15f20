"""One population: normal forms, predation, harvesting, islands and patches."""

import jax.numpy as jnp
from jax import Array

import bifurc as bf
from bifurc.models import pieces
from bifurc.models.pieces import Piece, population, renamed


@bf.ode(x=(-2, 2))
def fold(x: Array, *, b: float = 0.5) -> Array:
    """Fold normal form: x' = b - x²"""
    return b - x**2


@bf.ode(x=(-2, 2))
def transcritical(x: Array, *, b: float = 0.5) -> Array:
    """Transcritical normal form: x' = b x - x²"""
    return b * x - x**2


@bf.ode(x=(-2, 2))
def pitchfork(x: Array, *, b: float = 0.5) -> Array:
    """Pitchfork normal form: x' = b x - x³"""
    return b * x - x**3


@bf.ode(x=(-3, 4))
def exponential_fold(x: Array, *, c: float = 2.0) -> Array:
    """A fold at c = 1: x' = c - x - exp(-x)"""
    return c - x - jnp.exp(-x)


@bf.ode(x=bf.State(0, 30, init=1))
def budworm(x: Array, *, r: float = 0.5, k: float = 10.0) -> Array:
    """Spruce budworm: x' = r x (1 - x/k) - x²/(1 + x²)"""
    return r * x * (1 - x / k) - x**2 / (1 + x**2)


@bf.ode(N=bf.State(0, 100, init=0))
def island(N: Array, *, b: float = 22.0, d: float = 1.0, beta: float = 1.0, a: float = 0.03, S: float = 1.0) -> Array:
    """Species on an island, by default Krakatoa's birds: N' = b/(d (N + beta)) - a N/S"""
    return b / (d * (N + beta)) - a * N / S


@bf.ode(x=bf.State(0, 1, init=0.5))
def metapopulation(
    x: Array, *, lam: float = 1.0, nu: float = 0.2, alpha: float = 2.0, beta: float = 1.0, gamma: float = 1.0
) -> Array:
    """Occupied patches: x' = lam x^alpha (1 - x)^beta - nu x^gamma"""
    return lam * x**alpha * (1 - x) ** beta - nu * x**gamma


@bf.discrete(x=bf.State(0, 1.5, init=0.2))
def discrete_logistic(x: Array, *, r: float = 2.3, K: float = 1.0) -> Array:
    """Discrete logistic map: x -> x + r x (1 - x/K)"""
    return x + r * x * (1 - x / K)


def _combined(name: str, title: str, growth: Piece, loss: Piece, top: float, **window: tuple[float, float]) -> bf.Model:
    model = population(growth, loss, bf.State(0, top, init=top / 3))
    return model.with_name(name, f"{title}: {model.description}").with_window(**window)


_GROWTH = {"exponential": pieces.exponential, "logistic": pieces.logistic, "allee": pieces.allee}
_PREDATION = {
    "constant": renamed(pieces.constant, b="beta"),
    "power": renamed(pieces.power, b="beta"),
    "saturating": renamed(pieces.saturating, b="beta", c="gamma"),
    "hill": renamed(pieces.hill, b="beta", c="gamma"),
}
_STRONGEST = {"exponential": 1.2, "logistic": 0.8, "allee": 0.25}  # predation worth looking at
_PREYED = [
    _combined(
        f"{g}_{p}",
        f"{g.capitalize()} growth, {p} predation",
        growth,
        loss,
        2,
        beta=(0.01, _STRONGEST[g]),
        **({"gamma": (0.02, 2)} if p == "saturating" else {}),
    )
    for g, growth in _GROWTH.items()
    for p, loss in _PREDATION.items()
]
_QUOTA, _EFFORT = renamed(pieces.constant, b="H"), renamed(pieces.linear, b="E")
_HARVESTED = [
    _combined("daphnia_quota", "Daphnia under a quota", pieces.smith, _QUOTA, 20, H=(0, 1)),
    _combined("daphnia_effort", "Daphnia under an effort", pieces.smith, _EFFORT, 20, E=(0, 0.6)).with_params(E=0.1),
    _combined("logistic_effort", "Compensation under an effort", pieces.logistic, _EFFORT, 2, E=(0, 1.2)),
    _combined(
        "depensatory_effort", "Depensation under an effort", pieces.depensatory, _EFFORT, 2, E=(0, 0.6)
    ).with_params(E=0.35),
    _combined("allee_effort", "Critical depensation under an effort", pieces.allee, _EFFORT, 2, E=(0, 0.2)).with_params(
        E=0.05
    ),
]

MODELS = [
    *(form.with_window(b=(-1, 1)) for form in (fold, transcritical, pitchfork)),
    exponential_fold.with_window(c=(0, 3)),
    *_PREYED,
    *_HARVESTED,
    budworm.with_window(r=(0.1, 1), k=(1, 30)),
    island.with_window(d=(0.2, 10)),
    metapopulation.with_window(nu=(0.01, 0.4)),
    discrete_logistic.with_window(r=(0.5, 2.569)),
]
