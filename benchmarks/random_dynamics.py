"""Random stiff models of 3 to 10 states with no domain, whose diagrams are checked against SciPy's LSODA.

Each family is one compiled model for each number of states, with its coefficients as parameters.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.integrate import odeint

import bifurc as bf

VALUES, STARTS = 3, 3  # of the parameter, and at each the initial values and random ones
ROUNDS = 7  # of integration, each as long as all before it
NEAR = 5e-3  # of a state's size: a run that ends so close to an attractor is on it


@dataclass
class Problem:
    model: Any
    rates: Callable[[np.ndarray, float], np.ndarray]  # in NumPy, of the states and the parameter
    start: Callable[[], np.ndarray]  # a random one, with the totals of the initial values
    time: float  # of the first round
    size: np.ndarray  # below which a state's differences do not matter


def _slow_fast_rates(xp: Any, u: Any, q: Any, c: Any, slow: Any, size: Any) -> Any:
    x = u / size
    v, w, z = x[0], x[1], x[2:]
    speed, weight, gain, threshold = slow
    fast = [c[0] * v + c[1] * v**2 - v**3 - w + xp.sum(weight * z) + q, c[2] * (c[3] * v + c[4] * v**2 - w)]
    return size * xp.concatenate([xp.stack(fast), speed * (xp.tanh(gain * (v - threshold)) - z)])


@functools.cache
def _slow_fast_model(n: int) -> Any:
    @bf.ode(u=bf.State(size=n))
    def slow_fast(u, *, q=0.0, c=np.zeros(5), slow=np.zeros((4, n - 2)), size=np.ones(n)):  # noqa: B008
        return _slow_fast_rates(jnp, u, q, c, slow, size)

    return slow_fast


def random_slow_fast(rng: np.random.Generator, n: int) -> Problem:
    """A FitzHugh-Nagumo or Hindmarsh-Rose pair under slow gates, which are up to 300 times slower."""
    c = np.array([*rng.uniform([0.2, -1], [2, 1]), 10 ** rng.uniform(-1.5, 0), *rng.uniform([0.3, -1], [2.5, 1])])
    gates = n - 2
    weight = rng.uniform(-1.5, 0.7, gates) / gates**0.5
    slow = np.array([10 ** rng.uniform(-2.5, 0, gates), weight, rng.uniform(0.5, 3, gates), rng.uniform(-1, 1, gates)])
    size = 10 ** rng.uniform(-3, 2, n)

    def start() -> np.ndarray:
        return size * np.append(rng.uniform(-2, 2, 2), rng.uniform(-1, 1, gates))

    model = _slow_fast_model(n).with_params(c=c, slow=slow, size=size).with_init(u=start())
    time = 4 / min(slow[0].min(), c[2] / 5)
    return Problem(model, lambda u, q: _slow_fast_rates(np, u, q, c, slow, size), start, time, size)


def _mass_action_rates(xp: Any, u: Any, q: Any, k: Any, reactants: Any, changes: Any) -> Any:
    factors = xp.sum(reactants * xp.append(u, 1.0), axis=2)
    flux = k * factors[0] * factors[1] * factors[2] * xp.where(np.arange(len(k)) == 0, 10.0**q, 1.0)
    return xp.sum(changes * flux, axis=1)


def _reaction_count(n: int) -> int:
    return 3 * n + 5


@functools.cache
def _mass_action_model(n: int) -> Any:
    count = _reaction_count(n)
    blank = np.zeros(count), np.zeros((3, count, n + 1)), np.zeros((n, count))

    @bf.ode(u=bf.State(size=n))
    def mass_action(u, *, q=0.0, k=blank[0], reactants=blank[1], changes=blank[2]):
        return _mass_action_rates(jnp, u, q, k, reactants, changes)

    return mass_action


def random_mass_action(rng: np.random.Generator, n: int) -> Problem:
    """Conversions within one or two pools, with catalysis and autocatalysis, at rates that span five decades.

    Half of the networks are fed and drained. In the others each pool's total is conserved.
    """
    is_open = bool(rng.integers(2))
    pools = np.array_split(np.arange(n), 1 if is_open or n < 5 else int(rng.integers(1, 3)))
    feed, drain = (([], [0]), ([1], [])) if is_open else (([2], [0]), ([1], [2]))
    # Cubic autocatalysis, as in Selkov's model, gives most networks several steady states or a cycle.
    reactions = [(*feed, rng.uniform(-1.5, -0.3)), (*drain, rng.uniform(-0.3, 0.3))]
    reactions += [([0, 1, 1], [1, 1, 1], rng.uniform(0, 2)), ([0], [1], rng.uniform(-2.5, -1))]
    for pool in pools:
        reactions += [([a], [b], rng.uniform(-3, -1 if a < 3 else 2)) for a, b in zip(pool, np.roll(pool, -1))]
    if is_open:  # a slow loss of everything keeps the amounts bounded
        reactions += [([a], [], rng.uniform(-3, -2)) for a in range(n)]
    while len(reactions) < _reaction_count(n):
        source, target = rng.choice(pools[rng.integers(len(pools))], 2, replace=False)
        helper = [[], [target], [rng.integers(n)]][rng.integers(3)]
        reactions.append(([source, *helper], [target, *helper], rng.uniform(-3, -0.5 if source < 3 else 2)))

    reactants, changes = np.zeros((3, len(reactions), n + 1)), np.zeros((n, len(reactions)))
    for j, (used, made, _) in enumerate(reactions):
        reactants[np.arange(3), j, [*used, n, n, n][:3]] = 1
        changes[:, j] = np.bincount(np.array(made, int), minlength=n) - np.bincount(np.array(used, int), minlength=n)
    k, totals = 10.0 ** np.array([reaction[2] for reaction in reactions]), rng.uniform(1, 4, len(pools))

    def start() -> np.ndarray:
        return np.concatenate([total * rng.dirichlet(np.full(len(pool), 0.5)) for pool, total in zip(pools, totals)])

    model = _mass_action_model(n).with_params(k=k, reactants=reactants, changes=changes).with_init(u=start())
    return Problem(
        model, lambda u, q: _mass_action_rates(np, u, q, k, reactants, changes), start, 2e3, np.full(n, 1e-4)
    )


FAMILIES = {"slow-fast": random_slow_fast, "mass-action": random_mass_action}


def draw(family: str, seed: int) -> tuple[Problem, np.random.Generator]:
    rng = np.random.default_rng([seed, 100 + list(FAMILIES).index(family)])
    return FAMILIES[family](rng, 3 + seed % 8), rng


def _run(problem: Problem, q: float, x: np.ndarray, times: np.ndarray) -> np.ndarray:
    return odeint(lambda u, _: problem.rates(u, q), x, times, rtol=1e-9, atol=1e-9 * problem.size, mxstep=10**7)


def _distance(x: np.ndarray, path: np.ndarray, size: np.ndarray) -> float:
    """From a state to a polygon, in each state's size on it."""
    corners = (path - x) / (np.abs(path).max(axis=0) + size)
    first, chords = corners, np.roll(corners, -1, axis=0) - corners
    shares = np.clip(-np.sum(first * chords, axis=1) / (np.sum(chords**2, axis=1) + 1e-300), 0, 1)
    return float(np.abs(first + shares[:, None] * chords).max(axis=1).min())


def _unmatched(problem: Problem, q: float, x: np.ndarray, attractors: list[np.ndarray]) -> str:
    """Empty if the run from `x` reaches one of the attractors, and otherwise what it does."""
    for round_ in range(ROUNDS):
        x = _run(problem, q, x, np.array([0, problem.time * 2 ** max(0, round_ - 1)]))[-1]
        if any(_distance(x, path, problem.size) < NEAR for path in attractors):
            return ""
    path = _run(problem, q, x, np.linspace(0, 4 * problem.time, 400_000))
    away = np.abs((path - x) / (np.abs(path).max(axis=0) + problem.size)).max(axis=1) > 10 * NEAR
    if not away.any():
        return "an equilibrium or a small cycle"
    comes_back = _distance(x, path[np.argmax(away) :], problem.size) < 1e-5
    return "a cycle" if comes_back else "irregular motion"


def faults(family: str, seed: int) -> tuple[list[str], bool]:
    """What the diagram of one draw gets wrong, and whether it warns.

    Irregular motion is a fault only if the diagram neither has it nor warns.
    """
    problem, rng = draw(family, seed)
    diagram = bf.diagram(problem.model, {"q": (-1, 1)})
    warned, found = bool(diagram.notes["warning"].any()), []
    for q in rng.uniform(-1, 1, VALUES):
        rests, cycles = diagram.at(q), diagram.cycles_at(q)
        stable_rests, stable = rests["u"].values[rests["stable"].values], cycles["stable"].values
        orbits, periods = cycles["u"].values[stable], cycles["period"].values[stable]
        # What the diagram calls an attractor must hold a run that starts beside it.
        for path, time in [*((x[None], problem.time) for x in stable_rests), *zip(orbits, 3 * periods)]:
            end = _run(problem, q, path[0] * (1 + 1e-6 * rng.normal(size=path.shape[1])), np.array([0, time]))[-1]
            if not _distance(end, path, problem.size) < NEAR:
                found.append(f"at {q:.6g}: a false attractor")
        for x in [problem.model.init["u"], *(problem.start() for _ in range(STARTS - 1))]:
            missing = _unmatched(problem, q, x, [*stable_rests[:, None], *orbits])
            is_listed = bool(((diagram.irregular["low"] <= q) & (q <= diagram.irregular["high"])).any())
            if missing and not ((warned or is_listed) and missing == "irregular motion"):
                found.append(f"at {q:.6g}: missing {missing}")
            if missing:
                break
    return found, warned
