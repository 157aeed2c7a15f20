"""A diagram's tables together with solvers for its model, for questions that the tables alone cannot answer."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from bifurc.analyses.diagram.tipping import later_states
from bifurc.analyses.preparation import prepare
from bifurc.api.tables import constants
from bifurc.api.tables.branches import branches_at
from bifurc.api.tables.cycles import cycle_table, stored_cycles
from bifurc.api.tables.header import schema_of
from bifurc.integrate.fate import Fate
from bifurc.model.model import Interval, Model
from bifurc.orbits import entries
from bifurc.results import schema
from bifurc.steady_states import outputs, search
from bifurc.steady_states.algebra import solver_for, sparse_system
from bifurc.systems.box import region_of
from bifurc.systems.dynamics import OrbitProblem

if TYPE_CHECKING:
    from bifurc.steady_states.sparse.solver import SparseSolver
    from bifurc.steady_states.sparse.system import LargeSystem

STEPS_WORTH = 20  # compiled steps, of which one with sparse algebra takes the place in a budget
SAMPLED_ROWS = 50  # from which the local scales are fitted


class LiveDiagram:
    """It is made from the tables alone, so a loaded diagram answers as a new one does."""

    def __init__(
        self,
        model: Model,
        window: dict[str, Interval],
        domain: dict[str, Interval],
        tables: Mapping[str, xr.Dataset],
        sparse: bool,
    ) -> None:
        self.branches, self.cycles, self.points = tables["branches"], tables["cycles"], tables["points"]
        self.irregular, self.parameter = tables["irregular"], next(iter(window))
        system = sparse_system(model, window) if sparse else prepare(model, window)
        if system is None:
            raise ValueError("This model has lost the initial values that fixed its totals. Give them with with_init.")
        self.system = system = system.reaching(region_of(model, domain))
        self.names, states = schema_of(system, outputs.names(model)), schema.states_of(self.branches)
        self.solver = solver_for(system, states[:: max(1, len(states) // SAMPLED_ROWS)])
        if not system.dynamics.has_equilibria or system.dynamics.orbit_problem == OrbitProblem.PASSAGES:
            extremes = [schema.states_of(self.cycles, suffix=suffix) for suffix in ("_min", "_max")]
            self.solver = search.fitted_to_motion(self.solver, np.vstack([states, *extremes]))

    def motion_from(self, u: np.ndarray, steps: int) -> tuple[np.ndarray, Fate]:
        """A `tipping.Mover`."""
        if not self.system.is_sparse:
            return later_states(self.system, self.solver, u, steps)
        from bifurc.steady_states.sparse import runs

        motion = runs.run_from(self._large, self._large.unknowns(u), steps // STEPS_WORTH)
        return motion.states * self._large.units[:-1], motion.fate

    @property
    def _large(self) -> "LargeSystem":
        return cast("SparseSolver", self.solver).large

    def at(self, value: float) -> xr.Dataset:
        special = self.points[self.parameter].values
        if not self.system.dynamics.has_equilibria:
            stored = constants.stored_constants(self.system, self.solver, self.branches)
            solved = entries.solved_at(self.system, self.solver, stored, special, value)
            return constants.constant_table(self.names, self.system, self.solver, solved)
        return branches_at(self.names, self.system.model, self.solver, self.branches, special, value)

    def cycles_at(self, value: float) -> xr.Dataset:
        stored, special = stored_cycles(self.system, self.cycles), self.points[self.parameter].values
        if self.system.is_sparse:
            from bifurc.orbits.sparse import families

            solved = families.solved_at(self._large, stored, value)
        else:
            solved = entries.solved_at(self.system, self.solver, stored, special, value)
        return cycle_table(self.names, self.system, stored.multipliers.shape[1], solved)
