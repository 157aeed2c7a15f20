"""Curves in two parameters on which a forced orbit with jumps bifurcates, or leaves the domain.

The orbits themselves form a surface. A *condition*, read from an orbit's multipliers, picks the curve out of it, and
the condition's slope along the surface comes from two orbits beside that one.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import BUDGET, CLOSED, DOMAIN, FAILED, MET, WINDOW
from bifurc.continuation.hosted import HostWalk, Trial
from bifurc.continuation.tracer import control
from bifurc.continuation.walk import EventRules, Status
from bifurc.numerics import host_newton
from bifurc.numerics.host_newton import Correction, Rule
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, NOISE_FLOOR, SAME_EVENT, SAME_POINT, TINY
from bifurc.orbits.curves.sites import WIDEST_SCALE, Sheet
from bifurc.orbits.curves.systems import BRANCH_POINT, DOUBLING, EDGE, FOLD, TORUS
from bifurc.orbits.curves.tracks import Mark, Samples, Track, both_ways
from bifurc.orbits.shooting import problem
from bifurc.orbits.shooting.rows import Row, entry_of, shot_through
from bifurc.orbits.shooting.shooter import Flown, Shooter
from bifurc.orbits.shooting.shot import Shot
from bifurc.steady_states.curves import outline
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver

STEPS = control(longest=0.15, turn=0.15, tolerance=NOISE_FLOOR, budget=400)
FIRST_STRIDE = 0.02
A_STEP = Rule(LOCATED / 2, most=10, allowed=lambda count, last: max(last, CLEAR) if count > 1 else np.inf)
A_GUESS = Rule(LOCATED / 2, most=16, longest=0.3)
BESIDE = SAME_POINT  # in local scales, of an orbit that gives the condition's slope
CUSP, MERGERS, ROOM, WINDOW_GAPS = 0, slice(1, 4), 4, slice(5, None)  # among the tests


class Site(NamedTuple):
    """The unknowns are the nodes and both parameters. The shot's own is the second."""

    flown: Flown
    first: float

    @property
    def u(self) -> np.ndarray:
        return np.insert(self.flown.u, -1, self.first)


class Surface:
    def __init__(self, sheet: Sheet, kind: str) -> None:
        self.sheet, self.kind, self.width = sheet, kind, sheet.high - sheet.low
        system = sheet.system.sliced(1, float(sheet.low[0]))
        self._shooter = Shooter(system, Solver(Equilibrium(system.dynamics), system.setting))
        self._shooter.passages.ledger = sheet.ledger

    def shooter(self, first: float) -> Shooter:
        solver = self._shooter.solver
        params = solver.setting.params.copy()
        params[self.sheet.system.setting.axes[0]] = first
        self._shooter.solver = solver.changed(params=params)
        return self._shooter

    def site(self, shot: Shot, first: float) -> Site:
        """In scales and on nodes that suit it."""
        shooter = self.shooter(first)
        return Site(shooter.fitted(shooter.flown(shooter.fitted(shooter.flown(shot)).renoded())), first)

    def at(self, like: Site, u: np.ndarray, with_slopes: bool = True) -> Site:
        shot = like.flown.shot_at(np.delete(u, -2))
        return Site(self.shooter(u[-2]).flown(shot, like.flown, with_slopes, like.flown.marks), float(u[-2]))

    def weights(self, site: Site) -> np.ndarray:
        return np.append(site.flown.weights[:-1], 1 / self.sheet.parameter_scales(site.u[-2:]))

    def critical(self, flown: Flown) -> np.ndarray:
        """The places of those multipliers."""
        values = flown.multipliers
        if self.kind == TORUS:
            gaps = np.abs(np.outer(values, values) - 1) + np.diag(np.full(len(values), np.inf))
            return np.array(np.unravel_index(np.argmin(gaps), gaps.shape))
        return np.argsort(np.abs(values + (1 if self.kind == DOUBLING else -1)))[: self.kind != EDGE]

    def condition(self, site: Site) -> float:
        flown = site.flown
        if self.kind == EDGE:
            return problem.room(self.shooter(site.first), flown)
        if self.kind == TORUS:
            return float(np.prod(flown.multipliers[self.critical(flown)]).real - 1)
        if self.kind == BRANCH_POINT and flown.absent.any():  # an invader's multiplier spans many decades
            growths = np.log(np.abs(flown.invading) + TINY)
            return float(growths[np.argmin(np.abs(growths))])
        values = flown.within if self.kind != DOUBLING else -flown.multipliers
        return float(np.prod((values - 1) / (np.abs(values) + 1)).real)

    def _jacobian(self, site: Site, weights: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Of the shooting equations and then the condition, by the `kept` unknowns times their weights."""
        u, offset = site.u, SAME_EVENT * (np.arange(len(weights)) == len(weights) - 2) / weights
        above, below = (self.at(site, u + sign * offset, with_slopes=False).flown.residual for sign in (1, -1))
        matrix = site.flown.jacobian * site.flown.weights / np.delete(weights, -2)
        matrix = np.insert(matrix, -1, (above - below) / (2 * SAME_EVENT), axis=1)[kept[:-2]][:, kept]
        along, moves = np.linalg.svd(matrix)[2][-2:], np.zeros((2, len(u)))
        moves[:, kept] = BESIDE * along / weights[kept]
        changes = [self.condition(self.at(site, u + move)) - self.condition(site) for move in moves]
        return np.vstack([matrix, np.array(changes) / BESIDE @ along])

    def solve(self, like: Site, guess: np.ndarray, border: np.ndarray, rule: Rule) -> Trial[Site] | None:
        """In the plane that is normal to `border`. Absent populations stay so, which makes an invasion regular."""
        weights, kept = self.weights(like), np.append(np.tile(~like.flown.absent, len(like.flown.scales)), [True] * 2)
        matrix = np.empty(0)

        def solved(right: np.ndarray) -> np.ndarray:
            result = np.zeros(len(weights))
            result[kept] = np.linalg.solve(np.vstack([matrix, border[kept]]), right)
            return result

        def correct(u: np.ndarray, last: float) -> Correction[None]:
            nonlocal matrix
            site = self.at(like, u)
            matrix = self._jacobian(site, weights, kept) if last > CLEAR else matrix
            change = solved(-np.append(site.flown.residual[kept[:-2]], [self.condition(site), 0.0]))
            return Correction(change / weights, float(np.linalg.norm(change)), None)

        try:
            if (solution := host_newton.solve(correct, guess, rule)) is None:
                return None
            site = self.at(like, solution.u)
            matrix = self._jacobian(site, weights, kept)
            tangent = solved(np.eye(kept.sum())[-1])
        except np.linalg.LinAlgError:
            return None
        return Trial(
            solution.u, tangent / np.linalg.norm(tangent) / weights, np.zeros(0), solution.iterations - 1, site
        )

    def at_value(self, like: Site, guess: np.ndarray, axis: int, rule: Rule = A_GUESS) -> Trial[Site] | None:
        """With one parameter as it is in the guess."""
        return self.solve(like, guess, np.eye(len(guess))[axis - 2], rule)

    def start(self, samples: Samples, place: np.ndarray, axis: int) -> Trial[Site] | None:
        """From an orbit near the curve."""
        try:
            site = self.site(shot_through(self.shooter(place[0]), *samples, float(place[1])), float(place[0]))
        except np.linalg.LinAlgError:
            return None
        return self.at_value(site, site.u, axis)

    def mark(self, site: Site) -> Mark:
        flown, place = site.flown, site.u[-2:]
        entry, critical = entry_of(self.shooter(site.first), 0, Row.of(flown)), self.critical(flown)
        return Mark(
            np.append(entry.orbit[0], place),
            np.clip(self.sheet.shares(place), 0, 1),
            entry.period,
            samples=Samples(entry.time, entry.orbit[:, self.sheet.dynamics.free]),
            angle=float(np.abs(np.angle(flown.multipliers[critical[0]]))) if self.kind == TORUS else 0.0,
            instability=int((np.abs(np.delete(flown.multipliers, critical)) > 1 + problem.NOISE).sum()),
        )


class _Curve:
    """A `HostProblem`."""

    def __init__(self, surface: Surface, start: Trial[Site]) -> None:
        self.surface, self._heading = surface, start.tangent[-2:] / surface.width
        self._stand_at(start)
        widths = np.array([CLEAR] * WINDOW_GAPS.start + [FIRST_STRIDE] * 4)
        self.rules = EventRules(widths, np.arange(len(widths)) != CUSP)

    def _stand_at(self, trial: Trial[Site]) -> None:
        site = trial.found._replace(flown=self.surface.shooter(trial.found.first).fitted(trial.found.flown))
        self.weights, heading = self.surface.weights(site), trial.tangent[-2:] / self.surface.width
        if np.linalg.norm(trial.tangent[-2:] * self.weights[-2:]) > NEARBY:  # which it is not beside a cusp
            self._heading = np.copysign(1, heading @ self._heading) * heading / np.linalg.norm(heading)
        self.here = self._judged(
            trial._replace(found=site, tangent=trial.tangent / np.linalg.norm(trial.tangent * self.weights))
        )

    def _judged(self, trial: Trial[Site]) -> Trial[Site]:
        surface, flown = self.surface, trial.found.flown
        shooter, shares = surface.shooter(trial.found.first), surface.sheet.shares(trial.u[-2:])
        onwards = self._heading @ (trial.tangent[-2:] / surface.width) / WIDEST_SCALE if surface.kind == FOLD else 1.0
        cosine = flown.multipliers[surface.critical(flown)].sum().real / 2 if surface.kind == TORUS else 0.0
        room = 1.0 if surface.kind == EDGE else problem.room(shooter, flown) + SAME_EVENT
        tests = [
            onwards,
            *problem.mergers(shooter, flown),
            1 - abs(cosine),
            room,
            *(shares + TINY),
            *(1 - shares + TINY),
        ]
        return trial._replace(tests=np.array(tests), iterations=max(1, trial.iterations))

    def trial(self, step: float) -> Trial[Site] | None:
        here, surface = self.here, self.surface
        trial = surface.solve(here.found, here.u + step * here.tangent, here.tangent * self.weights, A_STEP)
        if trial is None or problem.has_passed(
            surface.shooter(here.found.first), here.found.flown, trial.found.flown, step
        ):
            return None
        return self._judged(trial)

    def move_to(self, trial: Trial[Site], may_adapt: bool) -> None:
        self._stand_at((problem.wants_new_nodes(trial.found.flown, may_adapt) and self._renoded(trial)) or trial)

    def _renoded(self, trial: Trial[Site]) -> Trial[Site] | None:
        surface, heading = self.surface, trial.tangent[-2:] * self.weights[-2:]
        try:
            site = surface.site(trial.found.flown.shot, trial.found.first)
        except np.linalg.LinAlgError:
            return None
        return surface.solve(site, site.u, np.append(0 * site.u[:-2], heading / np.linalg.norm(heading)), A_STEP)


def _steps(curve: _Curve, affordable: float) -> Iterator[tuple[Trial[Site], bool, str]]:
    """Each point, whether it is a cusp, and why it is the last. The curve still stands before it."""
    surface, ledger = curve.surface, curve.surface.sheet.ledger
    walk, limit = HostWalk(curve, STEPS, FIRST_STRIDE), ledger.spent + affordable
    for step in walk:
        if step.crossed[WINDOW_GAPS].any() and step.event is not None:
            side, axis = divmod(int(np.argmax(step.crossed[WINDOW_GAPS])), 2)
            guess = step.event.copy()
            guess[axis - 2] = (surface.sheet.low, surface.sheet.high)[side][axis]
            edge = surface.at_value(curve.here.found, guess, axis)
            yield edge or step.trial, False, WINDOW
            return
        end = MET if step.crossed[MERGERS].any() else DOMAIN if step.crossed[ROOM] else ""
        end = end or (BUDGET if ledger.spent > limit else "")
        if step.crossed[CUSP] and step.event is not None and not end:
            cusp = surface.solve(curve.here.found, step.event, curve.here.tangent * curve.weights, A_STEP)
            yield cusp or step.trial, True, ""
        else:
            yield step.trial, False, end
        if end:
            return
    is_merging = min(problem.mergers(surface.shooter(curve.here.found.first), curve.here.found.flown)) < 5 * NEARBY
    yield curve.here, False, BUDGET if walk.status == Status.BUDGET else MET if is_merging else FAILED


def _walk(surface: Surface, start: Trial[Site], affordable: float) -> Track:
    curve, marks = _Curve(surface, start), [surface.mark(start.found)]
    for trial, is_cusp, end in _steps(curve, affordable):
        if trial is not curve.here:
            mark, chord = dataclasses.replace(surface.mark(trial.found), is_cusp=is_cusp), trial.u - curve.here.u
            tangents = np.array([curve.here.tangent, trial.tangent])
            marks[-1].leaving, mark.arriving = outline.departures(chord, tangents, curve.weights, surface.width)
            if _passes_its_start(marks, mark):
                marks[-1].leaving = np.zeros(2)
                return Track(
                    surface.kind, [*marks, dataclasses.replace(marks[0], arriving=np.zeros(2))], (CLOSED, CLOSED)
                )
            marks.append(mark)
        if end:
            break
    return Track(surface.kind, marks, ("", end))


def _passes_its_start(marks: list[Mark], new: Mark) -> bool:
    if len(marks) < 4 or (marks[1].share - marks[0].share) @ (new.share - marks[-1].share) <= 0:
        return False
    distance, row, _ = outline.nearest(Track("", [marks[-1], new]).outline, marks[0].share)
    return bool(distance < SAME_POINT and row > 0)


def track_through(
    sheet: Sheet, kind: str, samples: Samples, place: np.ndarray, held: int, affordable: float
) -> Track | None:
    """From a point on a slice, along which the parameter `held` stays."""
    surface = Surface(sheet, kind)
    start = surface.start(samples, place, held)
    if start is None or np.linalg.norm(sheet.shares(start.u[-2:]) - sheet.shares(place)) > NEARBY:
        return None
    forward = _walk(surface, start, affordable)
    if forward.ends[1] == CLOSED:
        return forward
    return both_ways(kind, _walk(surface, start._replace(tangent=-start.tangent), affordable), forward)


def moved_to(sheet: Sheet, kind: str, samples: Samples, places: np.ndarray, axis: int, value: float) -> Mark | None:
    """From an orbit at the first of two places on a curve, towards the second, to where one parameter has a value."""
    surface, chord = Surface(sheet, kind), np.diff(sheet.shares(places), axis=0)[0]
    start = surface.start(samples, places[0], int(np.argmax(np.abs(chord))))
    if start is None:
        return None
    curve = _Curve(
        surface, start._replace(tangent=np.sign(chord @ (start.tangent[-2:] / surface.width)) * start.tangent)
    )
    for trial, _, _ in _steps(curve, np.inf):
        before, after = curve.here.u[axis - 2] - value, trial.u[axis - 2] - value
        if before * after <= 0 and before != after:
            guess = curve.here.u + (trial.u - curve.here.u) * before / (before - after)
            guess[axis - 2] = value
            found = surface.at_value(curve.here.found, guess, axis)
            return found and surface.mark(found.found)
        if np.linalg.norm(sheet.shares(trial.u[-2:]) - sheet.shares(places[0])) > 4 * np.linalg.norm(chord):
            break
    return None
