"""What the compiled work for one member of a scan or a census begins and ends with."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bifurc.analyses.scan.folds import towards_a_fold
from bifurc.analyses.scan.seeds import Seeds
from bifurc.model.equations import SHARE_ROUNDING
from bifurc.numerics import newton, staged
from bifurc.numerics.arrays import at, first_index, row_at, with_row
from bifurc.numerics.tolerances import LOCATED, ROUNDING, SOLVED, TOLERANCE
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.systems.setting import Setting


class Outcome(enum.IntEnum):
    OK = 0
    STALLED = 1
    TOO_MANY_EVENTS = 2
    NO_START = 3
    BUDGET = 4
    UNDEFINED = 5
    CONTINUUM = 6
    DOUBTFUL = 7
    INTERRUPTED = 8
    TOO_MANY_ROOTS = 9


class Roots(NamedTuple):
    """The distinct equilibria that a member's starts lead to, in the order of the starts."""

    u: Array  # a row for each that there is room for
    tangent: Array
    only_checks: Array  # whether it came from a start that only checks
    length: Array  # which is the number of rows if the room ran out
    checks_from: Array  # the first of those
    on_slices: Array  # how many are on each
    smallest: Array  # size of each coordinate of a position, where it is not zero
    largest: Array
    defined: Array  # whether the model had a value anywhere


def roots_from(problem: Equilibrium, seeds: Seeds, room: int, setting: Setting, seek_folds: bool = False) -> Roots:
    """One start after another, so that the memory needed does not grow with their number.

    With `seek_folds`, those of the checking starts that are on no slice go towards a fold first.
    """
    box, width = setting.box, problem.widths(setting)

    def add(index: Array, carry: tuple[Roots, Array, Array]) -> tuple[Roots, Array, Array]:
        roots, last_value, slice_begins = carry
        start = row_at(seeds.starts, index)
        only_checks = index >= seeds.checks_from
        guess = start.u
        if seek_folds:
            guess = staged.cond(
                only_checks & start.nearest, lambda u: towards_a_fold(problem, u, setting), lambda u: u, guess
            )
        root = newton.search(problem, start._replace(u=guess), setting)
        u = jnp.where(jnp.abs(root.u) < ROUNDING * width, jnp.clip(0.0, *problem.bounds(setting)), root.u)
        position = problem.position(u, setting)
        is_new = root.converged & box.holds(position, TOLERANCE * box.width)
        if problem.dynamics.shares:
            is_new &= problem.rest(u, setting) >= -SHARE_ROUNDING

        def is_a_copy(earlier: Array) -> Array:
            return jnp.all(jnp.abs(at(roots.u, earlier) - u) <= LOCATED * jnp.abs(u) + SOLVED * width)

        slice_begins = jnp.where(start.u[-1] == last_value, slice_begins, roots.length)
        is_new &= first_index(is_a_copy, slice_begins, roots.length) == roots.length
        is_present = is_new & (jnp.abs(position) > SOLVED * box.width)
        length = jnp.minimum(roots.length + is_new, room + 1)
        roots = Roots(
            *with_row(roots[:3], roots.length, (u, root.tangent, only_checks)),
            length=length,
            checks_from=jnp.where(only_checks, roots.checks_from, length),
            on_slices=jnp.maximum(roots.on_slices, (seeds.slices == start.u[-1]) * (length - slice_begins)),
            smallest=jnp.minimum(roots.smallest, jnp.where(is_present, jnp.abs(position), jnp.inf)),
            largest=jnp.maximum(roots.largest, jnp.where(is_present, jnp.abs(position), 0.0)),
            defined=roots.defined | jnp.isfinite(jnp.sum(root.residual)),
        )
        return roots, start.u[-1], slice_begins

    rows, zero, sizes = jnp.zeros((room + 1, problem.size)), jnp.zeros((), int), jnp.zeros(len(box.low))
    flags, counts = jnp.zeros(room + 1, bool), jnp.zeros(len(seeds.slices), int)
    blank = Roots(rows, rows, flags, zero, zero, counts, sizes + jnp.inf, sizes, jnp.array(False))
    return staged.fori_loop(0, len(seeds.starts.u), add, (blank, jnp.full((), jnp.nan), zero))[0]
