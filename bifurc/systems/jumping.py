"""What a model's jumps leave as it is, and whether its angles are angles. Both are read from samples."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bifurc.model.sampling import after_jumps, evaluate
from bifurc.numerics import angles
from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE
from bifurc.systems.system import System

RARE = 1e-12  # of a sampled value: a jump that takes a fixed amount makes such a population negative
STATES = 8  # at which a whole turn is tried


class Sampled(NamedTuple):
    before: np.ndarray  # rows of all states
    after: np.ndarray
    keeps_faces: np.ndarray  # for each state, whether it stays zero if it was, and positive if it was

    def keeps(self, laws: np.ndarray) -> np.ndarray:
        """For each row of coefficients, whether that sum is the same after every jump."""
        sizes = (np.abs(self.before) + np.abs(self.after)) @ np.abs(laws).T
        return ~(np.abs((self.after - self.before) @ laws.T) > NEGLIGIBLE * sizes).any(axis=0)


def sampled(system: System, states: np.ndarray, parameter_sets: Iterable[np.ndarray]) -> Sampled:
    """Each jump of an unreduced system by itself, from these states."""
    jumps, n = system.dynamics.equations.jumps, states.shape[1]
    if jumps is None:
        return Sampled(states, states, np.ones(n, bool))
    states, count = np.abs(states), len(jumps.at_start)
    on_faces = [np.where(np.eye(n, dtype=bool)[:, None], factor * states, states) for factor in (0.0, RARE)]
    before = np.concatenate([states[None], *on_faces])
    after = np.array(
        [
            after_jumps(jumps, fired, before.reshape(-1, n), params)[:, :n].reshape(before.shape)
            for params in parameter_sets
            for fired in np.eye(count)
        ]
    )
    at_zero, when_rare = (np.einsum("jisi->jsi", part) for part in np.split(after[:, 1:], 2, axis=1))
    keeps_faces = ((at_zero == 0) & (when_rare > 0) & (after[:, 0] > 0) | (states == 0)).all(axis=(0, 1))
    return Sampled(np.tile(states, (len(after), 1)), after[:, 0].reshape(-1, n), keeps_faces)


def check_angles(system: System, params: np.ndarray) -> None:
    """Raise an error unless an unreduced system is the same a whole turn later."""
    dynamics, equations, turns = system.dynamics, system.dynamics.equations, system.dynamics.turns
    states = np.random.default_rng(0).uniform(*system.core, (STATES, dynamics.size))
    parts = {"The equations are": equations} | ({"A threshold is": equations.jumps.levels} if equations.jumps else {})
    for k in np.flatnonzero(turns):
        for subject, formulas in parts.items():
            here, there = (
                evaluate(formulas, states + count * turns * (np.arange(len(turns)) == k), params) for count in (0, 1)
            )
            change = angles.shortest(there - here, turns) if dynamics.fixed_step else there - here
            if (np.abs(change) > LOCATED * np.nan_to_num(np.abs(here)).max(axis=0)).any():
                name = equations.states.labels()[k]
                raise ValueError(
                    f"{subject} not the same after a whole turn of {name}, which is {turns[k]:.9g}. Give the right "
                    "size of a turn, or write the angle inside sin, cos or mod."
                )
