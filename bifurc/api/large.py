"""What `diagram`, its result and `equilibria` do for a large model."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.api.tables import large as tables
from bifurc.api.tables.cycles import cycle_table, stored_cycles
from bifurc.continuation.curve import Note
from bifurc.numerics.threads import quiet_and_serial
from bifurc.orbits.sparse import families
from bifurc.orbits.sparse.remarks import on_motion
from bifurc.results import schema
from bifurc.steady_states.notes import in_order
from bifurc.steady_states.slices import type_of
from bifurc.steady_states.sparse import at_value, remarks, rows, seeds
from bifurc.steady_states.sparse.search import Search
from bifurc.steady_states.sparse.system import LargeSystem
from bifurc.steady_states.starts import Guess


def explore(
    system: LargeSystem, guess: Guess | None, cycles: bool
) -> tuple[Callable[[], dict[str, xr.Dataset]], list[Note]]:
    """A function that builds a diagram's tables, and its notes."""
    search = Search(system)
    with quiet_and_serial():
        if guess is None:
            search.everything()
        else:
            search.one_branch(guess)
        orbits = families.follow(search) if cycles else None
        found = [*remarks.on_equilibria(search), *on_motion(search, orbits), *(orbits.notes if orbits else ())]
        notes = in_order(found)
        return tables.diagram_tables(search.found, guess is not None, orbits, notes), notes


def equilibria(system: LargeSystem) -> xr.Dataset:
    with quiet_and_serial():
        positions = np.reshape(seeds.find(system, [0.0]).positions, (-1, system.n + 1))
        system = system.fitted_to(positions[:, :-1])
        examined = [
            rows.examined(system, u, system.onwards) for u in system.unknowns(positions[np.lexsort(positions.T[::-1])])
        ]
    found = [row for row in examined if row is not None]
    message = (
        "In a model this large only the uniform states and those that runs reach are sought, so unstable patterns may "
        "be missing. A diagram follows them from where they branch off; see Diagram.at."
    )
    types = [type_of(row.spectrum.values, row.spectrum.signs, system.system.dynamics) for row in found]
    columns = tables.names_of(system).columns(
        stable=np.array([row.stable for row in found], bool), type=schema.strings(types)
    )
    return tables.row_table(system, found, columns, {}, notes=message)


def branches_at(system: LargeSystem, branches: xr.Dataset, value: float) -> xr.Dataset:
    numbers, stored = schema.column(branches, "branch"), schema.column(branches, "stable")
    with quiet_and_serial():
        crossings = list(at_value.solve_at(system, system.unknowns(schema.positions_of(branches)), numbers, value))
    solved = [(index, stored[index] if is_stored else row.stable, row) for index, is_stored, row in crossings if row]
    if len(solved) < len(crossings):
        warn(f"{len(crossings) - len(solved)} branch(es) could not be solved at {value:g}. Try a value beside it.")
    columns = tables.names_of(system).columns(
        branch=numbers[[index for index, _, _ in solved]], stable=np.array([stable for _, stable, _ in solved], bool)
    )
    return tables.row_table(system, [row for _, _, row in solved], columns, {})


def cycles_at(system: LargeSystem, cycles: xr.Dataset, value: float) -> xr.Dataset:
    stored = stored_cycles(system.system, cycles)
    with quiet_and_serial():
        crossings = list(families.solved_at(system, stored, value))
    solved = [entry for entry in crossings if entry is not None]
    if len(solved) < len(crossings):
        warn(f"{len(crossings) - len(solved)} cycle(s) could not be solved at {value:g}. Try a value beside it.")
    return cycle_table(tables.names_of(system), stored.multipliers.shape[1], solved)
