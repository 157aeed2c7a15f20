"""A rough, quick integrator that stops when a trajectory rests or repeats itself.

It only supplies guesses, and compiles in a fraction of the time of a full solver. The method is RODAS3 (Sandu et
al., Atmospheric Environment 31, 1997), which is L-stable, so stiff models need no care.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bifurc.numerics.continuation import select
from bifurc.numerics.cyclic import put
from bifurc.numerics.linalg import product, solve

KEPT = 2048  # steps, so the longest loop that can be recognised


class Fate(enum.IntEnum):
    MOVING = 0
    RESTS = 1
    REPEATS = 2
    ESCAPES = 3


class Trail(NamedTuple):
    """The steps since the anchor, at which the search for a repeat last began. Rows hold time, state and rate."""

    rows: Any
    length: Any
    fate: Any


class _Motion(NamedTuple):
    row: Array
    anchor: Array
    least: Array
    most: Array
    length: Array


def _step(field: Callable[[Array], Array], x: Array, dt: Array) -> tuple[Array, Array]:
    n = len(x)
    rate, jacobian = jax.vmap(lambda v: jax.jvp(field, (x,), (v,)), out_axes=(None, 1))(np.eye(n))
    inverse = solve(2 / dt * np.eye(n) - jacobian, jnp.eye(n))[0]
    k1 = product(inverse, rate)
    k2 = product(inverse, rate + 4 * k1 / dt)
    k3 = product(inverse, field(x + 2 * k1) + (k1 - k2) / dt)
    k4 = product(inverse, field(x + 2 * k1 + k3) + (k1 - k2 - 8 / 3 * k3) / dt)
    return x + 2 * k1 + k3 + k4, k4


def settle(
    field: Callable[[Array], Array], x: Array, scale: Array, reach: Array, budget: Array, closeness: Array
) -> Trail:
    """Integrate for at most `budget` steps. A repeat comes back to within `closeness` of the loop's extent."""
    n, field = len(x), jax.jit(field, inline=True)
    state, rate = slice(1, n + 1), slice(n + 1, None)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        old, rows, dt, patience, steps, _ = carry
        x, error = _step(field, old.row[state], dt)
        row = jnp.concatenate([(old.row[0] + dt)[None], x, field(x)])
        least, most = jnp.minimum(old.least, x), jnp.maximum(old.most, x)
        extent = most - least + 1e-6 * scale
        excess = jnp.nan_to_num(
            jnp.max(jnp.abs(error) / jnp.minimum(extent + 1e-3 * scale, scale + 0.1 * extent)) / 1e-4, nan=1e9
        )
        accepted = (excess < 1) & jnp.isfinite(jnp.sum(row))

        normal = old.anchor[rate] / extent**2
        before, after = (jnp.sum((r[state] - old.anchor[state]) * normal) for r in (old.row, row))
        s, chord = before / (before - after), x - old.row[state]
        bow = (1 - s) * (dt * old.row[rate] - chord) - s * (dt * row[rate] - chord)
        miss = (old.row[state] + s * chord + s * (1 - s) * bow - old.anchor[state]) / extent
        repeats = (before < 0) & (after >= 0) & (jnp.max(jnp.abs(miss)) < closeness) & (old.length > 8)
        row = jnp.where(repeats, old.anchor + (np.arange(2 * n + 1) == 0) * (old.row[0] + s * dt), row)

        due = old.length >= patience
        fate = jnp.where(
            due & jnp.all(most - least < 1e-5 * scale) | (dt > 1e60), Fate.RESTS, jnp.where(repeats, Fate.REPEATS, 0)
        )
        fate = jnp.where(jnp.any(jnp.abs(x) > reach), Fate.ESCAPES, fate)
        restart = accepted & due & (fate == Fate.MOVING)
        fresh = row * (np.arange(2 * n + 1) > 0)
        new = select(
            restart,
            _Motion(fresh, fresh, x, x, jnp.ones((), int)),
            _Motion(row, old.anchor, least, most, old.length + 1),
        )
        new = select(accepted, new, old)
        dt *= jnp.where(accepted, jnp.clip(0.85 / jnp.exp(jnp.log(excess + 1e-9) / 3), 0.2, 4.0), 0.4)
        patience = jnp.where(restart, jnp.minimum(2 * patience, KEPT - 1), patience)
        return new, put(rows, new.length - 1, new.row[None]), dt, patience, steps + 1, jnp.where(accepted, fate, 0)

    row = jnp.concatenate([jnp.zeros(1), x, field(x)])
    dt = 1e-3 / (jnp.max(jnp.abs(row[rate]) / scale) + 1e-50)
    rows, zero = put(jnp.zeros((KEPT, 2 * n + 1)), 0, row[None]), jnp.zeros((), int)
    first = (_Motion(row, row, x, x, zero + 1), rows, dt, zero + 64, zero, zero)
    motion, rows, *_, fate = lax.while_loop(lambda c: (c[5] == Fate.MOVING) & (c[4] < budget), advance, first)
    return Trail(rows, motion.length, fate)
