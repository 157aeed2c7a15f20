"""A slice across the plane of a large flow, searched with sparse algebra."""

import numpy as np

from bifurc.continuation.curve import DOMAIN, Note
from bifurc.numerics.threads import quiet_and_serial
from bifurc.numerics.tolerances import SAME_POINT
from bifurc.steady_states.curves.seeds import THROUGH, CurveKind, Seed
from bifurc.steady_states.problems.event_kinds import CROSSINGS
from bifurc.steady_states.sparse import remarks
from bifurc.steady_states.sparse.preparation import prepare
from bifurc.steady_states.sparse.rows import Row
from bifurc.steady_states.sparse.search import Search
from bifurc.systems.system import System


class SparseSlice:
    """Along one `axis`, with the other parameter held at a `value`."""

    def __init__(self, plane: System, axis: int, value: float, search: Search) -> None:
        self.plane, self.axis, self.value, self.search = plane, axis, value, search
        self.system, self.found = search.system, search.found

    @staticmethod
    def of(plane: System, axis: int, value: float) -> "SparseSlice | None":
        """None for a model that takes the dense path."""
        name, other = list(plane.windows)[:: 1 - 2 * axis]
        if other in plane.laws or not (
            system := prepare(plane.model.with_params(**{other: value}), {name: plane.windows[name]})
        ):
            return None
        search = Search(system)
        with quiet_and_serial():
            search.everything()
        return SparseSlice(plane, axis, value, search)

    def _position(self, position: np.ndarray) -> np.ndarray:
        """With both parameters."""
        return np.insert(position, len(position) - self.axis, self.value)

    def _seed(self, kind: CurveKind, u: np.ndarray) -> Seed:
        position = self._position(self.system.position(u))
        return Seed(kind, np.append(position[self.plane.dynamics.free], position[-2:]), 1 - self.axis)

    def seeds(self) -> list[Seed]:
        system, points = self.system, self.found.points
        simple = [one for one in points if one.kind in THROUGH and one.modes is not None and len(one.modes) == 1]
        seeds = [self._seed(THROUGH[point.kind], point.u) for point in simple]
        for branch in self.found.traced:
            for row, end in zip((branch.rows[0], branch.rows[-1]), branch.ends):
                gaps = [system.size(point.u - row.u, row.u) for point in points if point.kind in CROSSINGS]
                if end == DOMAIN and min(gaps, default=np.inf) > SAME_POINT:
                    seeds.append(self._seed(CurveKind("domain_edge", self._edge(row)), row.u))
        return seeds

    def _edge(self, row: Row) -> tuple[int, float]:
        """The one on which a branch has ended."""
        system, box = self.system, self.plane.setting.box
        state = int(np.argmax(np.where(row.tangent != 0, system.beyond(row.u), -np.inf)[:-1]))
        is_upper = system.high[state] - row.u[state] < row.u[state] - system.low[state]
        return state, float(box.high[state] if is_upper else box.low[state])

    def states(self) -> list[np.ndarray]:
        """A few rows of all states from each branch."""
        rows = [row for branch in self.found.traced for row in branch.rows[:: len(branch.rows) // 4 + 1]]
        return [self.system.position(row.u)[None, :-1] for row in rows]

    def equilibria_at(self, along: float) -> tuple[int, np.ndarray]:
        """How many there are, and a row of all states beside each stable one."""
        passing = [
            branch.rows[k : k + 2]
            for branch in self.found.traced
            for k in np.flatnonzero(np.diff([row.u[-1] > along for row in branch.rows]))
        ]
        # A bifurcation's own row is not stable.
        stable = [(first if first.stable else last).u for first, last in passing if first.stable or last.stable]
        return len(passing), self.system.position(np.reshape(stable, (-1, self.system.n + 1)))[:, :-1]

    def notes(self) -> list[Note]:
        """Its warnings, and one for bifurcations through which no curve can be traced."""
        notes = [note for note in remarks.on_equilibria(self.search) if not note.quiet]
        for point in self.found.points:
            if point.kind in THROUGH and (point.modes is None or len(point.modes) > 1):
                message = "No curve is traced where several modes turn unstable together."
                notes.append(Note("symmetry", message, self.system.position(point.u)))
        return [note if note.where is None else note._replace(where=self._position(note.where)) for note in notes]
