"""What the compiled work for one member of a scan or a census begins and ends with. It all runs under `vmap`."""

import enum

import jax
import jax.numpy as jnp
from jax import Array

from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import newton
from bifurc.numerics.newton import Root, Start
from bifurc.numerics.tolerances import ROUNDING, TOLERANCE
from bifurc.problems.equilibrium import Equilibrium
from bifurc.problems.setting import Setting


class Outcome(enum.IntEnum):
    OK = 0
    STALLED = 1
    TOO_MANY_EVENTS = 2
    NO_START = 3
    BUDGET = 4
    UNDEFINED = 5
    CONTINUUM = 6


def roots_from(problem: Equilibrium, starts: Start, setting: Setting) -> tuple[Root, Array]:
    """The search's results, and whether the model had a value anywhere."""
    roots = jax.vmap(lambda start: newton.search(problem, start, setting))(starts)
    is_zero = jnp.abs(roots.u) < ROUNDING * problem.widths(setting)[None]
    u = jnp.where(is_zero, jnp.clip(0.0, *problem.bounds(setting))[None], roots.u)
    box = setting.box
    inside = jax.vmap(lambda u: box.holds(problem.position(u, setting), TOLERANCE * box.width))(u)
    if problem.field.equations.shares:
        inside &= jax.vmap(lambda u: problem.rest(u, setting))(u) >= -SHARE_ROUNDING
    defined = jnp.any(jnp.isfinite(jnp.sum(roots.residual, axis=1)))
    return roots._replace(u=u, converged=roots.converged & inside), defined
