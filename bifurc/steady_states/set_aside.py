"""What becomes of the states that feed nothing back, while the others rest on a stable branch."""

import numpy as np

from bifurc._messages import listing
from bifurc.continuation.curve import Note
from bifurc.model.model import Model
from bifurc.model.sampling import evaluate
from bifurc.model.sinks import rates_set_aside
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.tolerances import NOISE_FLOOR
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.events import is_stable

_CONTINUUM = "at a value that depends on the start, so that the whole model has a continuum of equilibria"


def notes_on_set_aside(model: Model, steady: Branches) -> list[Note]:
    if not model._set_aside:
        return []
    solver, stable = steady.solver, [curve.u[is_stable(curve)] for curve in steady.curves]
    if not sum(map(len, stable)):
        return []
    u, formulas = np.vstack(stable), rates_set_aside(model)
    shift = NOISE_FLOOR * np.append(generic_vector(solver.n), 0.0) / solver.weights(u)
    params = solver.params(u)[:, : solver.dynamics.first_total]
    here, *beside = (evaluate(formulas, solver.position(u + k * shift)[:, :-1], params) for k in (0, 1, -1))
    stops = np.abs(here) <= np.nan_to_num(np.abs(beside - here)).max(axis=0)
    fates = {
        f"stop changing, {_CONTINUUM}": stops.all(axis=0),
        f"keep changing on some stretches. On the others they stop, {_CONTINUUM}": stops.any(axis=0)
        & ~stops.all(axis=0),
        "keep changing": ~stops.any(axis=0),
    }
    named = ((listing(np.array(formulas.names)[flags]), fate) for fate, flags in fates.items() if flags.any())
    message = "On the stable branches, states that are set aside ({}) {}."
    return [Note("set aside", message.format(*parts), quiet=True) for parts in named]
