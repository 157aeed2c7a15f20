"""Where a model's outputs peak or dip along the branches of a large model."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.tolerances import NOISE_FLOOR, SOLVED
from bifurc.steady_states import outputs
from bifurc.steady_states.outputs import Extremum
from bifurc.steady_states.solver import Solver
from bifurc.steady_states.sparse import rows
from bifurc.steady_states.sparse.branches import Branch
from bifurc.steady_states.sparse.rows import Arc, Row
from bifurc.steady_states.sparse.system import LargeSystem


def locate(system: LargeSystem, solver: Solver, branches: list[Branch]) -> list[Extremum]:
    """With positions for unknowns. Each gets a row in its branch."""
    found = []
    for column, name in enumerate(outputs.names(system.system.model)):
        output = _Output(system, solver, column)
        for number, branch in enumerate(branches):
            for row, kind in output.extrema(branch.rows):
                found.append(Extremum(name, kind, number, system.position(row.u)))
    return sorted(found, key=lambda one: one.branch)


class _Output:
    def __init__(self, system: LargeSystem, solver: Solver, column: int) -> None:
        self.system, self.solver, self.column = system, solver, column

    def _values_and_slopes(self, u: np.ndarray, directions: np.ndarray) -> list[np.ndarray]:
        system = self.system
        both = outputs.values_and_slopes(system.system.model, self.solver, *map(system.position, (u, directions)))
        return [np.nan_to_num(part[:, self.column]) for part in both]

    def extrema(self, own: list[Row]) -> Iterator[tuple[Row, str]]:
        """From the last to the first, so that the rows' numbers stay true as new ones go in."""
        system, u = self.system, np.array([row.u for row in own])
        tangents = np.array([row.tangent / system.size(row.tangent, row.u) for row in own])
        values, slopes = self._values_and_slopes(u, tangents)
        # An output that is zero all along a branch has no size of its own there, but has one across it.
        across = self._values_and_slopes(u, generic_vector(system.n + 1) * np.array(list(map(system.scales, u))))[1]
        noise = NOISE_FLOOR * (np.abs(values).max() + np.median(np.abs(across)))
        clear = [k for k, row in enumerate(own) if abs(slopes[k]) > noise and not row.is_a_point]
        for first, last in reversed(list(itertools.pairwise(clear))):
            if slopes[first] * slopes[last] > 0:
                continue
            if last == first + 1:
                row = self._between(own[first], own[last])
                if row is None:
                    continue
                own.insert(last, row)
            yield own[first + 1], "maximum" if slopes[first] > 0 else "minimum"

    def _between(self, first: Row, last: Row) -> Row | None:
        arc = Arc(self.system, first, last)

        def slope(share: float) -> float:
            solved = arc.solved(share, first.pins)
            u, tangent = (arc.at(share), arc.slope(share)) if solved is None else solved[:2]
            return float(self._values_and_slopes(u[None], tangent[None])[1][0])

        solved = arc.solved(brentq(slope, 0, 1, xtol=SOLVED), first.pins) if slope(0) * slope(1) < 0 else None
        return None if solved is None else rows.examined(self.system, solved.u, solved.tangent, first.pins)
