"""The nodes of an orbit, and where to put them."""

from typing import NamedTuple

import numpy as np

from bifurc.systems.course import Course

CLEARANCE = 0.15  # of the time between two jumps, which a new node keeps from both
BRIEF = 0.02  # of the longest such time: a shorter one gets no node, since it may be about to vanish
MOST_NODES = 64


class Shot(NamedTuple):
    nodes: np.ndarray  # rows of free states
    modes: np.ndarray
    clock: np.ndarray  # at each node, and then at the first again
    parameter: float

    @property
    def span(self) -> float:
        """The period, or for a forced orbit the number of the forcing's."""
        return float(self.clock[-1] - self.clock[0])

    def twice(self) -> "Shot":
        clock = np.append(self.clock[:-1], self.clock + self.span)
        return Shot(np.tile(self.nodes, (2, 1)), np.tile(self.modes, 2), clock, self.parameter)


def shot_along(course: Course, parameter: float, costs: np.ndarray, span: float) -> Shot:
    """With nodes that share out the costs of its steps, at most one to each passage, and that stay clear of jumps."""
    total = np.append(0.0, np.cumsum(costs))
    count = int(np.clip(np.ceil(total[-1]), 1, MOST_NODES))
    edges = np.append(course.clock, course.clock[0] + course.span)
    times = np.interp((np.arange(count) + 0.5) / count * total[-1], total, edges)
    if len(course.jumps):
        begins, lengths = _gaps(course)
        is_long = lengths > BRIEF * lengths.max()
        share = wanted_clearance(course, count)
        begins, lengths = begins[is_long] + share * lengths[is_long], (1 - 2 * share) * lengths[is_long]
        offsets = (times[:, None] - begins - lengths / 2 + course.span / 2) % course.span - course.span / 2
        moves = np.clip(offsets, -lengths / 2, lengths / 2) - offsets
        times += moves[np.arange(count), np.abs(moves).argmin(axis=1)]
        times = np.sort(edges[0] + (times - edges[0]) % course.span)
        times = times[np.diff(times, append=times[0] + course.span) > 1e-6 * course.span]
    return Shot(course.at(times), course.mode[course.place(times)[0]], np.append(times, times[0] + span), parameter)


def wanted_clearance(course: Course, nodes: int) -> float:
    """Less among many nodes, or the passage over a jump could not be as short as the others."""
    return CLEARANCE * min(1.0, 4 * len(course.jumps) / nodes)


def _gaps(course: Course) -> tuple[np.ndarray, np.ndarray]:
    """The time of each jump, and that from it to the next."""
    return course.jumps, np.diff(course.jumps, append=course.jumps[0] + course.span)


def clearance(course: Course, shot: Shot) -> float:
    """The least time from a node to a jump, as a share of that between its two jumps."""
    if not len(course.jumps):
        return 0.5
    begins, lengths = _gaps(course)
    since = (shot.clock[:-1, None] - begins) % course.span
    own = since.argmin(axis=1)
    shares = since.min(axis=1) / lengths[own]
    return float(np.where(lengths[own] > BRIEF / 2 * lengths.max(), np.minimum(shares, 1 - shares), 0.0).min())
