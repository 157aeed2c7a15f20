"""What all problems with a dense Jacobian share: the box, the local scales and the bordered solve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics.continuation import HOP, SINGULAR_HOP, Point, Status
from bifurc.numerics.linalg import WRITTEN_OUT, norm, solve
from bifurc.numerics.newton import stay_on_faces
from bifurc.problems.field import Field

BACKWARD_ERROR = 1e-7  # in local scales: the noise floor of an ill-conditioned Newton step
_SHIFT = 1e-2  # in local scales: far above that error, and near enough for the rates to be of their local size


class Box(NamedTuple):
    """Over all states and then the varied parameters."""

    low: Any
    high: Any
    floor: Any  # below this magnitude a coordinate is measured absolutely, above it relatively
    centre: Any  # of the equilibria that are known
    spread: Any
    width: Any  # against which a value is negligible: high - low, but only the usual range where a side is open

    def scale(self, shown: Any, xp: Any = np) -> Any:
        """The length over which each coordinate is expected to matter, near this point."""
        local = xp.minimum(xp.abs(shown) + self.floor, xp.abs(shown - self.centre) + self.spread)
        return xp.minimum(local, self.high - self.low)


_AUXILIARY = Box(-2.0, 2.0, 2.0, 0.0, 2.0, 4.0)


class Setting(NamedTuple):
    """Everything about a run that is traced, so that changing it compiles nothing."""

    params: Any
    axes: Any  # where the varied parameters sit in `params`; -1 for none
    box: Box
    typical: Any  # the size of each rate away from equilibrium
    period: Any  # of the orbits sought, for a map
    aim: Any  # two numbers that a two-parameter problem uses as it needs

    def params_at(self, varied: Any, xp: Any = jnp) -> Any:
        params = self.params
        for k in range(len(self.axes)):
            params = xp.where(np.arange(self.params.shape[-1]) == self.axes[k], varied[..., k, None], params)
        return params


def value_and_jacobian(function: Callable[[Array], Array], u: Array) -> tuple[Array, Array]:
    return jax.vmap(lambda v: jax.jvp(function, (u,), (v,)), out_axes=(None, 1))(np.eye(len(u)))


class DenseProblem:
    """Unknowns: the free states, `auxiliary` others, then `axes` parameters.

    Tests: first one that vanishes where two solution curves cross, then the subclass's, then the gaps to the box,
    and last, in a model with shares, what they leave of the whole.
    """

    axes, auxiliary, closes, slack, leeway = 1, 0, True, 0.0, 0.0
    iterations: float | None = None
    keeps_heading = False  # whether `Setting.aim` is the direction of the curve in the plane

    def __init__(self, field: Field, portable: bool = False) -> None:
        self.field, self.portable, self.n = field, portable, field.size
        self.size = self.n + self.auxiliary + self.axes
        self.record_size = 2 * self.n
        # Many states count as their mean, so that a finer grid does not shorten the steps.
        self.share = np.where(np.arange(self.size) < self.n, min(1.0, (4 / self.n) ** 0.5), 1.0)
        self.box_gaps = 2 * (field.full_size + self.axes)
        self.gaps = slice(-self.box_gaps - bool(field.equations.shares), None)

    def residual(self, u: Array, data: Setting) -> Array:
        return self.field.residual(u[: self.n], data.params_at(u[-self.axes :]), data.period)

    def own_tests(self, u: Array, tangent: Array, jacobian: Array, data: Setting) -> tuple[Array, Array, Array]:
        raise NotImplementedError

    def own_hops(self) -> tuple[list[float], list[bool]]:
        raise NotImplementedError

    def jacobian(self, u: Array, data: Setting) -> tuple[Array, Array]:
        return value_and_jacobian(lambda u: self.residual(u, data), u)

    def shown(self, u: Array, data: Setting) -> Array:
        if not (self.field.dependent or self.auxiliary):
            return u
        varied = u[-self.axes :]
        return jnp.concatenate([self.field.expand(u[: self.n], data.params_at(varied)), varied])

    def rest(self, u: Array, data: Setting) -> Array:
        """What the model's shares leave of the whole."""
        states = self.shown(u, data)[: self.field.full_size]
        rest: Array = self.field.equations.rest(states, data.params_at(u[-self.axes :]))
        return rest

    def of_unknowns(self, values: Any, auxiliary: float, xp: Any = jnp) -> Any:
        """From one value per shown coordinate to one per unknown."""
        if not (self.field.dependent or self.auxiliary):
            return values
        filler = xp.full((*values.shape[:-1], self.auxiliary), auxiliary)
        return xp.concatenate([values[..., self.field.free], filler, values[..., -self.axes :]], axis=-1)

    def own_box(self, box: Box, xp: Any = jnp) -> Box:
        """Over the unknowns."""
        return Box(*(self.of_unknowns(part, filler, xp) for part, filler in zip(box, _AUXILIARY)))

    def bounds(self, data: Setting) -> tuple[Array, Array]:
        return self.own_box(data.box)[:2]

    def weights(self, u: Array, data: Setting) -> Any:
        return self.share / self.own_box(data.box).scale(u, jnp)

    def widths(self, data: Setting) -> Any:
        return self.own_box(data.box).width

    def negligible(self, u: Array, residual: Array, jacobian: Array, data: Setting) -> Array:
        """Whether each rate is no more than a change of the states by `BACKWARD_ERROR` local scales would make it.

        That change is measured by a finite shift: beside a logarithm or a pole the slope is huge over no distance.
        """
        n, rates = self.n, jnp.abs(residual[: self.n])
        shift = _SHIFT * (1 + 0.5 * np.cos(np.arange(n) ** 2)) * self.own_box(data.box).scale(u, jnp)[:n]
        shifted = u[:n] + jnp.where(u[:n] + shift <= self.bounds(data)[1][:n], shift, -shift)
        nearby = jnp.abs(self.field.residual(shifted, data.params_at(u[-self.axes :]), data.period))
        # Where the model is undefined after the shift, only a rate that is rounding will do.
        rounding = 1e-12 * jnp.sum(jnp.abs(jacobian[:n] * u[None]), axis=1)
        return jnp.all(rates <= jnp.where(jnp.isfinite(nearby), BACKWARD_ERROR / _SHIFT * nearby, rounding))

    def linearise(self, u: Array, border: Array, data: Setting) -> tuple[Array, Array, Any]:
        residual, jacobian = self.jacobian(u, data)
        weights, bounds = self.weights(u, data), self.bounds(data)
        columns = [jnp.append(-residual, 0.0), np.eye(self.size)[-1]]
        if self.size > WRITTEN_OUT:
            columns.append(jnp.append(np.cos(np.arange(self.size - 1) ** 2) / weights[:-1], 0.0))
        solution, determinant = solve(jnp.concatenate([jacobian, border[None]]), jnp.stack(columns, axis=1))
        change, tangent = (stay_on_faces(solution[:, k], u, residual, bounds, weights) for k in (0, 1))
        # A large determinant spans too many decades to steer by; the least singular value does not.
        singularity = 1 / norm(solution[:, 2] * weights) if self.size > WRITTEN_OUT else norm(tangent * weights)
        return u + change, tangent, (jacobian, determinant * singularity)

    def tests(self, u: Array, tangent: Array, evidence: Any, data: Setting) -> tuple[Array, Array, Array]:
        jacobian, crossing = evidence
        own, noise, record = self.own_tests(u, tangent, jacobian, data)
        shown, box = self.shown(u, data), data.box
        gaps = jnp.concatenate([shown - box.low, box.high - shown])
        touching = jnp.abs(gaps) < 1e-10 * jnp.tile(box.scale(shown, jnp), 2)
        if self.field.equations.shares:
            rest = self.rest(u, data)
            gaps, touching = jnp.append(gaps, rest), jnp.append(touching, jnp.abs(rest) < SHARE_ROUNDING)
        return (
            jnp.concatenate([crossing[None], own, gaps]),
            jnp.concatenate([np.array([False]), noise, touching]),
            record,
        )

    def hops(self) -> tuple[np.ndarray, np.ndarray]:
        widths, terminal = self.own_hops()
        edges = -self.gaps.start
        return np.array([SINGULAR_HOP, *widths] + [HOP] * edges), np.array([False, *terminal] + [True] * edges)

    def widened_hops(self, tests: Array, slopes: Array, stride: Array) -> np.ndarray:
        return self.hops()[0]

    def resolves(self, before: Point, after: Point, crossed: Array) -> bool:
        return True

    def refresh(self, u: Array, tangent: Array, data: Setting, due: Array) -> tuple[Array, Array, Setting, Any]:
        return u, tangent, data, Status.RUNNING

    def changing(self, data: Setting) -> Any:
        return ()
