"""What a noisy model does where a state is zero or at the top of its domain, read from samples."""

from typing import NamedTuple

import numpy as np

from bifurc.integrate.accurate.runs import bounds
from bifurc.model.model import Model
from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import NEGLIGIBLE

PROBES, SPREAD = 12, 30.0  # and the factor by which they differ from the starts
RARE = 1e-8  # of a sample. Noise that shrinks about as much again when a state does is in proportion to it


class Faces(NamedTuple):
    """For each state."""

    in_logs: np.ndarray  # whether it is a population that can come ever nearer to zero, and never reaches it
    stays: np.ndarray  # whether neither its noise nor its rate was seen to carry it below zero
    low: np.ndarray  # at which it is held, if a step goes further
    high: np.ndarray
    is_fatal: np.ndarray  # whether its domain begins at zero, and yet it can be carried there
    is_additive: bool  # whether the noise is constant, once those populations are logarithms


def kicks(model: Model, is_a_map: bool, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """For rows of states and parameters, in the shape (rows, processes, states). A map's are for small noise."""
    noise, small = model._all_noise, RARE ** (0.6 * is_a_map)
    rows = np.hstack([np.repeat(states, noise.size, axis=0), np.tile(small * np.eye(noise.size), (len(states), 1))])
    params = np.repeat(np.broadcast_to(params, (len(states), params.shape[-1])), noise.size, axis=0)
    return evaluate(noise.kicks, rows, params).reshape(len(states), noise.size, -1) / small


def faces_of(model: Model, is_a_map: bool, starts: np.ndarray, params: np.ndarray) -> Faces:
    """`params` are rows at several times, among which the probes choose."""
    rng, (bottom, top), n = np.random.default_rng(0), bounds(model), starts.shape[1]
    params = params[np.linspace(0, len(params) - 1, PROBES).astype(int)]
    sizes = np.where(starts.any(axis=0), np.abs(starts).max(axis=0), 1.0) * SPREAD ** rng.uniform(-1, 1, (PROBES, n))
    sizes, signs = (
        np.where(top > 0, np.minimum(sizes, top * rng.uniform(0.1, 0.9, (PROBES, n))), sizes),
        rng.permuted(np.resize([1, -1], (n, PROBES)), axis=1).T,
    )

    def on_faces(states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each state's rate and the size of its noise, where it alone has its value."""
        each = [np.where(np.arange(n) == k, values, states) for k in range(n)]
        rates = [evaluate(model._equations, rows, params)[:, k] for k, rows in enumerate(each)]
        noise = [_noise_of(model, rows, params)[:, k] for k, rows in enumerate(each)]
        return np.nan_to_num(np.transpose(rates)), np.nan_to_num(np.transpose(noise))

    stays: np.ndarray = np.all(starts >= 0, axis=0) & (not is_a_map)
    for _ in range(n + 1):  # a state that may turn negative must be tried so, which can unsettle others
        states, before = np.where(stays | (bottom >= 0), 1, signs) * sizes, stays
        rates, noise = on_faces(states, np.zeros(n))
        stays = stays & (rates >= 0).all(axis=0) & (noise == 0).all(axis=0)
        if (stays == before).all():
            break
    rarer, rare = (on_faces(states, share * states)[1].max(axis=0) for share in (RARE**2, RARE))
    is_root = rarer > 10 * RARE * rare  # as the noise of births and deaths is, which means nothing below zero
    in_logs = stays & (rates == 0).all(axis=0) & ~is_root
    rates, noise = on_faces(states, np.where(np.isfinite(top), top, states))
    is_capped = (
        np.isfinite(top)
        & (rates <= 0).all(axis=0)
        & (noise == 0).all(axis=0)
        & (rare > 0)
        & (starts <= top).all(axis=0)
    )

    matrices = kicks(model, is_a_map, states, params[0]) / np.where(in_logs, states, 1.0)[:, None]
    is_additive = np.allclose(matrices, matrices[0], NEGLIGIBLE, 0) and not model._all_noise.kicks.has_kinks
    is_additive &= not model._all_noise.kicks.timed and np.allclose(
        kicks(model, is_a_map, states, params), kicks(model, is_a_map, states, params[0]), NEGLIGIBLE, 0
    )
    is_fatal = (bottom == 0) & ~stays
    return Faces(
        in_logs,
        stays,
        np.where((bottom == 0) | (stays & is_root), 0.0, -np.inf),
        np.where(is_capped & (not is_a_map), top, np.inf),
        is_fatal,
        bool(is_additive),
    )


def _noise_of(model: Model, states: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The size of each state's kick, for one general increment."""
    increments = np.random.default_rng(1).normal(size=(len(states), model._all_noise.size))
    return np.abs(evaluate(model._all_noise.kicks, np.hstack([states, increments]), params))
