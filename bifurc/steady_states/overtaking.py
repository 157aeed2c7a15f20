"""Place anew an event at which a fast eigenvalue overtakes slow ones on its way across.

The tests are the growth rates in sorted order. If that order changes inside the step across the event, they have kinks
there, and the row that the loop interpolates mixes different eigenvalues.
"""

import numpy as np

from bifurc.continuation.curve import Curve
from bifurc.numerics.tolerances import HUGE, LOCATED, NOISE_FLOOR
from bifurc.steady_states.problems.equilibrium import CROSSING, TURN
from bifurc.steady_states.solver import Solver

REACH = 3 * LOCATED  # to either side, which holds the loop's step


def unmix(solver: Solver, curve: Curve) -> None:
    """At each row where only a complex pair or a map's flip can have crossed."""
    dynamics = solver.dynamics
    crossed = curve.crossed[:, solver.growth_tests]
    rows = np.flatnonzero(crossed.any(axis=1) & ~curve.crossed[:, [CROSSING, TURN]].any(axis=1))
    if solver.modes < 3 or not len(rows):
        return

    def spectra(u: np.ndarray) -> np.ndarray:
        return np.nan_to_num(solver.eigenvalues(u), nan=-HUGE)

    def growth(values: np.ndarray) -> np.ndarray:
        return dynamics.growth(values.real, values.imag, np)[0]

    for row, fresh in zip(rows, spectra(curve.u[rows])):
        recorded = curve.eigenvalues[row, crossed[row]]
        if (np.abs(recorded[:, None] - dynamics.shift - fresh).min(axis=1) <= NOISE_FLOOR * np.abs(recorded)).all():
            continue
        ends = curve.u[row] + REACH * np.array([[-1], [1]]) * curve.tangent[row]
        before, after = spectra(ends)
        first, last = growth(before), growth(after[np.argmin(np.abs(before[:, None] - after), axis=1)])
        if np.sum(turns := first * last < 0) == crossed[row].sum():
            curve.u[row] = ends[0] + (ends[1] - ends[0]) * np.mean(first[turns] / (first - last)[turns])
            (values,) = spectra(curve.u[row, None])
            values = values[np.argsort(-growth(values), kind="stable")]
            values = np.where(values.real > -HUGE, values, curve.eigenvalues[row] - dynamics.shift)
            curve.record[row] = np.append(values.real + dynamics.shift, values.imag)
