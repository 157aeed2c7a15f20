"""Integrate a large flow with SciPy's implicit methods and the sparse Jacobian.

Their iterations get its local part only. Sums over all patches are rarely stiff, and where they are the steps shrink.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, sparse

from bifurc.integrate.fate import Fate
from bifurc.numerics.sparse.matrix import Matrix, Singular
from bifurc.numerics.threads import quiet_and_serial
from bifurc.numerics.tolerances import CLEAR, NEARBY, SAME_EVENT
from bifurc.runtime import supervision
from bifurc.steady_states.sparse.system import LargeSystem
from bifurc.systems.system import escape_bound

ROUGH = CLEAR / 3  # the tolerance of a run that only looks for an attractor
FOREVER = 1e30
AT_REST = 1e3  # a run that does not move while its time grows so many times has stopped


def local_part(jacobian: Callable[[], Matrix], n: int) -> sparse.csc_array:
    """Zero where the Jacobian is not finite: the iteration then fails, and the step is cut."""
    try:
        return sparse.csc_array(jacobian().parts[0])
    except Singular:
        return sparse.csc_array((n, n))


class RunEnd(NamedTuple):
    states: np.ndarray  # rows, in the system's units: the last, or if it still moves those of the later steps
    fate: Fate


@quiet_and_serial()
def run_from(system: LargeSystem, u: np.ndarray, steps: int) -> RunEnd:
    params, units, bound = system.params(u[-1]), system.units[:-1], escape_bound(system.system) / system.units[:-1]

    def rates(time: float, z: np.ndarray) -> np.ndarray:
        return system.sparse_field.rates(z * units, params) / units

    def jacobian(time: float, z: np.ndarray) -> sparse.csc_array:
        return local_part(lambda: system.jacobian(np.append(z, u[-1])), system.n)

    if not np.isfinite(rates(0, u[:-1])).all():
        return RunEnd(u[None, :-1], Fate.UNDEFINED)
    least = SAME_EVENT * NEARBY * system.scales(u)[:-1]
    solver = integrate.BDF(rates, 0, u[:-1], FOREVER, rtol=ROUGH, atol=least, jac=jacobian)
    trail, resting, fate = [], (0.0, u[:-1]), Fate.UNRESOLVED
    for step in range(steps):
        try:
            solver.step()
        except RuntimeError:  # an exactly singular matrix, once the steps are endless
            fate = Fate.EQUILIBRIUM
        if solver.status == "failed" or not (np.abs(solver.y) < bound).all():
            fate = Fate.ESCAPE
        elif system.size(np.append(solver.y - resting[1], 0), np.append(solver.y, u[-1])) > ROUGH:
            resting = (solver.t, solver.y)
        elif solver.status == "finished" or (solver.t > AT_REST * resting[0] > 0):
            fate = Fate.EQUILIBRIUM
        if fate != Fate.UNRESOLVED or supervision.stopped():
            break
        if step >= steps // 2 and step % (1 + steps // 200) == 0:
            trail.append(solver.y)
    before = system.ledger.spent
    with contextlib.suppress(Singular):
        system.jacobian(u).factor(1.0)  # to learn what one of the integrator's own factorisations cost
    system.ledger.spent += solver.nlu * (system.ledger.spent - before) + solver.nfev * (150 + 0.1 * system.n)
    return RunEnd(np.array([*trail, solver.y] if fate == Fate.UNRESOLVED else [solver.y]), fate)
