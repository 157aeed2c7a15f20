"""The columns of a diagram's points, for the points of many members."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bifurc.analyses.scan.grid import Members
from bifurc.analyses.scan.roles import Roles, at_once
from bifurc.results import lazy, roles
from bifurc.results.schema import Schema, Variables
from bifurc.steady_states import outputs
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.problems.extended import OSCILLATIONS
from bifurc.systems.system import System

WITH_CRITICALITY = (*OSCILLATIONS, "pitchfork", "period_doubling")


class Points:
    """Each member has as many slots. A slot holds a position, which may be NaN, and the number of a kind."""

    def __init__(
        self, system: System, members: Members, kinds: Sequence[str], numbers: np.ndarray, positions: np.ndarray
    ) -> None:
        self.system, self.members, self.kinds = system, members, kinds
        self.numbers, self.positions, self.shape = numbers, positions, positions.shape[:-1]

    def _examined(self, wanted: Sequence[str]) -> Iterator[tuple[tuple[np.ndarray, ...], Roles]]:
        is_filled, most = np.isfinite(self.positions[..., -1]), at_once(self.system)
        for kind in (kind for kind in self.kinds if kind in wanted):
            slots = np.flatnonzero(is_filled & (self.numbers == self.kinds.index(kind)))
            for part in (slots[first : first + most] for first in range(0, len(slots), most)):
                places = np.unravel_index(part, self.shape)
                params = self.members.params(self.system, part // (is_filled.size // self.members.count))
                yield places, Roles(self.system, kind, self.positions[places], params)

    def _filled(self, read: Callable[[Roles], object], kinds: Sequence[str], empty: np.ndarray) -> np.ndarray:
        column = np.full((*self.shape, *empty.shape), empty)
        for places, examined in self._examined(kinds):
            column[places] = read(examined)
        return column

    def _named_invaders(self, examined: Roles) -> np.ndarray:
        patterns, number = np.unique(examined.invaders(), axis=0, return_inverse=True)
        labels = self.system.dynamics.equations.states.labels()
        return np.array([roles.named(labels, pattern) for pattern in patterns], object)[number.ravel()]

    def columns(self, names: Schema, dims: tuple[str, ...]) -> Variables:
        """A normal form can take longer than the search for its point, so each is computed only if it is read."""
        model, no_word = self.system.model, np.array("", object)
        readers = {
            "observable": (Roles.observable, self.kinds, np.array(False)),
            "criticality": (Roles.criticality, WITH_CRITICALITY, no_word),
            "invader": (self._named_invaders, CROSSINGS, no_word),
        }
        found: Variables = {
            names.name(name): (dims, lazy.column(functools.partial(self._filled, *how), self.shape, how[2].dtype.type))
            for name, how in readers.items()
        }
        every = functools.cache(lambda: self._filled(Roles.outputs, self.kinds, np.full(len(model.outputs), np.nan)))

        def output(name: str) -> np.ndarray:
            return every()[..., model.outputs.index(name)]

        for name, own in zip(outputs.names(model), names.outputs):
            found[own] = (dims, lazy.column(functools.partial(output, name), self.shape, float))
        return found
