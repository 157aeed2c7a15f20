"""Competition and evolution in a chemostat."""

import functools

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

import bifurc as bf

SLOTS = 64  # species that one compiled model holds; it doubles if more are alive
LEAST_EFFICIENCY = 1e-3  # of the greatest that is considered
TOLERANCE = 1e-7  # of a round's run: far finer than the one individual at which a species is dropped
Efficiency = float | np.ndarray | Array
_DEFAULTS = {"a": 2.5, "b": 0.8, "d": 12.0, "m": 0.1, "z": 0.1, "c": 0.1}


def _uptake(S: Array, a: float, b: float | np.ndarray | Array) -> Array:
    return a * S / (1 + a * b * S)


@bf.ode(S=bf.State(0, 150, init=1), P=bf.State(0, 150, init=5))
def chemostat(
    S: Array,
    P: Array,
    *,
    d: float = 12.0,
    e: float = 0.1,
    a: float = 2.5,
    b: float = 0.8,
    m: float = 0.1,
    z: float = 0.1,
) -> tuple[Array, Array]:
    """A chemostat: S' = d - z S - q P, P' = P (e q - m), q = a S/(1 + a b S)"""
    return d - z * S - _uptake(S, a, b) * P, P * (e * _uptake(S, a, b) - m)


@functools.cache
def community(size: int) -> bf.Model:
    """The chemostat with several species, each with its own efficiency `e` and handling time `b`.

    Args:
        size: The number of species.

    Returns:
        The model, with the resource `S` and the array state `P`.

    Example:
        >>> bf.models.evolution.community(3).params["e"].shape
        (3,)
    """
    ones = np.ones(size)

    @bf.ode(S=bf.State(0), P=bf.State(0, size=size))
    def community(
        S: Array,
        P: Array,
        *,
        e: np.ndarray = ones,
        b: np.ndarray = 0.8 * ones,
        d: float = 12.0,
        a: float = 2.5,
        m: float = 0.1,
        z: float = 0.1,
    ) -> tuple[Array, Array]:
        """S' = d - z S - Σ q_i P_i, P_i' = P_i (e_i q_i - m), q_i = a S/(1 + a b_i S)"""
        return d - z * S - jnp.sum(_uptake(S, a, b) * P), P * (e * _uptake(S, a, b) - m)

    return community


def _settings(params: dict[str, float]) -> dict[str, float]:
    if unknown := set(params) - set(_DEFAULTS):
        raise ValueError(f"Unknown parameter {unknown.pop()!r}. The choices are: {', '.join(_DEFAULTS)}.")
    return _DEFAULTS | params


def _handling(e: Efficiency, trade_off: bool, p: dict[str, float]) -> Efficiency:
    return e**2 + p["c"] if trade_off else p["b"] + 0 * e


def invasion_fitness(mutant: Efficiency, resident: Efficiency, *, trade_off: bool = True, **params: float) -> Array:
    """The growth rate of a rare mutant, at the resource level that the resident leaves.

    Args:
        mutant: Its efficiency.
        resident: The resident's.
        trade_off: Whether the handling time is e² + c, or else the constant b.
        **params: Other values for a, b, c, d, m or z.

    Returns:
        The rate, which is positive if the mutant can invade.

    Example:
        >>> bool(bf.models.evolution.invasion_fitness(0.6, 0.5) > 0)
        True
    """
    p = _settings(params)
    spare, washout = resident - p["m"] * _handling(resident, trade_off, p), p["d"] / p["z"]
    viable = spare * p["a"] * washout > p["m"]
    level = jnp.where(viable, p["m"] / (p["a"] * jnp.where(viable, spare, 1.0)), washout)
    return mutant * _uptake(level, p["a"], _handling(mutant, trade_off, p)) - p["m"]


def stable_efficiency(**params: float) -> xr.Dataset:
    """The evolutionarily stable efficiency under the trade-off: the one that leaves least resource.

    Args:
        **params: Other values for a, c, m or z, and d for the domain's size.

    Returns:
        A Dataset with that efficiency `e`, and `S` and `P` at its equilibrium.

    Example:
        >>> round(float(bf.models.evolution.stable_efficiency()["e"]), 6)
        5.0
    """
    p = _settings(params)
    model = chemostat.with_params(**{name: p[name] for name in "admz"})
    model = model.along("efficiency", e=lambda e: e, b=lambda e: e**2 + p["c"]).with_outputs(resource=lambda S: S)
    model = model.with_domain(S=(0, 2 * p["d"] / p["z"]), P=(0, 2 * p["d"] / p["m"] ** 2))
    found = bf.diagram(model, {"efficiency": (LEAST_EFFICIENCY / p["m"], 1 / p["m"])}, cycles=False).extrema
    if not found.sizes["point"]:
        raise ValueError("No efficiency can persist with these parameters. Raise the supply d, or lower m or c.")
    return found.isel(point=int(np.argmin(found["S"].values)))[["efficiency", "S", "P"]].rename(efficiency="e")


def evolve(seed: int = 0, *, rounds: int = 250, trade_off: bool = True, **params: float) -> xr.Dataset:
    """Rounds of mutation and competition from two random species.

    Each round drops species below one individual, adds one mutant of a parent drawn by abundance, with the
    parent's efficiency times a factor between 0.5 and 1.5, and runs for 1 to 40 units of time.

    Args:
        seed: Of the random numbers.
        rounds: How many to run.
        trade_off: Whether the handling time is e² + c, or else the constant b.
        **params: Other values for a, b, c, d, m or z.

    Returns:
        For each `round`: `S`, each species' `P`, the `mean_e` and the number `alive`; and each species' `e`.

    Example:
        >>> bf.models.evolution.evolve(rounds=3).sizes["round"]
        4
    """
    p, rng = _settings(params), np.random.default_rng(seed)
    efficiency, population = np.zeros(rounds + 2), np.zeros((rounds + 1, rounds + 2))
    efficiency[:2], population[0, :2] = rng.uniform(0.01, 1, 2), rng.integers(1, 11, 2)
    time, resource, slots = np.zeros(rounds + 1), np.ones(rounds + 1), SLOTS
    for k in range(rounds):
        living = np.where(population[k] >= 1, population[k], 0.0)
        if living.any():
            efficiency[k + 2] = rng.choice(efficiency, p=living / living.sum()) * rng.uniform(0.5, 1.5)
            living[k + 2] = 1.0
        alive = np.flatnonzero(living)
        if len(alive) > slots:
            slots *= 2
        e, counts = (np.pad(values[alive], (0, slots - len(alive))) for values in (efficiency, living))
        model = community(slots).with_params(e=e, b=_handling(e, trade_off, p), **{name: p[name] for name in "admz"})
        run = bf.simulate(
            model, int(rng.integers(1, 41)), {"S": resource[k], "P": counts}, samples=2, tolerance=TOLERANCE
        )
        time[k + 1], resource[k + 1] = time[k] + float(run["end_time"]), float(run["S_end"])
        population[k + 1, alive] = run["P_end"].values[: len(alive)]
    total = population.sum(axis=1)
    variables = {
        "S": ("round", resource),
        "P": (("round", "species"), population),
        "e": ("species", np.where(efficiency > 0, efficiency, np.nan)),
        "mean_e": ("round", population @ efficiency / np.where(total > 0, total, np.nan)),
        "alive": ("round", np.sum(population >= 1, axis=1)),
    }
    return xr.Dataset(variables, {"time": ("round", time)}, {"seed": seed, "trade_off": int(trade_off), **p})


MODELS = [chemostat.with_window(d=(0.05, 12))]
