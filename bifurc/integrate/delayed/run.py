"""The host's handle on one run: it hands the kernel as much of the past as the delays reach."""

import functools
from typing import NamedTuple

import numpy as np

from bifurc.integrate.delayed import steps
from bifurc.integrate.delayed.field import Field
from bifurc.integrate.delayed.steps import Terms, Trail
from bifurc.integrate.fate import Fate
from bifurc.integrate.history import History
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.polynomials import DEGREE, NODES
from bifurc.numerics.tolerances import HUGE, NEARBY
from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.kernels import Kernel

LEAST_ROOM, MORE_ROOM, MOST_NUMBERS = 1024, 8, 2**25  # pieces in one call; the past may take half of them
NO_STOPS = np.full((1, 2), HUGE**2)


def plain_terms(params: np.ndarray, logs: np.ndarray, unit: np.ndarray, tolerance: float) -> Terms:
    """Of a run in which nothing but the states changes, and nothing bounds them."""
    zero = np.zeros(len(logs))
    return Terms(
        params=params,
        motion=0 * params,
        logs=logs,
        unit=unit,
        relative=zero,
        tolerance=np.asarray(float(tolerance)),
        twin_accuracy=np.asarray(NEARBY),
        absent=zero > 0,
        lowest=zero - np.inf,
        floor=zero,
        low=zero - np.inf,
        high=zero + np.inf,
        stops=NO_STOPS,
        longest=np.asarray(HUGE),
    )


class Run(NamedTuple):
    """Where a run has got to. It never changes, so a run can be taken up twice."""

    past: History
    tangents: np.ndarray  # (pieces, DEGREE + 1, tangents, states)
    z: np.ndarray  # (copies, states), as in a `Trail`
    dt: float = 0.0
    fate: Fate = Fate.UNRESOLVED

    @staticmethod
    def after(past: History, z: np.ndarray | None = None) -> "Run":
        """With no tangents. The coordinates `z` may differ from the end of the past."""
        z = past.nodes[-1, -1] if z is None else z
        return Run(past, np.zeros((*past.nodes.shape[:2], 0, len(z))), z[None])

    def with_tangents(self, count: int, sizes: np.ndarray, span: float) -> "Run":
        """Waves of these sizes in each coordinate."""
        past, n = self.past, len(sizes)
        ages = np.minimum((past.times[-1] - past.times[:-1, None] - np.diff(past.times)[:, None] * NODES), span)
        phases = np.pi * (ages / (span + 1 / HUGE))[:, :, None, None] * np.arange(count)[:, None]
        tangents = sizes * np.cos(phases + generic_vector(count * n + 2)[2:].reshape(count, n))
        return self._replace(tangents=tangents, z=np.vstack([self.z[:1], tangents[-1, -1]]))

    @property
    def time(self) -> float:
        return float(self.past.times[-1])

    def moved(self, shift: np.ndarray) -> "Run":
        """With its whole past moved by so much."""
        past = self.past._replace(nodes=self.past.nodes + shift)
        return self._replace(past=past, z=np.vstack([self.z[0] + shift, self.z[1:]]), fate=Fate.UNRESOLVED)


class Stretch(NamedTuple):
    """Some steps of a run."""

    run: Run  # after them
    whole: History  # with as much before them as the delays reach
    first: int  # of its pieces that is new
    growth: np.ndarray  # for each new piece and tangent

    @property
    def new(self) -> History:
        return History(self.whole.times[self.first :], self.whole.nodes[self.first :], self.whole.logs)


class Runner:
    def __init__(self, owner: Owner, field: Field) -> None:
        self._kernel = owner.once(Runner, lambda: Kernel(owner, functools.partial(steps.advance, field)))

    def _trail(self, run: Run) -> Trail | None:
        """None if the past holds too many steps."""
        count, room, shape = len(run.past.nodes), LEAST_ROOM, (DEGREE + 1, *run.z.shape)
        while room < 2 * count:
            room *= MORE_ROOM
        if room > LEAST_ROOM and room * np.prod(shape) > MOST_NUMBERS:
            return None
        times, nodes = np.zeros(room + 1), np.zeros((room, *shape))
        times[: count + 1], nodes[:count, :, 0], nodes[:count, :, 1:] = run.past.times, run.past.nodes, run.tangents
        scalars = np.asarray(float(run.dt)), np.asarray(int(Fate.UNRESOLVED))
        return Trail(times, nodes, np.zeros((room, len(run.z) - 1)), np.asarray(count), run.z, *scalars)

    def prepare(self, run: Run, terms: Terms) -> None:
        """Start compiling in the background."""
        self._kernel.prepare(terms, self._trail(run), np.asarray(0))

    def advance(self, run: Run, terms: Terms, most: int, span: float) -> Stretch:
        """Up to so many steps, as far as one call goes. `span` is the longest delay."""
        first, trail = len(run.past.nodes), self._trail(run)
        if trail is None or run.fate != Fate.UNRESOLVED:
            fate = Fate.UNDEFINED if trail is None else run.fate
            return Stretch(run._replace(fate=fate), run.past, first, np.zeros((0, len(run.z) - 1)))
        trail = self._kernel(terms, trail, np.asarray(min(first + most, len(trail.nodes))))
        count = int(trail.length)
        whole = History(trail.times[: count + 1].copy(), trail.nodes[:count, :, 0].copy(), run.past.logs)
        tangents = trail.nodes[whole.first_needed(span) : count, :, 1:].copy()
        later = Run(whole.last(span), tangents, trail.z.copy(), float(trail.dt), Fate(int(trail.fate)))
        return Stretch(later, whole, first, trail.growth[first:count].copy())

    def advance_by(self, run: Run, terms: Terms, count: int, span: float) -> Stretch:
        """So many steps, unless the run meets its fate. Its clock is set back to zero first."""
        parts = [self.advance(run._replace(past=run.past.ending_at(0.0)), terms, count, span)]
        while (count := count - len(parts[-1].growth)) and parts[-1].run.fate == Fate.UNRESOLVED:
            parts.append(self.advance(parts[-1].run, terms, count, span))
        whole = History.joined([parts[0].whole, *(part.new for part in parts[1:])])
        return Stretch(parts[-1].run, whole, parts[0].first, np.concatenate([part.growth for part in parts]))
