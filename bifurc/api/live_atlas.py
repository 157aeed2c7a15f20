"""An atlas's tables together with solvers for its model, for questions that the tables alone cannot answer."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.analyses.atlas.at_value import at_value
from bifurc.analyses.preparation import prepare
from bifurc.api.live import SAMPLED_ROWS
from bifurc.api.tables.atlas import stored_curves
from bifurc.api.tables.header import schema_of
from bifurc.model.model import Interval, Model
from bifurc.results import schema
from bifurc.steady_states import search
from bifurc.steady_states.curves import points as naming
from bifurc.steady_states.curves.seeds import HOPFS, problem_for
from bifurc.steady_states.solver import Solver
from bifurc.systems.box import region_of


class LiveAtlas:
    """It is made from the tables alone, so a loaded atlas answers as a new one does."""

    def __init__(
        self, model: Model, window: dict[str, Interval], domain: dict[str, Interval], tables: Mapping[str, xr.Dataset]
    ) -> None:
        self.curves, orbits = tables["curves"], tables.get("orbits")
        system = prepare(model, window).reaching(region_of(model, domain))
        states = schema.states_of(self.curves if system.dynamics.has_equilibria or orbits is None else orbits)
        states = states[:: max(1, len(states) // SAMPLED_ROWS)]
        box = (search.fitted_box if system.dynamics.has_equilibria else search.box_for_motion)(
            system.setting.box, states
        )
        self.system = dataclasses.replace(system, setting=system.setting._replace(box=box))
        self._stored = stored_curves(self.system, self.curves, orbits)

    def at(self, name: str, value: float) -> xr.Dataset:
        axis, names = list(self.system.windows).index(name), schema_of(self.system)
        found = [
            (part.start + one.row, one)
            for part, rows in self._stored
            for one in at_value(self.system, rows, axis, value)
        ]
        table = self.curves.drop_vars(names.name("end")).isel({names.name("point"): [row for row, _ in found]})
        kinds = schema.column(table, "kind")
        for kind in {kind for kind, (_, one) in zip(kinds, found) if not one.solved}:
            warn(f"A {kind} curve could not be solved at {name} = {value:g}, so its row there is only interpolated.")

        position = np.reshape([one.position for _, one in found], (-1, names.states.size + 2))
        columns = {key: np.array([getattr(one, key) for _, one in found], float) for key in ("period", "angle")}
        columns |= self._on_hopf_curves(position, kinds == "hopf")
        stored = {key: values for key, values in columns.items() if names.name(key) in table}
        return table.assign(names.table(names.positions(position), names.columns(**stored)))

    def _on_hopf_curves(self, position: np.ndarray, is_hopf: np.ndarray) -> dict[str, np.ndarray]:
        frequency, lyapunov = np.full((2, len(position)), np.nan)
        if is_hopf.any():
            solver = Solver(problem_for(HOPFS, self.system.dynamics), self.system.setting)
            forms = naming.hopf_forms(solver, solver.unknowns(position[is_hopf]))
            frequency[is_hopf], lyapunov[is_hopf] = forms.frequency, forms.lyapunov[:, 0]
        return {"frequency": frequency, "lyapunov": lyapunov}
