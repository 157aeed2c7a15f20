"""A system's equilibria as expressions in its free states and the varied parameter, and the search on one locus."""

from collections.abc import Sequence

import numpy as np

from bifurc.proofs.enclosures import Formulas
from bifurc.proofs.expressions import Expression, NoEnclosure, lifted, nodes_of, variable
from bifurc.proofs.loci import Locus, with_faces_shown
from bifurc.proofs.reading import results_of
from bifurc.proofs.zeros import Search, Zeros
from bifurc.runtime import budget
from bifurc.systems.system import System

WORK_OF_A_NODE = 100.0


class Problem:
    def __init__(self, system: System) -> None:
        dynamics, setting = system.dynamics, system.setting
        self.dynamics, self.n, self.ledger = dynamics, dynamics.size, budget.Ledger()
        box, own = setting.box, [*dynamics.free, -1]
        self.box, self.units = np.array([box.low, box.high])[:, None, own], box.unit[own]
        ends = self.box[:, 0, :-1].T.tolist()
        self.everywhere = Locus([sorted({c for c in (0, 1, low, high) if low <= c <= high}) for low, high in ends])

        if dynamics.equations.start:
            raise NoEnclosure("a total that follows the parameter")
        x, params = np.array([variable(k) for k in range(self.n)]), setting.params.astype(object)
        params[np.arange(len(params)) == setting.axes[0]] = variable(self.n)
        states, time = dynamics.expand_rows(x, params), dynamics.time_index
        rates = np.array(results_of(dynamics.equations.traced, [states, params[:time], params[time]]))
        residuals = rates[dynamics.free] - dynamics.shift * x
        self.residuals = [with_faces_shown(own, self.everywhere.faces) for own in residuals]
        self.position = [*map(lifted, states), variable(self.n)]
        # None of these is negative in the domain.
        self.sides: list[Expression] = [*(states - box.low[:-1]), *(box.high[:-1] - states)]
        if dynamics.shares:
            self.sides.append(lifted(np.ravel(dynamics.shares.rest(states[None], params[None]))[0]))

    def pay_for(self, expressions: Sequence[Expression]) -> None:
        """For the algebra on these. Intervals are budgeted in each search, which leaves its boxes undecided instead."""
        self.ledger.spent += WORK_OF_A_NODE * len(nodes_of(expressions))
        if self.ledger.spent > 2 * max(budget.PROOF.work, budget.PROOF.usual):
            raise NoEnclosure("formulas so long at this `effort`")

    def zeros(self, locus: Locus, values: np.ndarray | None = None, *conditions: Expression) -> Zeros:
        """Of a locus in the domain: at these values of the parameter, or else anywhere in the window."""
        boxes, unknowns = self.box, [*locus.free, self.n]
        if values is not None:
            boxes, unknowns = boxes.repeat(len(values), axis=1), locus.free
            boxes[:, :, -1] = values
        limits = [locus.on_it(own) for own in (*self.sides, *conditions)]
        found = Search(locus.equations, limits, unknowns, self.units, self.ledger).zeros(boxes)
        return Zeros(*(self._filled(locus, part) for part in found))

    def _filled(self, locus: Locus, boxes: np.ndarray) -> np.ndarray:
        """With bounds for the states that the locus eliminates."""
        if boxes.shape[1] and locus.solved:
            boxes = boxes.copy()
            boxes[:, :, list(locus.solved)] = Formulas(list(locus.solved.values())).over(boxes)[0]
        return boxes

    def positions(self, boxes: np.ndarray) -> np.ndarray:
        """The boxes over all states and the parameter."""
        return Formulas(self.position).over(boxes.clip(self.box[0], self.box[1]))[0]
