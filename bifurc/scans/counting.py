"""One member of a census."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bifurc.numerics.arrays import at
from bifurc.numerics.linalg import eigenvalues
from bifurc.numerics.newton import Start
from bifurc.numerics.tolerances import LOCATED, ROUNDING, SOLVED
from bifurc.problems.equilibrium import Equilibrium, growth
from bifurc.problems.setting import Setting
from bifurc.scans.members import Outcome, roots_from

MOST_SINGULAR = 3  # roots; more are samples of a continuum
STARTS_PER_ROOT = 4  # with fewer, some roots were probably missed


class _Tally(NamedTuple):
    uncounted: Array  # for each root
    counts: Array  # of all equilibria, the stable ones and the singular ones
    least_growth: Array
    leading: Array  # the real and imaginary part of the eigenvalue that has it


def count_equilibria(problem: Equilibrium, params: Array, starts: Start, setting: Setting) -> tuple[Array, ...]:
    """The numbers of equilibria and of stable ones, the leading eigenvalue of the most stable, and the `Outcome`."""
    setting = setting._replace(params=params)
    roots, defined = roots_from(problem, starts, setting)
    width, discrete = problem.widths(setting), problem.field.discrete

    def count_next(tally: _Tally) -> _Tally:
        index = jnp.argmax(tally.uncounted)
        u = at(roots.u, index)
        real, imaginary = eigenvalues(at(roots.jacobian, index)[:, :-1], problem.portable)
        rates, noise = growth(real, imaginary, discrete)
        sizes = jnp.abs(real) + jnp.abs(imaginary)
        singular = jnp.min(sizes) <= ROUNDING * jnp.minimum(jnp.max(sizes), jnp.max(setting.typical / width[:-1]))
        stable = jnp.all(rates < -noise) & ~singular
        copies = jnp.all(jnp.abs(roots.u - u[None]) <= (LOCATED * jnp.abs(u) + SOLVED * width)[None], axis=1)
        first = jnp.argmax(rates)
        leading = jnp.stack([at(real, first) + discrete, jnp.abs(at(imaginary, first))])
        return _Tally(
            tally.uncounted & ~copies,
            tally.counts + jnp.stack([True, stable, singular]),
            jnp.minimum(tally.least_growth, jnp.max(rates)),
            jnp.where(jnp.max(rates) < tally.least_growth, leading, tally.leading),
        )

    blank = _Tally(roots.converged, jnp.zeros(3, int), jnp.full((), jnp.inf), jnp.full(2, jnp.nan))
    tally = lax.while_loop(lambda tally: jnp.any(tally.uncounted), count_next, blank)
    outcome = jnp.where(tally.counts[0] > len(roots.u) // STARTS_PER_ROOT, Outcome.BUDGET, Outcome.OK)
    outcome = jnp.where(tally.counts[2] > MOST_SINGULAR, Outcome.CONTINUUM, outcome)
    return tally.counts[:2], tally.leading, jnp.where(defined, outcome, Outcome.UNDEFINED)
