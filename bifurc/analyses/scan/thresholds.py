"""Follow the stable equilibrium of each member until it is lost. All members take each stage together."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc._rows import take, with_parameter
from bifurc.analyses.scan import naming
from bifurc.analyses.scan.members import Outcome
from bifurc.continuation import loop
from bifurc.continuation.walk import Point, Status, Step
from bifurc.integrate.fate import Fate
from bifurc.numerics import newton, staged
from bifurc.numerics.arrays import ArrayT, select
from bifurc.numerics.linalg import norm
from bifurc.numerics.tolerances import CLEAR, NEARBY, NOISE_FLOOR, ROUNDING, SOLVED
from bifurc.orbits import returns
from bifurc.runtime import budget
from bifurc.runtime.kernels import RowKernel
from bifurc.steady_states import branches, search
from bifurc.steady_states.problems import event_kinds as kinds
from bifurc.steady_states.problems.equilibrium import Equilibrium, growth_tests
from bifurc.systems.box import given_domain
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.reach import Reach
from bifurc.systems.runs import trajectory_for
from bifurc.systems.setting import Setting
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import PILOT_STEPS, pilot_runs

MOST_LEGS = 20  # of a run from the initial values
ITERATES = 500  # of a map, in one leg
ARRIVED = 3 * NEARBY  # in local scales, from a stable equilibrium
MOST_EXCHANGES = 50
DOMAIN_EDGE, OSCILLATES, ESCAPES = -2, -3, -4  # beside the numbers of the kinds of points


class Losses(NamedTuple):
    positions: np.ndarray  # NaN where nothing is lost
    kinds: np.ndarray
    status: np.ndarray


class _Stretch(NamedTuple, Generic[ArrayT]):
    """From one place on a branch to its next event or its end."""

    first: ArrayT
    is_stable: ArrayT  # at first
    last: ArrayT
    directions: ArrayT  # there: of the branch, and across it
    kind: ArrayT
    is_compound: ArrayT
    status: ArrayT


def _stretch_kernel(dynamics: Dynamics) -> RowKernel:
    problem, has_kinks = Equilibrium(dynamics.stand_in), dynamics.equations.has_kinks
    steps = branches.steps(dynamics.size)

    def is_stable(point: Point) -> Array:
        return jnp.all(point.signs[growth_tests(problem.dynamics)] < 0)

    def stretch(row: tuple[Array, Array, Array, Array], setting: Setting) -> _Stretch:
        params, u, direction, offset = row
        setting = setting._replace(params=params)
        tangent = direction / norm(direction * problem.weights(u, setting))
        walk = loop.begin(problem, u + offset * tangent, tangent, setting, CLEAR)

        def watch(seen: tuple[Point, Point, Array], step: Step) -> tuple[tuple[Point, Point, Array], Array, Array]:
            first = select(jnp.any(seen[0].signs != 0), seen[0], step.row)
            now = select(step.accepted, (first, step.row, step.crossed), seen)
            return now, step.accepted & (jnp.any(step.crossed) | ~is_stable(first)), jnp.array(False)

        blank = (walk.here, walk.here, jnp.zeros(len(walk.signs), bool))
        walk, (first, last, crossed) = loop.follow(problem, walk, steps, watch, blank)
        kind, is_compound = naming.by_the_tests(problem, last, crossed)
        kind = naming.by_the_normal_form(problem, last.u, last.tangent, kind, setting, has_kinks)
        directions = jnp.stack([last.tangent, naming.other_direction(problem, last.u, last.tangent, setting)])
        return _Stretch(first.u, is_stable(first), last.u, directions, kind, is_compound, walk.status)

    return dynamics.once(_stretch_kernel, lambda: RowKernel(dynamics, stretch, 256))


def _rest_kernel(dynamics: Dynamics) -> RowKernel:
    """The nearest equilibrium, after a leg of a map's iterates. A flow's runs have their own kernel."""
    problem, count = Equilibrium(dynamics.stand_in), ITERATES * bool(dynamics.fixed_step)

    def rest(row: tuple[Array, Array], setting: Setting) -> tuple[Array, Array, Array]:
        params, u = row
        x = staged.fori_loop(0, count, lambda _, x: problem.dynamics.rhs(x, params), u[:-1]) if count else u[:-1]
        u, setting = jnp.append(x, u[-1]), setting._replace(params=params)
        border, no = jnp.eye(len(u))[-1], jnp.zeros(len(x), bool)
        root = newton.search(problem, newton.Start(jnp.clip(u, *problem.bounds(setting)), border, no[0], no), setting)
        return x, root.u, root.converged

    return dynamics.once(_rest_kernel, lambda: RowKernel(dynamics, rest, 256))


class Tracker:
    def __init__(self, system: System) -> None:
        self.system, self.dynamics, self.problem = system, system.dynamics, Equilibrium(system.dynamics)
        # A population stays one, whatever the domain allows.
        box, is_amount = system.setting.box, Reach(system).nonnegative
        may_cross = ~np.isinf(given_domain(system.model).low) & (not self.dynamics.keeps_signs)
        is_amount[self.dynamics.free] |= system.invariant & ((system.init >= 0) & ~may_cross)[self.dynamics.free]
        low = np.where(np.append(is_amount, False), np.maximum(box.low, 0.0), box.low)
        self.setting = system.setting._replace(box=box._replace(low=low))

    def _positions(self, u: np.ndarray, params: np.ndarray) -> np.ndarray:
        own = self.setting._replace(params=params).params_at(u[:, -1:], np)
        return np.column_stack([self.dynamics.expand_rows(u[:, :-1], own), u[:, -1]])

    def _weights(self, u: np.ndarray) -> np.ndarray:
        return self.problem.share / self.problem.own_box(self.setting.box, np).scale(u)

    def _stretches(self, params: np.ndarray, u: np.ndarray, directions: np.ndarray, offset: float) -> _Stretch:
        rows = (params, u, directions, np.full(len(u), offset))
        found: _Stretch = _stretch_kernel(self.dynamics).map(rows, self.setting)
        return found

    def losses(self, params: np.ndarray, x: np.ndarray, sense: int) -> Losses:
        """For rows of parameters and of initial free states, as the varied parameter rises or falls."""
        value, count = (self.setting.box.low if sense > 0 else self.setting.box.high)[-1], len(params)
        params = self.setting._replace(params=params).params_at(np.full((count, 1), value), np)
        found = Losses(
            np.full((count, self.dynamics.full_size + 1), np.nan),
            np.full(count, kinds.NONE),
            np.full(count, Outcome.NO_START, np.int8),
        )
        rows, is_fitted, legs = np.arange(count), False, budget.raised(MOST_LEGS)
        for leg in range(legs):
            x, u, is_near, oscillates = self._leg(params[rows], x, value)
            if is_near.any() and not is_fitted:
                states = self._positions(u[is_near], params[rows[is_near]])[:, :-1]
                self.setting = self.setting._replace(box=search.fitted_box(self.setting.box, states, broad=True))
                is_fitted = True
            forward = np.tile(sense * np.eye(u.shape[1])[-1], (is_near.sum(), 1))
            first = self._stretches(params[rows[is_near]], u[is_near], forward, 0.0)
            is_near[is_near] = first.is_stable
            self._follow(rows[is_near], params, take(first, first.is_stable), sense, found)
            has_left = ~(np.abs(x) < escape_bound(self.system)).all(axis=1)
            if leg + 1 == legs:  # until then, a run outside the domain may come back
                has_left |= ~self._is_inside(with_parameter(x, value), params[rows])
            for kind, ended in ((OSCILLATES, oscillates & ~is_near), (ESCAPES, has_left & ~is_near)):
                found.kinds[rows[ended]], found.status[rows[ended]] = kind, Outcome.OK
            goes_on = ~(is_near | oscillates | has_left)
            rows, x = rows[goes_on], x[goes_on]
            if not len(rows):
                break
        return found

    def _leg(self, params: np.ndarray, x: np.ndarray, value: float) -> tuple[np.ndarray, ...]:
        """Where the runs get to; an equilibrium, and whether they are beside it; and whether they are on a cycle."""
        system, oscillates = self.system, np.zeros(len(x), bool)
        if self.dynamics.looks_back:
            x, oscillates = map(np.array, zip(*map(self._with_delays, params, with_parameter(x, value))))
        elif not self.dynamics.fixed_step:
            scale = 1 / self._weights(with_parameter(x, value))[:, :-1]
            width = self.setting.box.width[self.dynamics.free]
            seen = pilot_runs(self.dynamics, params, x, system.invariant, scale, width, escape_bound(system))
            x, oscillates = seen.state, seen.fate == Fate.CYCLE
        x, u, converged = _rest_kernel(self.dynamics).map((params, with_parameter(x, value)), self.setting)
        u = np.where(np.abs(u) < ROUNDING * self.problem.own_box(self.setting.box, np).width, 0.0, u)
        with np.errstate(all="ignore"):
            is_near = np.linalg.norm((with_parameter(x, value) - u) * self._weights(u), axis=1) < ARRIVED
        return x, u, is_near & converged & self._is_inside(u, params), oscillates

    def _with_delays(self, params: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, bool]:
        """Where one leg of a run ends, and whether it has closed a loop. The next leg recalls its history."""
        system, scale = self.system, 1 / self._weights(u)[:-1]
        run = trajectory_for(self.dynamics)(
            self.dynamics, params, u[:-1], system.invariant, scale, escape_bound(system), system.pasts
        )
        loop = returns.last_loop(run) if run.advance(PILOT_STEPS) == Fate.UNRESOLVED else None
        return run.state, bool(loop and loop.closed and (loop.extent > ARRIVED * run.scale).any())

    def _is_inside(self, u: np.ndarray, params: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            positions = self._positions(u, params)
            return self.setting.box.holds(positions, NOISE_FLOOR * self.setting.box.scale(positions))

    def _follow(self, rows: np.ndarray, params: np.ndarray, now: _Stretch, sense: int, found: Losses) -> None:
        """At each event, go on along whichever branch is stable and leads on. Where none does, it is a loss."""
        box = self.setting.box
        goal = (box.high if sense > 0 else box.low)[-1]
        for _ in range(MOST_EXCHANGES):
            is_through = (goal - now.last[:, -1]) * sense < SOLVED * box.width[-1]
            is_a_corner = (now.status == Status.STALLED) & self.dynamics.equations.has_kinks
            now = now._replace(kind=np.where(is_a_corner, kinds.NONSMOOTH, now.kind))
            has_failed = ~np.isin(now.status, (Status.RUNNING, Status.EDGE)) & ~is_a_corner
            found.status[rows] = np.where(has_failed, Outcome.STALLED, Outcome.OK)
            rows, now = rows[~is_through & ~has_failed], take(now, ~is_through & ~has_failed)
            if not len(rows):
                return
            along, across = now.directions.swapaxes(0, 1)
            ways = np.concatenate([along, across, -across, 0 * along + sense * np.eye(along.shape[1])[-1]])
            last, own = (np.tile(part, (len(ways) // len(rows), 1)) for part in (now.last, params[rows]))
            tried = self._stretches(own, last, ways, CLEAR)
            leads_on = tried.is_stable & ((tried.first[:, -1] - last[:, -1]) * sense > 0)
            leads_on &= np.linalg.norm((tried.first - last) * self._weights(last), axis=1) < ARRIVED
            leads_on = (leads_on & self._is_inside(tried.first, own)).reshape(-1, len(rows))
            leads_on[1:] &= kinds.is_crossing(now.kind) | (now.kind == kinds.NONSMOOTH) | (now.kind == kinds.NONE)

            is_lost = ~leads_on.any(axis=0)
            lost, kind = rows[is_lost], now.kind[is_lost]
            found.positions[lost] = self._positions(now.last[is_lost], params[lost]).clip(box.low, box.high)
            found.kinds[lost] = np.where(kind == kinds.NONE, DOMAIN_EDGE, kind)
            # Where several modes cross together, the branches that were tried need not be all.
            is_unsure = now.is_compound[is_lost] & kinds.is_crossing(kind)
            is_unsure |= (kind == kinds.NONE) & (now.status[is_lost] != Status.EDGE)
            found.status[lost[is_unsure]] = Outcome.DOUBTFUL
            chosen = (np.argmax(leads_on, axis=0) * len(rows) + np.arange(len(rows)))[~is_lost]
            rows, now = rows[~is_lost], take(tried, chosen)
        found.status[rows] = Outcome.BUDGET
