"""The equilibria that count in a model with jumps or a switch: those on the right side of each threshold.

A switching model's are sought in each mode as if it held everywhere. A branch is then cut where it meets the surface,
at a *boundary equilibrium*. A branch is also cut at a threshold from which a jump sends the state back.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bifurc._rows import groups, take
from bifurc.continuation.curve import DOMAIN, Curve, Note, SpecialPoint, places_of
from bifurc.model.equations import STEEPNESS
from bifurc.model.sampling import after_jumps, evaluate
from bifurc.model.switching import BELOW, MODES, SLIDING
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import LOCATED, NEARBY, NEGLIGIBLE, SAME_POINT
from bifurc.steady_states import search
from bifurc.steady_states.branches import Branches
from bifurc.steady_states.network import FIRST_STRIDE
from bifurc.steady_states.points import describe_folds
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System

THRESHOLD, WRAPPED = "met a threshold", "wrapped around"  # as ends


def in_mode(system: System, mode: float) -> System:
    params = system.dynamics.in_mode(system.setting.params, mode, np)
    return dataclasses.replace(system, setting=system.setting._replace(params=params))


def in_each_mode(system: System) -> list[System]:
    return [system] if system.dynamics.mode_index is None else [in_mode(system, mode) for mode in range(len(MODES))]


def in_its_mode(solver: Solver, u: np.ndarray) -> Solver:
    """Of which this row is most nearly an equilibrium."""
    if solver.dynamics.mode_index is None:
        return solver
    solvers = [solver.in_mode(mode) for mode in range(len(MODES))]
    return min(
        solvers,
        key=lambda own: np.nan_to_num(np.abs(own.evaluate(u[None]).residual / own.setting.typical).max(), nan=np.inf),
    )


def _levels(solver: Solver, u: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
    """At these rows, or at other states with their parameters."""
    assert solver.dynamics.equations.jumps is not None
    states = solver.position(u)[:, : solver.dynamics.full_size] if states is None else states
    return evaluate(solver.dynamics.equations.jumps.levels, states, solver.params(u)[:, : solver.dynamics.first_total])


def margins(system: System, solver: Solver, u: np.ndarray) -> np.ndarray:
    """For rows of equilibria: positive where one counts, and zero at a threshold."""
    dynamics, jumps = solver.dynamics, solver.dynamics.equations.jumps
    if jumps is None or not len(u):
        return np.ones(len(u))
    states = solver.position(u)[:, :-1]
    levels = _levels(solver, u)
    if dynamics.mode_index is not None:
        # Where both pieces agree, so does any mixture of them, on the surface or not.
        params, heights = solver.setting.params, _levels(solver.in_mode(BELOW), u)[:, 0]
        is_off = np.abs(heights * params[dynamics.equations.params.slices[STEEPNESS].start]) > LOCATED
        # On a surface that repels, both of its levels are positive.
        return np.where(is_off & (params[dynamics.mode_index] == SLIDING), -1.0, levels.prod(axis=1))
    # A run that starts beyond a threshold stays there, and so does one whose jump does not send it back.
    begins_before = _levels(solver, u, np.tile(np.nan_to_num(system.init), (len(u), 1))) <= 0
    for k, fired in enumerate(np.eye(dynamics.level_count)):
        after = after_jumps(jumps, fired, states, solver.params(u)[:, : dynamics.first_total])
        is_a_barrier = begins_before[:, k] & (_levels(solver, u, after)[:, k] < levels[:, k])
        levels[:, k] = np.where(is_a_barrier | (levels[:, k] < 0), levels[:, k], -1.0)
    return -levels.max(axis=1)


def true_eigenvalues(solver: Solver, u: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A sliding state is drawn onto its surface, or driven off it, in finite time. That eigenvalue is infinite."""
    dynamics, params = solver.dynamics, solver.setting.params
    if dynamics.mode_index is None or params[dynamics.mode_index] != SLIDING or not len(u):
        return values
    steepness = params[dynamics.equations.params.slices[STEEPNESS].start]
    across = steepness * _levels(solver, u).sum(axis=1)
    values = values.astype(complex)
    values[np.arange(len(u)), np.abs(values - across[:, None]).argmin(axis=1)] = np.copysign(np.inf, across)
    return np.take_along_axis(values, np.argsort(-values.real, axis=1, kind="stable"), axis=1)


@dataclass
class Admissible(Branches):
    """What counts of some `parts`: the one search of a model with jumps, or a switching model's in each mode."""

    system: System | None = None
    parts: list[Branches] = field(default_factory=list)

    def extend(self, seeds: Root, stride: float = FIRST_STRIDE) -> bool:
        mode = self.solver.dynamics.modes_at(seeds.u[:, :-1], self.solver.params(seeds.u))[0]
        part = self.parts[int(mode)]
        assert self.system is not None
        added = bool((margins(self.system, part.solver, seeds.u) > 0).all()) and part.extend(seeds, stride)
        if added:
            self.cut()
        return added

    def cut(self) -> None:
        self.curves, self.points, self.notes, self.modes = [], [], [], []
        self._slices.clear()
        for mode, part in enumerate(self.parts):
            describe_folds(part.solver, part.points)
            pieces = [piece for curve in part.curves for piece in self._pieces(part.solver, curve)]
            self.curves += pieces
            self.modes += [mode] * len(pieces)
            self.points += self._points(part, pieces, mode)
            self.notes += [
                note
                for note in part.notes
                if note.where is None or self._margins(part.solver, part.solver.unknowns(note.where)[None])[0] > 0
            ]
        for curve in self.curves:
            for u in (curve.u[-side] for side, end in enumerate(curve.ends) if end == THRESHOLD):
                known = places_of([own for own in self.points if own.kind == "boundary_equilibrium"], len(u))
                if not self.solver.is_near(u, known, SAME_POINT):
                    self.points.append(SpecialPoint("boundary_equilibrium", u.copy()))
        if len(self.parts) == 1 and any(
            (self._margins(self.solver, curve.u) < 0).any() for curve in self.parts[0].curves
        ):
            message = (
                "Equilibria beyond a threshold are left out, since its jump sends a run back. "
                "Give initial values beyond it to have them."
            )
            self.notes.append(Note("threshold", message, quiet=True))

    def _points(self, part: Branches, pieces: list[Curve], mode: int) -> list[SpecialPoint]:
        """Where both pieces touch the surface, that turns from attracting to repelling: a *two-fold*."""
        u, rows = places_of(part.points, self.solver.n + 1), [piece.u for piece in pieces]
        counts, is_two_fold = self._margins(part.solver, u) >= 0, np.zeros(len(u), bool)
        if mode == SLIDING and len(u) and rows:
            there, usual = (np.abs(_levels(part.solver, own)).sum(axis=1) for own in (u, np.vstack(rows)))
            is_two_fold = (there < SAME_POINT * np.nanmax(usual)) & self.solver.is_near(u, np.vstack(rows), NEARBY)
        return [
            SpecialPoint("two_fold", point.u) if turns else point
            for point, own, turns in zip(part.points, counts, is_two_fold)
            if own or turns
        ]

    def join_at_the_surface(self) -> None:
        """A boundary equilibrium lies on a branch of sliding ones too, however short the part of it that counts."""
        u = places_of([own for own in self.points if own.kind == "boundary_equilibrium"], self.solver.n + 1)
        sliding = self.parts[SLIDING]
        if (
            len(u)
            and (seeds := sliding.solver.search(u)).converged.any()
            and sliding.extend(take(seeds, seeds.converged))
        ):
            self.cut()

    def _margins(self, solver: Solver, u: np.ndarray) -> np.ndarray:
        assert self.system is not None
        return np.nan_to_num(margins(self.system, solver, u), nan=-1.0)

    def _pieces(self, solver: Solver, curve: Curve) -> list[Curve]:
        own = self._margins(solver, curve.u)
        # A branch may end on a threshold that is an edge of the domain too.
        is_on_it = np.abs(own) <= NEGLIGIBLE * np.abs(own).max()
        counts, pieces = (own > 0) | is_on_it, []
        for rows in (rows for rows in groups(counts) if counts[rows.start] and not is_on_it[rows].all()):
            piece, ends = curve[np.arange(rows.start, rows.stop)], list(curve.ends)
            for side, (inner, outer) in enumerate(((rows.start, rows.start - 1), (rows.stop - 1, rows.stop))):
                if 0 <= outer < len(curve) and not is_on_it[inner]:
                    root = solver.locate(curve.u[[inner]], curve.u[[outer]], lambda root: self._margins(solver, root.u))
                    piece = piece + piece[-1:] if side else piece[:1] + piece
                    piece.u[-side], piece.crossed[-side] = root.u[0], False
                    values = solver.stability(root.u).eigenvalues[0]
                    piece.record[-side] = np.append(values.real, values.imag)
                ends[side] = THRESHOLD if 0 <= outer < len(curve) or is_on_it[inner] else ends[side]
            values = true_eigenvalues(solver, piece.u, piece.eigenvalues)
            pieces.append(
                dataclasses.replace(piece, record=np.hstack([values.real, values.imag]), ends=(ends[0], ends[1]))
            )
        return pieces


def branches_of(system: System, find: Callable[[System], tuple[System, Branches]]) -> tuple[System, Branches]:
    """`find` may widen the box."""
    if not system.dynamics.level_count:
        return find(system)
    parts = []
    for own in in_each_mode(system):
        widened, part = find(dataclasses.replace(system, setting=system.setting._replace(params=own.setting.params)))
        system = dataclasses.replace(widened, setting=widened.setting._replace(params=system.setting.params))
        parts.append(part)
    steady = Admissible(
        parts[0].solver.changed(params=system.setting.params), [], [], [], parts[0].directed, system=system, parts=parts
    )
    steady.cut()
    if len(parts) > 1:
        steady.join_at_the_surface()
        rows = np.vstack([np.empty((0, system.dynamics.size + 1)), *(curve.u for curve in steady.curves)])
        steady.solver = search.fitted_to(steady.solver.changed(box=system.setting.box), rows)
    return system, steady


def wrapped_ends(solver: Solver, curve: Curve) -> tuple[str, str]:
    """A branch that leaves an angle's turn comes back on the other side, as another."""
    turns, (low, high) = solver.dynamics.turns, solver.bounds()
    gaps = np.minimum(curve.u[[0, -1]] - low, high - curve.u[[0, -1]])[:, : len(turns)]
    first, last = (
        WRAPPED if end == DOMAIN and (own < LOCATED * turns)[turns > 0].any() else end
        for end, own in zip(curve.ends, gaps)
    )
    return first, last
