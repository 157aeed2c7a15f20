"""The basins of a diagram's attractors along its window: their sizes, and how near their edges come."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bifurc.integrate.batch.legs import BLOCKS
from bifurc.integrate.fate import IRREGULAR, Fate
from bifurc.integrate.logarithms import from_logs
from bifurc.limit_sets.batch.choice import batch_for
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.batch.settling import ESCAPED, UNRESOLVED, Patience, settle
from bifurc.limit_sets.inventory import LEAST_STEPS
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY
from bifurc.orbits import outlines
from bifurc.runtime import progress, supervision
from bifurc.systems.box import given_domain
from bifurc.systems.space import Space, is_possible, possible_starts
from bifurc.systems.system import System

LONG_RUNS, EXPOSURE, STEPS_FOR_LONG_RUNS = 4, 32e3, 300e3  # the diagram has shown that its chaos lasts
RECOGNISED = 0.25  # of the extent: the diagram's outlines are interpolated, and those of chaos are rough
TRACED_STEPS = 256  # from each of a group's states, which outline an attractor that moves
# The search for the nearest threshold tries, in each round, these shares of the way to the nearest known start of
# another fate, and directions that are turned from it by about these angles.
ROUNDS = 6
SHORTENINGS = 1 - 0.5 ** np.arange(1, 11)
TURNS = np.repeat([1.0, 0.5, 0.25, 0.12], 3)


class Known(NamedTuple):
    """An attractor of the diagram, at one value of the parameter."""

    number: int
    kind: str
    extremes: np.ndarray  # (2, all states)
    state: np.ndarray  # all states, on it or beside it


class Basins(NamedTuple):
    """At one value of the parameter."""

    starts: np.ndarray  # rows of free states
    reached: np.ndarray  # for each, the number of an attractor, `ESCAPED` or `UNRESOLVED`
    distances: dict[int, float]  # by attractor, to the nearest start that ends elsewhere


class _Edge:
    """The search for the threshold that is nearest to one attractor."""

    def __init__(self, place: int, number: int, cloud: np.ndarray) -> None:
        self.place, self.number, self.cloud = place, number, cloud
        self.distance, self.anchor, self.foreign = np.inf, cloud[0], cloud[0]

    def consider(self, starts: np.ndarray, reached: np.ndarray) -> None:
        foreign = starts[(reached != self.number) & (reached != UNRESOLVED)]
        gaps = np.linalg.norm(foreign[:, None] - self.cloud, axis=2)
        if gaps.min(initial=np.inf) < self.distance:
            row, point = np.unravel_index(np.argmin(gaps), gaps.shape)
            self.distance, self.anchor, self.foreign = float(gaps.min()), self.cloud[point], foreign[row]

    def candidates(self, rng: np.random.Generator) -> np.ndarray:
        """Starts that are a little nearer than the nearest so far."""
        ray = self.foreign - self.anchor
        offsets = SHORTENINGS[:, None] * ray
        if len(ray) > 1:
            turned = ray / self.distance + TURNS[:, None] * rng.normal(size=(len(TURNS), len(ray))) / np.sqrt(len(ray))
            lengths = self.distance * (1 - TURNS**2 / 8) / np.linalg.norm(turned, axis=1)
            offsets = np.vstack([offsets, lengths[:, None] * turned])
        return self.anchor + offsets


class BasinSearch:
    def __init__(self, system: System, values: np.ndarray, known: Sequence[Sequence[Known]]) -> None:
        self.system, self.dynamics, self.known, self.space = system, system.dynamics, known, Space.of(system)
        self.params = system.setting.params_at(values[:, None], np)
        self._groups: list[dict[int, Group]] = [{} for _ in values]  # by attractor

    def run(self, count: int, rng: np.random.Generator) -> list[Basins]:
        starts = [possible_starts(self.dynamics, self.space, params, count, rng) for params in self.params]
        # An attractor whose basin no start hits is still a threshold's other side.
        own = [
            np.reshape([one.state[self.dynamics.free] for one in known], (-1, self.dynamics.size))
            for known in self.known
        ]
        tried = list(map(np.vstack, zip(starts, own)))
        reached, edges = self._reach(tried), self._edges()
        for edge in edges:
            edge.consider(tried[edge.place], reached[edge.place])
        for done in range(ROUNDS):
            if supervision.stopped():
                break
            progress.report(f"thresholds, round {done + 1} of {ROUNDS}")
            self._approach([edge for edge in edges if 0 < edge.distance < np.inf], rng)
        return [
            Basins(own, reached[k][: len(own)], {edge.number: edge.distance for edge in edges if edge.place == k})
            for k, own in enumerate(starts)
        ]

    def _approach(self, edges: list[_Edge], rng: np.random.Generator) -> None:
        tried, inset = [np.empty((0, self.dynamics.size)) for _ in self.params], LOCATED * self.space.width
        for edge in edges:
            # Just inside the domain, since a population that starts on its edge never leaves it.
            starts = np.clip(edge.candidates(rng), self.space.low + inset, self.space.high - inset)
            possible = is_possible(self.dynamics, self.space, starts, self.params[edge.place])
            tried[edge.place] = np.vstack([tried[edge.place], starts[possible]])
        reached = self._reach(tried)
        for edge in edges:
            edge.consider(tried[edge.place], reached[edge.place])

    def _reach(self, starts: list[np.ndarray]) -> list[np.ndarray]:
        """For the starts at each value, the attractors that they reach."""
        patience, reached = Patience(LONG_RUNS, EXPOSURE, STEPS_FOR_LONG_RUNS + LEAST_STEPS * max(map(len, starts))), []
        for place, settled in enumerate(settle(self.dynamics, self.space, self.params, starts, patience).members):
            numbers = settled.labels.copy()
            for label, group in enumerate(settled.groups):
                number = numbers[settled.labels == label] = self._identify(group, self.known[place])
                self._groups[place].setdefault(number, group)
            reached.append(numbers)
        return reached

    def _identify(self, group: Group, known: Sequence[Known]) -> int:
        extremes, given = group.extremes(self.dynamics), given_domain(self.system.model)
        width = self.system.setting.box.width[:-1]
        scale = np.abs(extremes).max(axis=0) + NEARBY * width
        alike = [one for one in known if (one.kind in (kind.label for kind in IRREGULAR)) == (group.kind in IRREGULAR)]
        gaps = [float(outlines.gap(extremes, one.extremes, outlines.ALIKE * scale)) for one in alike]
        if min(gaps, default=np.inf) < RECOGNISED:
            return alike[int(np.argmin(gaps))].number
        is_outside = ((extremes[0] < given.low - CLEAR * width) | (extremes[1] > given.high + CLEAR * width)).any()
        return ESCAPED if is_outside else UNRESOLVED

    def _edges(self) -> list[_Edge]:
        found = [(place, number, group) for place, own in enumerate(self._groups) for number, group in own.items()]
        if self.dynamics.looks_back:  # the starts are constant histories, of which none lies near a cycle's
            found = [own for own in found if own[2].kind == Fate.EQUILIBRIUM]
        return [_Edge(place, number, self._cloud(place, group)) for place, number, group in found if number >= 0]

    def _cloud(self, place: int, group: Group) -> np.ndarray:
        """Rows of free states all over an attractor."""
        if group.kind == Fate.EQUILIBRIUM:
            return group.states[-1:]
        batch = batch_for(self.dynamics)(self.dynamics, self.space, self.params[place], group.states[:BLOCKS])
        legs = [batch.advance(np.arange(BLOCKS), BLOCKS).samples.z for _ in range(TRACED_STEPS // BLOCKS)]
        return from_logs(np.hstack(legs), batch.frames.logs[:, None], np).reshape(-1, self.dynamics.size)
