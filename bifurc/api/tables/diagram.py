"""All tables of a diagram, from what its search found."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bifurc.analyses import averages
from bifurc.analyses.diagram.exploration import Exploration
from bifurc.api.tables import constants
from bifurc.api.tables.branches import branch_table, output_columns
from bifurc.api.tables.cycles import cycle_table
from bifurc.api.tables.extrema import extrema_table
from bifurc.api.tables.header import schema_of
from bifurc.api.tables.irregular import irregular_table
from bifurc.continuation.curve import Curve, Details, Note
from bifurc.numerics.tolerances import LOCATED
from bifurc.orbits.found import PointEntry
from bifurc.results import proofs, roles, schema
from bifurc.results.schema import Schema
from bifurc.steady_states import kinks, outputs
from bifurc.steady_states.events import is_stable
from bifurc.steady_states.notes import in_order, on_roots
from bifurc.steady_states.points import describe_folds, least_error
from bifurc.steady_states.set_aside import notes_on_set_aside

FAR_OUT = 5  # times the size of the region that runs visited, with its margin


def diagram_tables(explored: Exploration, cycles: bool, notes: list[Note]) -> Callable[[], dict[str, xr.Dataset]]:
    """A function that builds them. The model's outputs, which may raise an error, are examined at once."""
    system, steady, reach, orbits, irregular, proof = explored
    model, solver = system.model, steady.solver
    output_names, curves = outputs.names(model), steady.curves if steady.directed else list(map(_rising, steady.curves))
    extrema, curves = outputs.extrema(model, solver, curves)

    def build() -> dict[str, xr.Dataset]:
        names, in_time = schema_of(system, output_names), schema_of(system, averages.names(system))
        entries, ends = orbits.entries(), orbits.ends
        if not system.dynamics.has_equilibria:
            branches = constants.constant_table(names, system, solver, *constants.families(orbits, entries, True))
            entries, ends = constants.families(orbits, entries, constant=False)
        else:
            branches = branch_table(names, model, solver, curves, steady.modes)
        multipliers = (
            len(entries[0].multipliers) if entries else 1 if system.is_sparse else solver.dynamics.exponent_count
        )
        if system.is_sparse:
            branches.attrs["seeded"] = int(not steady.directed)
        tables = {
            "branches": branches,
            "cycles": cycle_table(in_time, system, multipliers, entries, ends, followed=int(cycles)),
            "points": _point_table(names, explored),
        }
        tables["extrema"] = extrema_table(in_time, system, solver, extrema, tables)
        for name, table in tables.items():
            least_states = schema.states_of(table, suffix="_min" if name == "cycles" else "")
            schema.add_column(table, "reachable", reach.holds(least_states))
        roles.add_roles(tables)
        if any(point.kind == "transcritical" for point in steady.points):
            _name_unfollowed_invaders(tables["points"], explored)
        undecided = proofs.table(names, *proof) if proof else proofs.not_tried(names)
        return tables | {
            "irregular": irregular_table(in_time, system, irregular),
            "undecided": undecided,
            "notes": names.notes(notes),
        }

    return build


def _rising(curve: Curve) -> Curve:
    return curve.reversed() if curve.u[0, -1] > curve.u[-1, -1] else curve


def _point_table(names: Schema, explored: Exploration) -> xr.Dataset:
    system, solver = explored.system, explored.steady.solver
    describe_folds(solver, explored.steady.points)
    fixed_period = Details(period=step) if (step := system.dynamics.fixed_step) else Details()
    steady = [PointEntry(p.kind, solver.position(p.u), fixed_period | p.columns) for p in explored.steady.points]
    points = [*steady, *explored.orbits.points]
    least = [least_error(solver, point.kind, solver.unknowns(point.position)) for point in points]
    table = names.points(
        [point.kind for point in points],
        np.array([point.position for point in points]),
        [point.details | Details(error=max(point.details.get("error", 0.0), own)) for point, own in zip(points, least)],
        schema.NUMBERS,
        on_cycle=np.arange(len(points)) >= len(steady),
    )
    if not names.outputs:
        return table
    return table.assign(output_columns(names, system.model, solver, solver.unknowns(schema.positions_of(table))))


def _name_unfollowed_invaders(points: xr.Dataset, explored: Exploration) -> None:
    """Where the crossing branch is not in the diagram, as with `start`, the critical eigenvector shows who invades."""
    solver, invaders = explored.steady.solver, schema.column(points, "invader").tolist()
    for point in explored.steady.points:
        if point.kind == "transcritical" and point.vector is not None:
            here, ahead = solver.position(np.array([point.u, point.u + np.append(point.vector, 0.0)]))
            motion = np.abs(ahead - here)[:-1] / solver.setting.box.scale(here)[:-1]
            row = int(np.argmin(np.abs(schema.positions_of(points) - here).max(axis=1)))
            leaves = (here[:-1] == 0) & (motion > LOCATED * motion.max())
            invaders[row] = invaders[row] or roles.named(schema.state_labels(points), leaves)
    schema.add_column(points, "invader", schema.strings(invaders))


def _is_remote(note: Note, explored: Exploration) -> bool:
    """Whether trouble on equilibria lies where the initial values do not lead."""
    if note.where is None:
        return False
    # Far out on a sigmoid the rates underflow to zero, which looks like a continuum.
    far_out = (
        np.abs(note.where[:-1]) > FAR_OUT * np.maximum(explored.system.core.size, explored.system.setting.box.unit[:-1])
    ).any()
    return not explored.reach.holds(note.where) or (note.reason == "continuum" and bool(far_out))


def _on_kinks(explored: Exploration) -> list[Note]:
    system, solver, curves = explored.system, explored.steady.solver, explored.steady.curves
    dynamics, notes = system.dynamics, []
    if curves:
        notes += kinks.on_their_other_side(system, solver, np.vstack([own.u[is_stable(own)] for own in curves]))
    if dynamics.switches.jumps.any() and not dynamics.fixed_step and dynamics.mode_index is None:
        positions = [np.append(np.abs(own.extremes).max(axis=0), own.parameter) for own in explored.orbits.entries()]
        positions += [solver.position(own.u) for own in curves if system.is_sparse]
        notes += kinks.on_unseen_jumps(system, np.vstack(positions)) if positions else []
    return notes


def notes_of(explored: Exploration) -> list[Note]:
    steady = explored.steady
    steady_notes = [*steady.notes, *on_roots(steady.solver, steady.curves, explored.reach), *_on_kinks(explored)]
    notes = [note._replace(quiet=note.quiet or _is_remote(note, explored)) for note in steady_notes]
    return in_order([*notes, *explored.orbits.notes, *notes_on_set_aside(explored.system.model, steady)])
