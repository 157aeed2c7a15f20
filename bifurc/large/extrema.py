"""Where a model's outputs peak or dip along the branches of a large model."""

import itertools

import numpy as np
from scipy.optimize import brentq

from bifurc.large import rows
from bifurc.large.branches import Branch
from bifurc.large.rows import Arc, Row
from bifurc.large.system import LargeSystem
from bifurc.numerics.tolerances import NOISE_FLOOR, SOLVED
from bifurc.steady import outputs
from bifurc.steady.outputs import Extremum
from bifurc.tracing.solver import Solver


def locate(system: LargeSystem, solver: Solver, branches: list[Branch]) -> list[Extremum]:
    """With positions for unknowns. Each gets a row in its branch."""
    model, found = system.system.model, []

    def slopes(u: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, ...]:
        return outputs.values_and_slopes(model, solver, system.position(u), system.position(tangents))

    def between(first: Row, last: Row, column: int) -> Row | None:
        arc = Arc(system, first, last)

        def slope(share: float) -> float:
            solved = arc.solved(share, first.pins)
            u, tangent = (arc.at(share), arc.slope(share)) if solved is None else solved[:2]
            return float(slopes(u[None], tangent[None])[1][0, column])

        solved = arc.solved(brentq(slope, 0, 1, xtol=SOLVED), first.pins) if slope(0) * slope(1) < 0 else None
        return None if solved is None else rows.examined(system, solved.u, solved.tangent)

    for number, (column, name) in itertools.product(range(len(branches)), enumerate(outputs.names(model))):
        own = branches[number].rows
        tangents = np.array([row.tangent / system.size(row.tangent, row.u) for row in own])
        values, slope = (part[:, column] for part in slopes(np.array([row.u for row in own]), tangents))
        is_regular = [not row.is_a_point for row in own]
        clear = np.flatnonzero((np.abs(slope) > NOISE_FLOOR * np.abs(np.nan_to_num(values)).max()) & is_regular)
        for first, last in reversed(list(itertools.pairwise(clear.tolist()))):  # so that the rows' numbers stay true
            if slope[first] * slope[last] > 0:
                continue
            row = between(own[first], own[last], column) if last == first + 1 else own[first + 1]
            if row is not None:
                own[first + 1 : first + 1] = [row] if last == first + 1 else []
                found.append(
                    Extremum(name, "maximum" if slope[first] > 0 else "minimum", number, system.position(row.u))
                )
    return found
