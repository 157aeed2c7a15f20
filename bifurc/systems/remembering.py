"""What a model with delays keeps whatever its past was. Its rates at rest can suggest more."""

from collections.abc import Iterable

import numpy as np

from bifurc.model.lagged import with_any_past
from bifurc.systems.jumping import Sampled
from bifurc.systems.system import System


def sampled(system: System, states: np.ndarray, parameter_sets: Iterable[np.ndarray], amounts: np.ndarray) -> Sampled:
    """The rates of an unreduced system as changes from zero. A face holds if no past of `amounts` breaks it."""
    equations, n = system.dynamics.equations, states.shape[1]
    states = np.where(amounts, np.abs(states), states)
    present = np.concatenate([states[None], np.where(np.eye(n, dtype=bool)[:, None], 0.0, states)])
    rates = [
        with_any_past(equations, present.reshape(-1, n), states, own).reshape(present.shape) for own in parameter_sets
    ]
    inside, on_faces = np.split(np.array(rates), [1], axis=1)
    inside = np.nan_to_num(inside.reshape(-1, n), posinf=0.0, neginf=0.0)
    return Sampled(0 * inside, inside, ~(np.einsum("pisi->psi", on_faces) < 0).any(axis=(0, 1)))
