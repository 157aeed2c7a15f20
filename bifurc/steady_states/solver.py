"""The host's handle on one dense problem: search, correct, trace and expand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from bifurc.continuation.curve import CLOSED, DOMAIN, FAILED, MET, REASONS, WINDOW, Curve
from bifurc.continuation.tracer import Tracer, control
from bifurc.continuation.walk import Control, Status
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import angles, newton
from bifurc.numerics.arrays import Scalar
from bifurc.numerics.linalg import LARGE
from bifurc.numerics.newton import Root, Start
from bifurc.numerics.tolerances import CLEAR, HUGE, LOCATED, NEGLIGIBLE, NOISE_FLOOR, ROUNDING, SOLVED, TINY, TOLERANCE
from bifurc.runtime.kernels import RowKernel
from bifurc.steady_states.problems import normal_forms
from bifurc.steady_states.problems.dense import BACKWARD_ERROR, DenseProblem
from bifurc.steady_states.problems.equilibrium import growth_tests
from bifurc.systems.dynamics import Expansion, Linearised
from bifurc.systems.setting import Setting

Flags = np.ndarray | bool  # for each start, or for all
JACOBIAN_ENTRIES, MOST_STARTS = 40_000, 320  # in one call of the search's kernel
MOST_SECANT_STEPS = 40
LOOK_BACK = 40  # rows over which a curve that stalled on an edge is seen to have moved towards it


def _kernels(own: DenseProblem) -> tuple[RowKernel, Tracer]:
    dynamics, problem = own.dynamics, type(own)(own.dynamics.stand_in, own.algebra)
    starts = int(np.clip(JACOBIAN_ENTRIES // problem.size**2, 1, MOST_STARTS))
    search = RowKernel(dynamics, lambda *given: newton.search(problem, *given), starts)
    return search, Tracer(dynamics, problem, 256 if problem.size < LARGE else 32, effort=int(dynamics.size > 2))


class Stability(NamedTuple):
    """A row for each point, with the least stable mode first."""

    eigenvalues: np.ndarray  # or a map's multipliers. NaN for those that are not known, which are stable
    signs: np.ndarray  # of each one's growth; zero if it is rounding
    stable: np.ndarray


class Solver:
    slope_noise = NEGLIGIBLE  # the relative error of a slope along a branch

    def __init__(self, problem: DenseProblem, setting: Setting) -> None:
        self.problem, self.setting, self.dynamics, self.n = problem, setting, problem.dynamics, problem.n
        self._box, self.turns = problem.own_box(setting.box, np), np.zeros(problem.size)
        self.modes, self.growth_tests = self.dynamics.modes, growth_tests(self.dynamics)
        self.turns[: self.n] = self.dynamics.turns
        self._search, self._tracer = self.dynamics.once(f"{type(problem)} {problem.algebra}", lambda: _kernels(problem))

    def changed(self, **changes: Any) -> "Solver":
        """With other values for these fields of its setting."""
        return Solver(self.problem, self.setting._replace(**changes))

    def in_mode(self, mode: float) -> "Solver":
        """Of a switching model."""
        if self.dynamics.mode_index is None:
            return self
        return self.changed(params=self.dynamics.in_mode(self.setting.params, mode, np))

    @property
    def cut(self) -> np.ndarray:
        """For each free state, the value at which it is wrapped if it is an angle."""
        return (self._box.low + self._box.high - self.turns)[: self.n] / 2

    def wrapped(self, u: np.ndarray) -> np.ndarray:
        return angles.wrapped(u, self.turns, np.pad(self.cut, (0, len(self.turns) - self.n))) if self.turns.any() else u

    def round_the_angles(self) -> "Solver":
        """Whose curves may go on for two more turns each way."""
        box, more = self.setting.box, np.zeros(len(self.setting.box.low))
        more[self.dynamics.free] = 2 * self.dynamics.turns
        return self.changed(box=box._replace(low=box.low - more, high=box.high + more)) if more.any() else self

    def headed(self, tangent: np.ndarray) -> "Solver":
        """For a problem that follows its own heading in the plane, with that heading set."""
        if not self.problem.keeps_heading:
            return self
        heading = tangent[-2:] / (self.setting.box.high - self.setting.box.low)[-2:] + TINY
        heading /= np.abs(heading).max()  # so that its square does not underflow
        return self.changed(heading=heading / np.linalg.norm(heading))

    @property
    def window(self) -> tuple[float, float]:
        """Of the last parameter."""
        return float(self._box.low[-1]), float(self._box.high[-1])

    @property
    def window_width(self) -> float:
        return self.window[1] - self.window[0]

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._box.low, self._box.high

    def widths(self) -> np.ndarray:
        return self._box.width

    def weights(self, u: np.ndarray) -> np.ndarray:
        return self.problem.share / self._box.scale(u)

    def distance(self, u: np.ndarray, others: np.ndarray) -> np.ndarray:
        """In the local scales at `u`."""
        return np.sqrt(((angles.shortest(others - u, self.turns) * self.weights(u)) ** 2).sum(axis=-1))

    def is_near(self, u: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
        """For a point, or for each row, whether any of the others is within `reach` local scales."""
        return np.asarray((self.distance(u[..., None, :], others) < reach).any(axis=-1))

    def event_rows(self, curve: Curve) -> np.ndarray:
        """For each row, whether a test vanishes there. An edge does not count."""
        return np.asarray(curve.crossed[:, : self.problem.gaps.start].any(axis=1))

    def arc_lengths(self, u: np.ndarray) -> np.ndarray:
        """From the first row to each."""
        return np.append(0.0, np.cumsum(self.distance(u[:-1], u[1:])))

    def inward(self, u: np.ndarray) -> np.ndarray:
        """For each unknown, the sign of a step towards the middle of the box."""
        return np.where(u < (self._box.low + self._box.high) / 2, 1, -1)

    def without_auxiliary(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis, only the free states and the parameters."""
        if not self.problem.auxiliary:
            return values
        return np.concatenate([values[..., : self.n], values[..., -self.problem.axes :]], axis=-1)

    def unknowns(self, position: np.ndarray) -> np.ndarray:
        """The inverse of `position`."""
        return self.problem.of_unknowns(position, 0.0, np)

    def params(self, u: np.ndarray) -> np.ndarray:
        return self.setting.params_at(u[..., -self.problem.axes :], np)

    def position(self, u: np.ndarray) -> np.ndarray:
        """All states and then the varied parameters."""
        varied = u[..., -self.problem.axes :]
        states = self.dynamics.expand_rows(u[..., : self.n], self.params(u))
        if self.dynamics.dependent:
            box, dependent = self.setting.box, list(self.dynamics.dependent)
            low, high = box.low[dependent], box.high[dependent]
            states[..., dependent] = _snapped(states[..., dependent], low, high, TOLERANCE * box.width[dependent])
        return np.concatenate([states, varied], axis=-1)

    def rest(self, u: np.ndarray) -> np.ndarray:
        """What the model's shares leave of the whole."""
        return self.dynamics.shares.rest(self.position(u)[..., : self.dynamics.full_size], self.params(u))

    def within_the_whole(self, u: np.ndarray, mirrored: bool = False) -> np.ndarray:
        """With shares that add up to over one scaled down to one, or if `mirrored` to as far below it."""
        equations = self.dynamics.equations
        if not equations.shares:
            return u
        is_share = equations.states.join({name: name in equations.shares for name in equations.states.names}) > 0
        moved = np.flatnonzero(is_share[self.dynamics.free])
        excess = np.maximum(-self.rest(u), 0.0)[..., None]
        factor = 1 - excess / np.maximum(u[..., moved].sum(axis=-1, keepdims=True), excess + SHARE_ROUNDING)
        inside = u.copy()
        inside[..., moved] *= factor**2 if mirrored else factor
        return inside

    def _starts(
        self, u: np.ndarray, border: np.ndarray | None, nearest: Flags = False, deflate: Flags = False
    ) -> Start:
        """With each option spread over all rows."""
        count, size = u.shape
        starts = Start(u, np.zeros(u.shape), np.empty(count, bool), np.empty((count, size - 1), bool))
        starts.nearest[:], starts.deflate[:] = nearest, deflate
        if border is None:
            starts.border[:, -1] = 1.0
        else:
            starts.border[:] = border
        return starts

    def evaluate(self, u: np.ndarray) -> Root:
        """The residual and the Jacobian at each row."""
        return self._search.map(self._starts(u, None), self.setting, np.asarray(0))

    def search(
        self, u: np.ndarray, border: np.ndarray | None = None, nearest: Flags = False, deflate: Flags = False
    ) -> Root:
        """Newton's method from each row, by default at its own last parameter. Only roots in the box converge.

        `newton.Start` explains the options.
        """
        low, high = self.bounds()
        starts = self._starts(u.clip(low, high), border, nearest, deflate)
        root: Root = self._search.map(starts, self.setting, np.asarray(newton.ITERATIONS))
        u = self._without_rounding(root)
        converged, box = root.converged & np.isfinite(u).all(axis=1), self.setting.box
        converged &= ~self._nears_a_singularity(u, converged)
        if self.dynamics.dependent:
            with np.errstate(invalid="ignore"):
                position = self.position(u)
            converged &= box.holds(position)
        if self.dynamics.shares:
            converged &= self.rest(np.nan_to_num(u)) >= -SHARE_ROUNDING
            u[converged] = self.within_the_whole(u[converged])
        return root._replace(u=u, converged=converged)

    def _without_rounding(self, root: Root) -> np.ndarray:
        """Values within rounding of an edge or zero are put on it, if that is a root too. Some are truly so small."""
        (low, high), rounding = self.bounds(), ROUNDING * self.widths()
        columns = root.u.T.copy()  # NumPy is slow along a short last axis
        gaps = np.abs(columns - np.array([low, high, 0 * low])[:, :, None])
        if not ((gaps <= rounding[:, None]) & (gaps > 0)).any():
            return root.u
        u = _snapped(root.u, low, high, rounding)
        u = np.where(np.abs(u) < rounding, np.minimum(np.maximum(low, 0.0), high), u)
        moved = np.flatnonzero(root.converged & (u != root.u)[:, : self.n].any(axis=1))
        if len(moved):
            there = self.evaluate(u[moved])
            with np.errstate(all="ignore"):
                terms = np.nansum(np.abs(there.jacobian * u[moved, None]), axis=2)
            allowed = np.maximum(BACKWARD_ERROR * terms, np.abs(root.residual[moved]))
            spoilt = moved[(np.abs(there.residual) > allowed)[:, : self.n].any(axis=1)]
            u[spoilt, : self.n] = root.u[spoilt, : self.n]
        return u

    def _nears_a_singularity(self, u: np.ndarray, converged: np.ndarray) -> np.ndarray:
        """Where a ratio of states is 0/0, the rates all vanish nearby, and Newton's steps shrink as if at a root."""
        n, found = self.n, np.zeros(len(u), bool)
        is_tiny = (u != 0) & (np.abs(u) < NOISE_FLOOR * self.widths())
        if is_tiny.any() and len(rows := np.flatnonzero(converged & is_tiny[:, :n].any(axis=1))):
            at_zero = np.column_stack([np.where(is_tiny, 0.0, u)[rows, :n], u[rows, n:]])
            residual, jacobian = self.evaluate(np.vstack([u[rows], at_zero]))[3:]
            here, there = np.split(np.abs(residual[:, :n]), 2)
            with np.errstate(all="ignore"):
                terms = np.nansum(np.abs(jacobian[: len(rows), :n] * u[rows, None]), axis=2)
            found[rows] = (here > CLEAR * terms).any(axis=1) & ~np.isfinite(there).all(axis=1)
        return found

    def eigenvalues(self, u: np.ndarray, jacobians: np.ndarray | None = None) -> np.ndarray:
        """Of the residual at each row, in no order. `Dynamics.eigenvalues` explains NaN."""
        jacobians = self.evaluate(u).jacobian if jacobians is None else jacobians
        return self.dynamics.eigenvalues(u[:, : self.n], self.params(u), jacobians[:, : self.n, : self.n])

    def resolves(self, u: np.ndarray) -> np.ndarray:
        """For each row, whether it is shown that no unstable mode is missed."""
        return self.dynamics.resolves(u[:, : self.n], self.params(u))

    def linearised(
        self, u: np.ndarray, jacobians: np.ndarray | None = None, params: np.ndarray | None = None
    ) -> Linearised:
        """For the normal forms at each row. The parameter that drifts is the last."""
        n, params = self.n, self.params(u) if params is None else params
        slopes = (self.evaluate(u).jacobian if jacobians is None else jacobians)[:, :n]
        own = Linearised(self.expansion(u, params), slopes[:, :, :n], slopes[:, :, -1], np.arange(n))
        return self.dynamics.linearised_at_rest(
            u[:, :n], params, np.arange(params.shape[1]) == self.setting.axes[-1], own
        )

    def stability(self, u: np.ndarray) -> Stability:
        n, weights = self.n, self.weights(u)
        shift = self.inward(u) * np.minimum(LOCATED / weights, LOCATED * np.abs(u) + NEGLIGIBLE / weights)
        shift[:, n:] = 0.0
        matrices = self.evaluate(np.concatenate([u, u + shift])).jacobian[:, :, :n]
        here, shifted = self.eigenvalues(np.concatenate([u, u + shift]), matrices).reshape(2, len(u), self.modes)
        rates, noise = self.dynamics.growth(here.real, here.imag, np)

        # A small eigenvalue that so slight a shift changes many times over is zero for all we can tell.
        change = np.fmin.reduce(np.abs(here[:, :, None] - shifted[:, None]), axis=2, initial=np.inf)
        usual = np.max(np.nan_to_num(self.setting.typical * weights[:, :n]), axis=1, keepdims=True, initial=0)
        vanishing = (np.abs(here) <= change / 10) & (np.abs(here) < CLEAR * usual)

        order = np.argsort(-rates, axis=1, kind="stable")
        signs = np.where((np.abs(rates) <= noise) | vanishing, 0.0, np.where(rates > 0, 1.0, -1.0))
        values, signs = (np.take_along_axis(part, order, 1) for part in (here + self.dynamics.shift, signs))
        return Stability(values, signs, signs[:, 0] < 0)

    def null_direction(self, u: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The tangent at a solution, towards a rising last parameter; along it, if the Jacobian does not decide."""
        weights = self.weights(u)
        matrix = np.nan_to_num(jacobian, posinf=HUGE, neginf=-HUGE) / weights
        _, sizes, rows = np.linalg.svd(unit_rows(matrix, TINY))
        kernel = rows[np.sum(sizes > ROUNDING) :]
        rising = kernel[:, -1] @ kernel
        return (rising if np.abs(rising).max() > LOCATED else kernel[-1]) / weights

    def between(self, first: np.ndarray, second: np.ndarray, share: np.ndarray) -> Root:
        """The curve's points beside those at `share` of the way along each chord."""
        chord = second - first
        return self.search(first + share[..., None] * chord, chord * self.weights(first) ** 2)

    def locate(self, first: np.ndarray, second: np.ndarray, function: Callable[[Root], np.ndarray]) -> Root:
        """The zero of `function` on each of these arcs, over which it changes sign, by the Illinois method."""
        old, new = np.zeros(len(first)), np.ones(len(first))
        at_old, at_new = (function(root := self.between(first, second, share)) for share in (old, new))
        for _ in range(MOST_SECANT_STEPS):
            with np.errstate(all="ignore"):
                share = np.clip(np.nan_to_num(new - at_new * (new - old) / (at_new - at_old), nan=0.5), 0, 1)
            at_share = function(root := self.between(first, second, share))
            flipped = at_share * at_new < 0
            old, at_old = np.where(flipped, new, old), np.where(flipped, at_new, at_old / 2)
            settled = np.abs(share - new).max(initial=0) < SOLVED
            new, at_new = share, at_share
            if settled:
                break
        return root

    def prepare(self, trace: bool = True) -> None:
        """Start compiling in the background."""
        u = np.zeros(self.problem.size)
        if trace and not self._tracer.kernel.is_started:
            walk = self._tracer.begin(u, u, self.setting, 1.0)
            self._tracer.kernel.prepare(walk, control(1, 1, 1, 1), walk.here)
        if not self._search.is_started:
            self._search.prepare_rows(self._starts(u[None], None), self.setting, np.asarray(0))

    def trace(self, u: np.ndarray, tangent: np.ndarray, steps: Control, stride: float) -> Curve:
        """From one point, in one direction. `stride` is the first step's length."""
        tangent = tangent / np.linalg.norm(tangent * self.weights(u))
        parts, _, walks = zip(*self._tracer.stretches(self._tracer.begin(u, tangent, self.setting, stride), steps))
        curve, status = sum(parts[1:], parts[0]), Status(int(walks[-1].status))
        curve.ends = ("", self._finish_at_edge(curve) if status == Status.EDGE else REASONS.get(status, FAILED))
        curve.u = self.within_the_whole(curve.u)
        return curve

    def _finish_at_edge(self, curve: Curve) -> str:
        """Put the last row exactly on the edge, and say which edge it is."""
        last, gaps, box_gaps = curve.u[-1], self.problem.gaps, self.problem.box_gaps
        if (curve.crossed[-1] & self.problem.event_rules().terminal)[: gaps.start].any():
            return MET
        hit, reach = curve.crossed[-1, gaps].copy(), NEGLIGIBLE
        if not hit.any():  # it stalled just short of an edge beyond which the model is undefined
            position, earlier = self.position(last), self.position(curve.u[max(0, len(curve) - LOOK_BACK)])
            is_close = curve.tests[-1, gaps][:box_gaps] < CLEAR * np.tile(self.setting.box.scale(position), 2)
            hit[:box_gaps], reach = np.tile(earlier != position, 2) & is_close, LOCATED
        last[:] = _snapped(last, *self.bounds(), reach / self.weights(last)).clip(*self.bounds())
        curve.crossed[-1, gaps] = hit
        by_side = hit[:box_gaps].reshape(2, -1)
        return WINDOW if by_side[:, -self.problem.axes :].any() else DOMAIN

    def trace_whole(self, u: np.ndarray, tangent: np.ndarray, steps: Control, stride: float) -> tuple[Curve, int]:
        """Both ways from one point, and that point's row."""
        forward = self.trace(u, tangent, steps, stride)
        if forward.ends[1] == CLOSED:
            loop = forward[:-1] + forward[:1]
            loop.ends = (CLOSED, CLOSED)
            return loop, 0
        backward = self.trace(u, -tangent, steps, stride).reversed()
        return backward[:-1] + forward, max(0, len(backward) - 1)

    def taylor(self) -> RowKernel:
        dynamics, stand_in = self.dynamics, self.dynamics.stand_in

        def series(row: tuple[Array, Array, Array, Array], period: Array) -> Array:
            return normal_forms.taylor(stand_in, *row, period)

        rows = 64 if self.n < LARGE else 8
        return dynamics.once(Solver.taylor, lambda: RowKernel(dynamics, series, rows, effort=0, inline=True))

    def expansion(self, u: np.ndarray, own_params: np.ndarray | None = None) -> Expansion:
        """Taylor coefficients of the residual at each row of `u`; the parameter that drifts is the last."""
        x, params = u[:, : self.n], self.params(u) if own_params is None else own_params
        axis = np.arange(params.shape[1]) == self.setting.axes[-1]

        def expand(curves: np.ndarray, drift: Scalar) -> np.ndarray:
            points, each, order, n = curves.shape
            drifts = np.broadcast_to(drift, (points, each)).reshape(-1, 1) * axis
            rows = (np.repeat(x, each, axis=0), np.repeat(params, each, axis=0), curves.reshape(-1, order, n), drifts)
            series: np.ndarray = self.taylor().map(rows, self.setting.period)
            return series.reshape(curves.shape)

        return expand


def unit_rows(matrices: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Each row over its own size. That is enough to find a null vector; to judge a rank, see `rank.equilibrated`."""
    return matrices / (np.abs(matrices).max(axis=-1, keepdims=True, initial=0) + least)


def _snapped(values: np.ndarray, low: np.ndarray, high: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - low) <= reach, low, np.where(np.abs(values - high) <= reach, high, values))
