"""The events that one member of a scan has met."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bifurc.continuation.walk import Point
from bifurc.numerics.arrays import at, first_index, row_at, select, with_row
from bifurc.numerics.tolerances import CLEAR, LOCATED, SAME_POINT
from bifurc.steady_states.problems import event_kinds as kinds


class Event(NamedTuple):
    u: Array
    tangent: Array
    kind: Array
    visits: Array  # a crossing seen from one branch only is still to be switched at


class Events(NamedTuple):
    rows: Event  # one for each that there is room for, and a spare one that takes all others
    length: Array

    @staticmethod
    def none(room: int, size: int) -> "Events":
        points, numbers = jnp.zeros((room + 1, size)), jnp.zeros(room + 1, int)
        return Events(Event(points, points, numbers, numbers), jnp.zeros((), int))

    @property
    def room(self) -> int:
        return len(self.rows.kind) - 1

    @property
    def stored(self) -> Array:
        return jnp.minimum(self.length, self.room)

    def including(self, point: Point, kind: Array, turned: Array, weights: Array) -> tuple["Events", Array]:
        """With an event of this kind, if it is one; and whether it is too near another to be sure of both.

        A crossing absorbs the folds beside it, and is best placed where no branch turns.
        """

        def squared_distance(index: Array) -> Array:
            return jnp.sum(((at(self.rows.u, index) - point.u) * weights) ** 2)

        is_event, is_crossing = kind != kinds.NONE, kinds.is_crossing(kind)
        index = first_index(lambda index: squared_distance(index) < CLEAR**2, 0, self.stored)
        old, has_a_neighbour = row_at(self.rows, index), is_event & (index < self.stored)
        absorbs = is_crossing & (kinds.is_crossing(old.kind) | (old.kind == kinds.FOLD))
        is_absorbed = (kind == kinds.FOLD) & kinds.is_crossing(old.kind)
        repeats = (kind == old.kind) & (squared_distance(index) < LOCATED**2)
        merges = has_a_neighbour & (repeats | ((absorbs | is_absorbed) & (squared_distance(index) < SAME_POINT**2)))

        new = Event(point.u, point.tangent, kind, jnp.asarray(is_crossing, int))
        merged = select(is_crossing & ~turned, new, old)
        merged = merged._replace(kind=jnp.maximum(kind, old.kind), visits=old.visits + is_crossing)
        rows = with_row(self.rows, jnp.where(merges, index, self.stored), select(merges, merged, new))
        return Events(rows, self.length + (is_event & ~merges)), has_a_neighbour & ~merges
