"""What the search of a large flow finds, in the form that every other search gives."""

from dataclasses import dataclass

import numpy as np

from bifurc.continuation.curve import DOMAIN, Curve, SpecialPoint
from bifurc.numerics.threads import quiet_and_serial
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.problems.equilibrium import CROSSING, GROWTH, TURN
from bifurc.steady_states.sparse import remarks, seeds
from bifurc.steady_states.sparse.forms import MOST_MODES
from bifurc.steady_states.sparse.network import Branch
from bifurc.steady_states.sparse.points import Point
from bifurc.steady_states.sparse.search import Search
from bifurc.steady_states.sparse.solver import SparseSolver, stability_of
from bifurc.steady_states.sparse.system import LargeSystem
from bifurc.steady_states.starts import Guess
from bifurc.systems.system import System


@dataclass(kw_only=True)
class SparseBranches(Branches):
    search: Search  # which has the critical modes, from which cycles start


@quiet_and_serial()
def found_in(system: System, guess: Guess | None) -> SparseBranches:
    """All that the budget allows, or with a `guess` the branch through it."""
    search = Search(LargeSystem(system, system.init))
    if guess is None:
        search.everything()
    else:
        search.one_branch(guess)
    large, traced, notes = search.system, search.found.traced, remarks.on_equilibria(search)
    solver = SparseSolver(large)
    modes = max((len(row.spectrum.values) for branch in traced for row in branch.rows), default=1)
    curves = [_curve(solver, traced.pop(0), modes) for _ in range(len(traced))]  # so that no row is held twice
    points = [_point(large, point) for point in search.found.points]
    return SparseBranches(solver, curves, points, notes, directed=guess is not None, search=search)


@quiet_and_serial()
def equilibria_of(system: System) -> tuple[SparseSolver, np.ndarray]:
    """At its own parameters: the uniform ones, and those that runs reach."""
    large = LargeSystem(system, system.init)
    positions = np.reshape(seeds.find(large, [0.0]).positions, (-1, large.n + 1))
    return SparseSolver(large.fitted_to(positions[:, :-1])), positions


def _curve(solver: SparseSolver, branch: Branch, modes: int) -> Curve:
    """Of the tests it has the signs of the first three, and the edge on which it ends."""
    large, rows = solver.large, branch.rows
    u, tangent = (large.position(np.array(part)) for part in zip(*((row.u, row.tangent) for row in rows)))
    tangent /= np.linalg.norm(tangent * solver.weights(u), axis=1, keepdims=True)
    values, _, stable = stability_of(rows)
    values = np.pad(values, ((0, 0), (0, modes - values.shape[1])), constant_values=complex(np.nan, np.nan))
    signs, crossed = np.empty((len(rows), 3)), np.zeros((len(rows), 3 + solver.problem.box_gaps), bool)
    crossed[:, CROSSING] = [row.is_a_point for row in rows]
    signs[:, CROSSING], signs[:, TURN], signs[:, GROWTH] = (
        ~crossed[:, CROSSING],
        np.sign(tangent[:, -1]),
        1 - 2 * stable,
    )
    for side in (side for side in (0, 1) if branch.ends[side] == DOMAIN):
        last = rows[-side]
        gaps = np.array([last.u - large.low, large.high - last.u]) / large.scales(last.u)
        is_moving_state = np.append(last.tangent[:-1] != 0, False)
        crossed[-side, 3 + np.argmin(np.where(is_moving_state, gaps, np.inf))] = True
    return Curve(u, tangent, signs, signs.copy(), np.hstack([values.real, values.imag]), crossed, branch.ends)


def _point(large: LargeSystem, point: Point) -> SpecialPoint:
    count = MOST_MODES + 1 if point.modes is None else len(point.modes)
    vector = point.modes[0] * large.units[:-1] if point.modes is not None and count == 1 else None
    return SpecialPoint(point.kind, large.position(point.u), point.details, vector, multiplicity=count)
