"""The host's handle on one dense problem: search, correct, trace and expand."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import newton
from bifurc.numerics.continuation import Control, Status
from bifurc.numerics.newton import Root, Start
from bifurc.problems import normal_forms
from bifurc.problems.dense import BACKWARD_ERROR, DenseProblem, Setting
from bifurc.runtime.kernels import RowKernel
from bifurc.tracing.curve import CLOSED, DOMAIN, FAILED, MET, REASONS, WINDOW, Curve, Tracer, control


def take(rows: Any, index: Any) -> Any:
    """The same rows of each array in a named tuple."""
    return type(rows)(*(array[index] for array in rows))


def join(*parts: Any) -> Any:
    return type(parts[0])(*map(np.concatenate, zip(*parts)))


class Solver:
    def __init__(self, problem: DenseProblem, setting: Setting) -> None:
        self.problem, self.setting, self.field, self.n = problem, setting, problem.field, problem.n
        self._box = problem.own_box(setting.box, np)
        size = problem.size
        self._search = RowKernel(
            self.field,
            lambda *given: newton.search(problem, *given),
            int(np.clip(40_000 // size**2, 1, 320)),
        )
        self._tracer = Tracer(problem, 256 if size < 50 else 32, effort=int(self.n > 2))

    def changed(self, **changes: Any) -> "Solver":
        return Solver(self.problem, self.setting._replace(**changes))

    def aimed(self, tangent: np.ndarray) -> "Solver":
        """For a problem that follows its own heading in the plane, with that heading set."""
        heading = (tangent[-2:] / (self.setting.box.high - self.setting.box.low)[-2:]) + 1e-300
        heading /= np.abs(heading).max()
        return self.changed(aim=heading / np.linalg.norm(heading)) if self.problem.keeps_heading else self

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._box.low, self._box.high

    def widths(self) -> np.ndarray:
        widths: np.ndarray = self._box.width
        return widths

    def weights(self, u: np.ndarray) -> np.ndarray:
        weights: np.ndarray = self.problem.share / self._box.scale(u)
        return weights

    def distance(self, u: np.ndarray, others: np.ndarray) -> np.ndarray:
        """In the local scales at `u`."""
        distances: np.ndarray = np.sqrt(np.sum(((others - u) * self.weights(u)) ** 2, axis=-1))
        return distances

    def params(self, u: np.ndarray) -> np.ndarray:
        params: np.ndarray = self.setting.params_at(u[..., -self.problem.axes :], np)
        return params

    def shown(self, u: np.ndarray) -> np.ndarray:
        """All states and then the varied parameters."""
        varied = u[..., -self.problem.axes :]
        states = self.field.expand_rows(u[..., : self.n], self.params(u))
        if self.field.dependent:
            box, dependent = self.setting.box, list(self.field.dependent)
            low, high = box.low[dependent], box.high[dependent]
            states[..., dependent] = _snapped(states[..., dependent], low, high, 1e-12 * box.width[dependent])
        return np.concatenate([states, varied], axis=-1)

    def rest(self, u: np.ndarray) -> np.ndarray:
        """What the model's shares leave of the whole."""
        rest: np.ndarray = self.field.equations.rest(self.shown(u)[..., : self.field.full_size], self.params(u))
        return rest

    def within_the_whole(self, u: np.ndarray, mirrored: bool = False) -> np.ndarray:
        """With shares that add up to over one scaled down to one, or if `mirrored` to as far below it."""
        equations = self.field.equations
        if not equations.shares:
            return u
        is_share = equations.states.join({name: name in equations.shares for name in equations.states.names}) > 0
        moved = np.flatnonzero(is_share[self.field.free])
        excess = np.maximum(-self.rest(u), 0.0)[..., None]
        factor = 1 - excess / np.maximum(u[..., moved].sum(axis=-1, keepdims=True), excess + SHARE_ROUNDING)
        inside = u.copy()
        inside[..., moved] *= factor**2 if mirrored else factor
        return inside

    def _starts(self, u: np.ndarray, border: Any, roam: Any = False, deflate: Any = False) -> Start:
        count, size = u.shape
        border = np.eye(size)[-1] if border is None else border
        return Start(
            u, np.zeros(u.shape) + border, np.zeros(count, bool) | roam, np.zeros((count, size - 1), bool) | deflate
        )

    def evaluate(self, u: np.ndarray) -> Root:
        root: Root = self._search.map(self._starts(u, None), self.setting, np.asarray(0))
        return root

    def search(self, u: np.ndarray, border: Any = None, roam: Any = False, deflate: Any = False) -> Root:
        """Newton's method from each row, by default at its own last parameter. Only roots in the box converge."""
        low, high = self.bounds()
        starts = self._starts(np.clip(u, low, high), border, roam, deflate)
        root: Root = self._search.map(starts, self.setting, np.asarray(newton.ITERATIONS))
        u = self._without_rounding(root)
        converged, box = root.converged & np.isfinite(u).all(axis=1), self.setting.box
        if self.field.dependent:
            with np.errstate(invalid="ignore"):
                shown = self.shown(u)
            converged &= ((shown >= box.low) & (shown <= box.high)).all(axis=1)
        if self.field.equations.shares:
            converged &= self.rest(np.nan_to_num(u)) >= -SHARE_ROUNDING
            u[converged] = self.within_the_whole(u[converged])
        return root._replace(u=u, converged=converged)

    def _without_rounding(self, root: Root) -> np.ndarray:
        """Values a hair from an edge or zero are put on it, if that is a root too. Some are truly so small."""
        (low, high), hair = self.bounds(), 1e-13 * self.widths()
        u = _snapped(root.u, low, high, hair)
        u = np.where(np.abs(u) < hair, np.clip(0.0, low, high), u)
        moved = np.flatnonzero(root.converged & (u != root.u)[:, : self.n].any(axis=1))
        if len(moved):
            there = self.evaluate(u[moved])
            with np.errstate(all="ignore"):
                terms = np.nansum(np.abs(there.jacobian * u[moved, None]), axis=2)
            allowed = np.maximum(BACKWARD_ERROR * terms, np.abs(root.residual[moved]))
            spoilt = moved[(np.abs(there.residual) > allowed)[:, : self.n].any(axis=1)]
            u[spoilt, : self.n] = root.u[spoilt, : self.n]
        return u

    def null_direction(self, u: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The tangent at a solution, towards a rising last parameter; along it, if the Jacobian does not decide."""
        weights = self.weights(u)
        matrix = np.nan_to_num(jacobian, posinf=1e100, neginf=-1e100) / weights
        _, sizes, rows = np.linalg.svd(matrix / (np.abs(matrix).max(axis=1, keepdims=True) + 1e-300))
        kernel = rows[np.sum(sizes > 1e-13) :]
        rising = kernel[:, -1] @ kernel
        direction: np.ndarray = (rising if np.abs(rising).max() > 1e-6 else kernel[-1]) / weights
        return direction

    def between(self, first: np.ndarray, second: np.ndarray, share: Any) -> Root:
        """The curve's points beside those at `share` of the way along each chord."""
        chord = second - first
        return self.search(first + np.asarray(share)[..., None] * chord, chord * self.weights(first) ** 2)

    def locate(self, first: np.ndarray, second: np.ndarray, function: Callable[[Root], np.ndarray]) -> Root:
        """The zero of `function` on each of these arcs, over which it changes sign, by the Illinois method."""
        old, new = np.zeros(len(first)), np.ones(len(first))
        at_old, at_new = (function(root := self.between(first, second, share)) for share in (old, new))
        for _ in range(40):
            with np.errstate(all="ignore"):
                share = np.clip(np.nan_to_num(new - at_new * (new - old) / (at_new - at_old), nan=0.5), 0, 1)
            at_share = function(root := self.between(first, second, share))
            flipped = at_share * at_new < 0
            old, at_old = np.where(flipped, new, old), np.where(flipped, at_new, at_old / 2)
            settled, new, at_new = np.abs(share - new).max(initial=0) < 1e-11, share, at_share
            if settled:
                break
        return root

    def prepare(self, trace: bool = True) -> None:
        """Start compiling in the background."""
        u = np.zeros(self.problem.size)
        if trace:
            walk = self._tracer.begin(u, u, self.setting, 1.0)
            self._tracer.kernel.prepare(walk, control(1, 1, 1, 1), walk.here)
        self._search.prepare_rows(self._starts(u[None], None), self.setting, np.asarray(0))

    def trace(self, u: np.ndarray, tangent: np.ndarray, steps: Control, stride: float) -> Curve:
        """From one point, in one direction."""
        tangent = tangent / np.linalg.norm(tangent * self.weights(u))
        stretches = list(self._tracer.stretches(self._tracer.begin(u, tangent, self.setting, stride), steps))
        curve, status = (
            sum((part for part, _, _ in stretches[1:]), stretches[0][0]),
            Status(int(stretches[-1][2].status)),
        )
        curve.ends = ("", self._finish_at_edge(curve) if status == Status.EDGE else REASONS.get(status, FAILED))
        curve.u = self.within_the_whole(curve.u)
        return curve

    def _finish_at_edge(self, curve: Curve) -> str:
        """Put the last row exactly on the edge, and say which edge it is."""
        last, gaps, axes = curve.u[-1], self.problem.gaps, self.problem.axes
        hit, box_gaps = curve.crossed[-1, gaps].copy(), self.problem.box_gaps
        if (curve.crossed[-1] & self.problem.hops()[1])[: gaps.start].any():
            return MET
        reach = 1e-9 if hit.any() else 1e-6
        if not hit.any():
            moved = np.tile(self.shown(curve.u[max(0, len(curve) - 40)]) != self.shown(last), 2)
            scales = np.tile(self.setting.box.scale(self.shown(last)), 2)
            hit[:box_gaps] = moved & (curve.tests[-1, gaps][:box_gaps] < 1e-3 * scales)
        last[:] = np.clip(_snapped(last, *self.bounds(), reach / self.weights(last)), *self.bounds())
        curve.crossed[-1, gaps] = hit
        return WINDOW if hit[:box_gaps].reshape(2, -1)[:, -axes:].any() else DOMAIN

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
        field = self.field

        def series(row: Any, period: Any) -> Any:
            return normal_forms.taylor(field, row[0], row[1], row[2], row[3], period)

        return RowKernel(field, series, 64 if self.n < 50 else 8, effort=0)

    def expansion(self, u: np.ndarray) -> normal_forms.Expansion:
        """Taylor coefficients of the residual at each row of `u`; the parameter that drifts is the last."""
        x, params = u[:, : self.n], self.params(u)
        axis = np.arange(params.shape[1]) == self.setting.axes[-1]

        def expand(curves: np.ndarray, drift: Any) -> np.ndarray:
            points, each, order, n = curves.shape
            drifts = np.broadcast_to(drift, (points, each)).reshape(-1, 1) * axis
            rows = (np.repeat(x, each, axis=0), np.repeat(params, each, axis=0), curves.reshape(-1, order, n), drifts)
            series: np.ndarray = self.taylor().map(rows, self.setting.period)
            return series.reshape(curves.shape)

        return expand


def _snapped(values: np.ndarray, low: np.ndarray, high: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - low) <= reach, low, np.where(np.abs(values - high) <= reach, high, values))
