"""What is traced in a run, so that changing it compiles nothing.

A *position* is all of a model's states followed by the varied parameters, as a user sees a point. The *unknowns* `u`
of a problem leave out the states that conservation laws determine, and may add others.
"""

from types import ModuleType
from typing import Generic, NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from bifurc.numerics.arrays import ArrayT, Scalar


class Box(NamedTuple, Generic[ArrayT]):
    """Where solutions are sought, and the scales there. Each field has one entry for each coordinate of a position."""

    low: ArrayT
    high: ArrayT
    floor: ArrayT  # below this magnitude a coordinate is measured absolutely, above it relatively
    centre: ArrayT  # of the equilibria that are known
    spread: ArrayT  # of those equilibria
    width: ArrayT  # against which a value is negligible: high - low, but less on an open side and more if that is tiny
    unit: ArrayT  # the magnitude that the model's own numbers suggest

    def scale(self, position: Scalar, xp: ModuleType = np) -> ArrayT:
        """The *local scales*: the length over which each coordinate is expected to matter, near this point."""
        local = xp.minimum(xp.abs(position) + self.floor, xp.abs(position - self.centre) + self.spread)
        return xp.minimum(local, xp.maximum(self.high - self.low, self.width))

    def holds(self, position: ArrayT, slack: Scalar = 0.0) -> ArrayT:
        """For each position along the leading axes, whether it is in the box or within `slack` of it."""
        inside = (position >= self.low - slack) & (position <= self.high + slack)
        return cast(ArrayT, inside.all(axis=-1))


IDLE = -1  # in place of the index of a varied parameter, where a problem has more axes than are in use


class Setting(NamedTuple, Generic[ArrayT]):
    params: ArrayT  # the vector that `Dynamics` describes
    axes: ArrayT  # where the varied parameters sit in `params`
    box: Box
    typical: ArrayT  # the size of each rate away from equilibrium
    period: ArrayT  # of the orbits sought, for a map
    heading: ArrayT  # of a curve in the plane of two parameters: a unit vector, in shares of their windows
    edge: ArrayT  # of the domain, for an `EdgeCurve`: the state's index, and its value there

    def params_at(self, varied: ArrayT, xp: ModuleType = jnp) -> ArrayT:
        """The parameter vector with these values of the varied ones, which lie along the last axis."""
        params = self.params
        for k in range(len(self.axes)):
            params = xp.where(np.arange(self.params.shape[-1]) == self.axes[k], varied[..., k, None], params)
        return params

    def drift(self, rates: ArrayT | np.ndarray) -> ArrayT:
        """Of the parameter vector, where the varied ones change at these rates."""
        return self._replace(params=np.zeros(self.params.shape)).params_at(rates)  # type: ignore[arg-type]
