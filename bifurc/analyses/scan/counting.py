"""One member of a census."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bifurc.analyses.scan.members import Outcome, roots_from
from bifurc.analyses.scan.seeds import Seeds
from bifurc.numerics import staged
from bifurc.numerics.arrays import at
from bifurc.numerics.tolerances import ROUNDING
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.systems.setting import Setting

MOST_SINGULAR = 3  # roots; more are samples of a continuum
STARTS_PER_ROOT = 4  # with fewer, some roots were probably missed


class _Tally(NamedTuple):
    counts: Array  # of the stable equilibria and the singular ones
    least_growth: Array
    leading: Array  # the real and imaginary part of the eigenvalue that has it


def count_equilibria(problem: Equilibrium, params: Array, seeds: Seeds, setting: Setting) -> tuple[Array, ...]:
    """The numbers of equilibria and of stable ones, the leading eigenvalue of the most stable, and the `Outcome`."""
    setting, starts = setting._replace(params=params), len(seeds.starts.u)
    roots = roots_from(problem, seeds, starts, setting)
    width, dynamics = problem.widths(setting), problem.dynamics

    def count(index: Array, tally: _Tally) -> _Tally:
        real, imaginary = problem.fresh_spectrum(at(roots.u, index), setting)
        rates, noise = dynamics.growth(real, imaginary)
        sizes = jnp.abs(real) + jnp.abs(imaginary)
        singular = jnp.min(sizes) <= ROUNDING * jnp.minimum(jnp.max(sizes), jnp.max(setting.typical / width[:-1]))
        stable = jnp.all(rates < -noise) & ~singular
        first = jnp.argmax(rates)
        leading = jnp.stack([at(real, first) + dynamics.shift, jnp.abs(at(imaginary, first))])
        return _Tally(
            tally.counts + jnp.stack([stable, singular]),
            jnp.minimum(tally.least_growth, jnp.max(rates)),
            jnp.where(jnp.max(rates) < tally.least_growth, leading, tally.leading),
        )

    blank = _Tally(jnp.zeros(2, int), jnp.full((), jnp.inf), jnp.full(2, jnp.nan))
    tally = staged.fori_loop(0, roots.length, count, blank)
    outcome = jnp.where(roots.length > starts // STARTS_PER_ROOT, Outcome.BUDGET, Outcome.OK)
    outcome = jnp.where(tally.counts[1] > MOST_SINGULAR, Outcome.CONTINUUM, outcome)
    outcome = jnp.where(roots.defined, outcome, Outcome.UNDEFINED)
    return jnp.stack([roots.length, tally.counts[0]]), tally.leading, outcome
