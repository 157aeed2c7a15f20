"""The points of a curve at exactly one value of a parameter, solved from its stored rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.analyses.atlas.rows import Rows
from bifurc.continuation.curve import CLOSED
from bifurc.continuation.hosted import HostWalk
from bifurc.numerics.tolerances import LOCATED, NEGLIGIBLE, SOLVED
from bifurc.orbits.curves import corrector, systems, walks
from bifurc.orbits.curves.problem import WINDOW_GAPS, CycleCurve
from bifurc.orbits.curves.sites import PLACE, Sheet, Site
from bifurc.orbits.curves.systems import HOMOCLINIC
from bifurc.orbits.curves.tracer import FAR_FROM_FOLDS, MESH_ERROR, MOST_REFINEMENTS
from bifurc.orbits.curves.tracks import Samples
from bifurc.orbits.shooting import tracks as shot_tracks
from bifurc.steady_states.curves import points as naming
from bifurc.steady_states.curves.seeds import CROSSED_BRANCHES, FOLDS, THROUGH, CurveKind, problem_for
from bifurc.steady_states.problems.curves import EdgeCurve
from bifurc.steady_states.solver import Solver
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.system import System

PARTS = 16  # into which a step is cut, on which a curve of equilibria may turn back in the parameter
MOST_STEPS = 40  # from one row of a curve of cycles towards the next
FURTHEST = 4  # times the way to that row: beyond it the curve may reach the value somewhere else


class Found(NamedTuple):
    row: int  # the stored one beside it
    position: np.ndarray
    period: float
    angle: float = np.nan
    solved: bool = True


def at_value(system: System, rows: Rows, axis: int, value: float) -> list[Found]:
    """In the order of the rows."""
    low, high = list(system.windows.values())[axis]
    offsets = (rows.position[:, axis - 2] - value) / (high - low)
    offsets[np.abs(offsets) < SOLVED] = 0.0
    is_closed = rows.ends[0] == CLOSED
    # Along a stretch that keeps the value, only its ends are given.
    runs_along = (offsets == 0) & np.append(False, offsets[:-1] == 0) & np.append(offsets[1:] == 0, False)
    stored = np.flatnonzero((offsets == 0) & ~runs_along).tolist()
    found = [Found(k, rows.position[k].copy(), rows.period[k], rows.angle[k]) for k in stored]
    crossed, turns = np.flatnonzero(offsets[:-1] * offsets[1:] < 0).tolist(), _turns(offsets, is_closed)
    if crossed or turns:
        on_orbits = rows.on_cycle and system.dynamics.orbit_problem != OrbitProblem.ITERATES
        solver = _OnOrbits(system, rows, axis, value) if on_orbits else _OnEquilibria(system, rows, axis, value)
        found += [solver.between(k) for k in crossed]
        found += [one for steps in turns for one in solver.around(*steps)]
    if is_closed and len(stored) > 1 and stored[-1] == len(offsets) - 1:
        del found[len(stored) - 1]  # which repeats the first
    for one in found:
        one.position[axis - 2] = value
    return sorted(found, key=lambda one: one.row)


def _turns(offsets: np.ndarray, is_closed: bool) -> list[tuple[int, int]]:
    """The steps to and from each row beside which the curve turns back so near the value that it may pass it twice."""
    steps = np.arange(len(offsets) - 1)
    arriving, leaving = (np.roll(steps, 1), steps) if is_closed else (steps[:-1], steps[1:])
    before, here, after = offsets[arriving], offsets[leaving], offsets[leaving + 1]
    on_one_side = (before * here > 0) & (here * after > 0)
    before, here, after = np.abs([before, here, after])
    dips = on_one_side & (here < before) & (here <= after) & (here < np.maximum(before, after) - here)
    return list(zip(arriving[dips].tolist(), leaving[dips].tolist()))


def _on_the_chord(rows: Rows, k: int, axis: int, value: float, solved: bool) -> Found:
    first, last = rows.position[k : k + 2]
    share = (value - first[axis - 2]) / (last - first)[axis - 2]
    near = k + round(share)
    return Found(k, first + share * (last - first), rows.period[near], rows.angle[near], solved=solved)


class _OnEquilibria:
    """Or on the periodic points of a map."""

    def __init__(self, system: System, rows: Rows, axis: int, value: float) -> None:
        self.rows, self.axis, self.value = rows, axis, value
        setting = system.setting._replace(period=np.asarray(round(rows.period[0]) if system.dynamics.fixed_step else 1))
        self._plain = Solver(problem_for(FOLDS, system.dynamics), setting)
        self._u = self._plain.unknowns(rows.position)
        self._kind = (THROUGH | {"snic": FOLDS}).get(rows.kind) or CurveKind(rows.kind, self._edge(system))
        self._solver = Solver(
            problem_for(self._kind, system.dynamics), setting._replace(edge=np.array(self._kind.edge, float))
        )

    def _edge(self, system: System) -> tuple[int, float]:
        """That on which all its rows lie. A face holds them only by chance, so it comes last."""
        box, states = system.setting.box, self.rows.position[:, :-2]
        edges = np.array([box.low[:-2], box.high[:-2]])
        holds = (np.abs(states[:, None] - edges) < NEGLIGIBLE * box.width[:-2]).all(axis=0)
        holds[:, system.dynamics.free] &= ~(system.invariant & (edges[:, system.dynamics.free] == 0))
        for side, state in np.argwhere(holds).tolist():
            return state, float(edges[side, state])
        return EdgeCurve.FULL, 0.0

    def _step(self, k: int) -> tuple[Solver, np.ndarray, np.ndarray]:
        """A solver for the step after a row, and the unknowns at its ends."""
        u, n = self._u[k : k + 2], self._plain.n
        if self._kind == CROSSED_BRANCHES:
            left = naming.unfolding(self._plain, u.mean(axis=0, keepdims=True)).left
            u = np.column_stack([u[:, :n], np.tile(left, (2, 1)), np.zeros(2), u[:, n:]])
        u = self._solver.problem.completed(u, self._solver.setting)
        return self._solver.headed(u[1] - u[0]), u[:1], u[1:]

    def _located(self, k: int, solver: Solver, first: np.ndarray, last: np.ndarray) -> list[Found]:
        roots = solver.locate(first, last, lambda root: root.u[:, self.axis - 2] - self.value)
        is_near = solver.distance(first, roots.u) < 2 * solver.distance(first, last) + LOCATED
        return [
            Found(k, position, self.rows.period[k]) for position in solver.position(roots.u[roots.converged & is_near])
        ]

    def between(self, k: int) -> Found:
        """A step that ends on a singular point is so short that its chord will do."""
        solver, first, last = self._step(k)
        is_short = bool(solver.distance(first, last)[0] < np.sqrt(LOCATED))
        return (
            self._located(k, solver, first, last) or [_on_the_chord(self.rows, k, self.axis, self.value, is_short)]
        )[0]

    def around(self, arriving: int, leaving: int) -> Iterator[Found]:
        for k in (arriving, leaving):
            solver, *ends = self._step(k)
            first, last = (np.repeat(end, PARTS + 1, axis=0) for end in ends)
            u = solver.between(first, last, np.linspace(0, 1, PARTS + 1)).u
            parts = np.flatnonzero(np.diff(u[:, self.axis - 2] > self.value))
            yield from self._located(k, solver, u[parts], u[parts + 1]) if len(parts) else ()


class _OnOrbits:
    def __init__(self, system: System, rows: Rows, axis: int, value: float) -> None:
        self.sheet, self.rows, self.kind, self.axis, self.value = Sheet(system), rows, rows.kind, axis, value

    def between(self, k: int) -> Found:
        """From the nearer row, or else from the other. The last piece of a curve, up to a singular point, is short."""
        for row in sorted((k, k + 1), key=lambda row: abs(self.rows.position[row, self.axis - 2] - self.value)):
            if found := self._from(row, towards=2 * k + 1 - row):
                return found._replace(row=k)
        is_last_piece = any(orbit is None for orbit in self.rows.orbits[k : k + 2])
        return _on_the_chord(self.rows, k, self.axis, self.value, solved=is_last_piece)

    def around(self, arriving: int, leaving: int) -> Iterator[Found]:
        yield from filter(None, (self._from(arriving, towards=arriving + 1), self._from(leaving + 1, towards=leaving)))

    def _from(self, row: int, towards: int) -> Found | None:
        """Walk in a window that ends at the value."""
        orbit, (here, there) = self.rows.orbits[row], self.rows.position[[row, towards], -2:]
        if isinstance(orbit, Samples):
            mark = shot_tracks.moved_to(self.sheet, self.kind, orbit, np.array([here, there]), self.axis, self.value)
            return Found(row, mark.position, mark.period, mark.angle or np.nan) if mark else None
        guess = orbit and Site(orbit, float(here[0]), float(np.nan_to_num(self.rows.angle[row])))
        start = guess and corrector.correct(self.sheet, self.kind, guess)
        if not start:
            return None
        ahead = start.tangent[PLACE] @ ((there - here) / (self.sheet.high - self.sheet.low) ** 2)
        curve = CycleCurve(
            self.sheet, self.kind, start._replace(tangent=np.sign(ahead) * start.tangent), lambda site: FAR_FROM_FOLDS
        )
        furthest = FURTHEST * np.linalg.norm(self.sheet.shares(there) - self.sheet.shares(here))
        curve.end_at(self.axis, self.value)
        for step in HostWalk(
            curve, walks.STEPS._replace(budget=np.asarray(MOST_STEPS)), float(walks.STEPS.longest) / 2
        ):
            if step.crossed[WINDOW_GAPS].any():
                site = walks.onto_an_edge(curve, step)
                return self._found(row, site) if site.place[self.axis] == self.value else None
            if np.linalg.norm(self.sheet.shares(step.trial.u[PLACE]) - self.sheet.shares(here)) > furthest:
                break
        return None

    def _found(self, row: int, site: Site) -> Found:
        """On finer meshes, until it stays put."""
        for _ in range(0 if self.kind == HOMOCLINIC else MOST_REFINEMENTS):
            guess = site._replace(orbit=site.orbit.halved())
            finer = corrector.correct(self.sheet, self.kind, guess, guess.along(self.axis))
            if finer is None:
                break
            site, before = finer.site, site
            if np.abs(self.sheet.shares(site.place) - self.sheet.shares(before.place)).max() < MESH_ERROR:
                break
        mark = walks.mark_of(self.sheet, self.kind, site)
        period = np.inf if self.kind == HOMOCLINIC else mark.period
        return Found(row, mark.position, period, site.angle if self.kind == systems.TORUS else np.nan)
