"""What `diagram`, its result and `equilibria` do for a large model."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.api.tables import large as tables
from bifurc.api.tables.cycles import cycle_table, stored_cycles
from bifurc.large import at_value, remarks
from bifurc.large.cycles import families
from bifurc.large.search import Search
from bifurc.large.system import LargeSystem
from bifurc.numerics.sparse.threads import quiet_and_serial
from bifurc.results import schema
from bifurc.tracing import interruption
from bifurc.tracing.curve import Note
from bifurc.api.tables.diagram import in_order
from bifurc.tracing.starts import Guess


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
    notes = in_order([*remarks.on_equilibria(search), *(orbits.notes if orbits else ())], interruption.requested())
    return tables.diagram_tables(search.found, guess is not None, orbits, notes), notes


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
