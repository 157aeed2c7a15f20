"""What the rows of a walk show of a crossing: where to try a defining system, and the name if none can be solved."""

import numpy as np

from bifurc.orbits.collocation import cycle_tests
from bifurc.orbits.collocation.cycle_tests import SMALL_GROWTH, WIDEST_EVENT_STEP
from bifurc.orbits.distance import distance
from bifurc.orbits.orbit import Row


def places(row: Row) -> list[tuple[complex, np.ndarray]]:
    """The places on the upper half of the unit circle at which multipliers crossed, each with a flag for its own."""
    crossed = _crossed_multipliers(row)
    if crossed.sum() == 1:  # a lone multiplier is real, whatever angle was interpolated for it
        return [(-1.0 if row.crossed[cycle_tests.FLIPS] else 1.0, crossed)]
    slack = 10 * np.minimum(row.errors, SMALL_GROWTH)  # rounding splits a double multiplier by about its error
    angles = np.abs(row.angles)
    angles = np.where(angles < slack, 0.0, np.where(angles > np.pi - slack, np.pi, angles))
    found, left = [], crossed.copy()
    while left.any():
        angle = angles[np.argmax(left)]
        members = left & (np.abs(angles - angle) < slack)
        found.append((np.exp(1j * angle) if 0 < angle < np.pi else float(np.cos(angle)), members))
        left &= ~members
    return found


def parting_place(row: Row) -> float | None:
    """-1 or +1, if a pair of multipliers has met there on the unit circle and parted along the real axis.

    That is how an orbit turns unstable where there is no friction.
    """
    sizes = row.sizes[np.argsort(np.abs(row.sizes))[:2]]
    if len(sizes) < 2 or abs(sizes.sum()) > row.errors.max() or abs(sizes[0]) > 10 * SMALL_GROWTH:
        return None
    return -1.0 if row.crossed[cycle_tests.FLIPS] else 1.0 if row.crossed[cycle_tests.ONES] else None


def by_the_row_alone(row: Row, twist: complex, count: int) -> str:
    """The name of a crossing whose defining system is singular, as it is where several multipliers cross together."""
    if twist != 1:
        return "neimark_sacker" if twist.imag else "period_doubling"
    # By Cramer's rule, a family that goes straight on through a multiplier of one has met another.
    if row.crossed[cycle_tests.TURN] or row.turn == 0:
        return "cycle_fold" if count == 1 else "unclassified"
    return "cycle_branch_point" if count > 1 else "unclassified"


def is_beside_a_turn(row: Row, rows: list[Row], unit: np.ndarray) -> bool:
    """Whether a lone multiplier clearly passes one at this row, and the family turns within an event step of it.

    The two are measured apart, so at a fold the error of the mesh can put them on neighbouring rows.
    """
    crossed = _crossed_multipliers(row)
    if crossed.sum() != 1 or row.crossed[cycle_tests.FLIPS] or not are_on_the_circle(row, crossed):
        return False
    index = next(k for k, other in enumerate(rows) if other is row)
    turns = [
        other for other in rows[max(index - 1, 0) : index + 2] if other.crossed[cycle_tests.TURN] and not other.special
    ]
    return len(turns) == 1 and distance(row.orbit, turns[0].orbit, unit) < WIDEST_EVENT_STEP


def _crossed_multipliers(row: Row) -> np.ndarray:
    return row.crossed[cycle_tests.MULTIPLIERS : cycle_tests.MULTIPLIERS + len(row.sizes)]


def are_on_the_circle(row: Row, members: np.ndarray) -> bool:
    return bool((np.abs(row.sizes) + row.errors)[members].max() < SMALL_GROWTH)


def is_only_error(row: Row, members: np.ndarray) -> bool:
    """Whether these multipliers of a cycle that is unstable anyway are known too roughly to have shown a crossing."""
    return bool(row.errors[members].min() > 10 * SMALL_GROWTH and (row.sizes > row.errors)[~members].any())
