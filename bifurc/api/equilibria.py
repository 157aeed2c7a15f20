"""`equilibria` and `conservation_laws`: what holds at the model's own parameters."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc._rows import take
from bifurc.analyses.preparation import linear_laws, prepare
from bifurc.api import request
from bifurc.api.running import delivered, running
from bifurc.api.tables.branches import mode_column, output_columns
from bifurc.api.tables.header import schema_of
from bifurc.model.model import Model
from bifurc.model.switching import SwitchingModel
from bifurc.proofs.scope import is_provable
from bifurc.results import proofs, schema
from bifurc.results.schema import strings
from bifurc.steady_states import admissible, kinks, outputs
from bifurc.steady_states.algebra import sparse_system
from bifurc.steady_states.notes import UNRESOLVED_ROOTS, continuum_note
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.slices import find_all, type_of
from bifurc.steady_states.solver import Solver
from bifurc.systems.reach import Reach
from bifurc.systems.system import System

MOST_SEARCHED = 100  # unknowns, up to which Newton's method from many random states is affordable


def equilibria(
    model: Model | SwitchingModel, *, prove: bool = True, freeze_time: float | None = None, effort: float = 1.0
) -> xr.Dataset:
    """Every equilibrium of a flow, or fixed point of a map, in the domain.

    Args:
        model: A flow or a map.
        prove: Whether to try to prove that none is missing, as `diagram` does.
        freeze_time: For equations that contain `t`, the time at which to hold them.
        effort: Multiplies the budget of the proof.

    Returns:
        A table with a row for each: the states, `stable`, `type`, `eigenvalues` and the model's outputs.
        `reachable` is false for a negative state that the initial values cannot lead to, which a diagram would not
        show. The attribute `domain` is the box that was searched, and `proved` is 1 if it holds no other; if not,
        `obstacle` says why.
        A continuum gets one row, of that type, and a warning. So does a flow of over 100 unknowns, of which only
        the uniform states and those that runs reach are found.

    Example:
        >>> table = bf.equilibria(bf.parse("x' = x - x^3"))
        >>> table["x"].values.round(6).tolist(), table["stable"].values.tolist()
        ([-1.0, 0.0, 1.0], [True, False, True])
    """
    steady = request.steady_model(model, "equilibria", freeze_time)
    with running("equilibria", effort) as analysis:
        table = equilibrium_table(steady, prove)
    if table.attrs["notes"] and not analysis.is_partial:
        warn(table.attrs["notes"])
    return delivered(analysis, table)


class _Found(NamedTuple):
    solver: Solver
    isolated: np.ndarray
    continuum: np.ndarray  # samples of one
    notes: list[str]
    obstacle: str | None = None  # to a proof, if one was tried


def _by_search(system: System, prove: bool) -> _Found:
    solver, proof = Solver(Equilibrium(system.dynamics), system.setting), None
    found = find_all(system, solver, 0.0)
    if prove and is_provable(system):
        from bifurc.steady_states import proving

        proof, found = proving.of_equilibria(system, solver, found)
    isolated, continuum = (take(own, admissible.margins(system, solver, own.u) >= 0) for own in found[:2])
    dried_up = found[2]
    notes = [continuum_note(solver, solver.position(continuum.u)).message] if len(continuum.u) else []
    if not solver.resolves(isolated.u).all():
        notes.append(UNRESOLVED_ROOTS)
    if len(two_sided := isolated.u[kinks.has_two_sides(system, isolated.u)]):
        stable = two_sided[solver.stability(two_sided).stable]
        notes += [note.message for note in kinks.on_their_other_side(system, solver, stable)]
    if not dried_up:
        notes.append("The last search still found new equilibria, so more may exist. Narrow the domain.")
    return _Found(solver, isolated.u, continuum.u, notes, proof.obstacle if proof else None)


def _by_runs(system: System) -> _Found:
    from bifurc.steady_states.sparse.branches import equilibria_of

    solver, u = equilibria_of(system)
    message = (
        "In a model this large only the uniform states and those that runs reach are sought, so unstable patterns may "
        "be missing. A diagram follows them from where they branch off; see Diagram.at."
    )
    return _Found(solver, u, u[:0], [message])


def equilibrium_table(model: Model, prove: bool = False) -> xr.Dataset:
    """What may be missing is in its attribute `notes`."""
    system = (sparse_system(model, {}) if model._equations.states.size > MOST_SEARCHED else None) or prepare(model, {})
    tables = [
        _table(own, _by_runs(own) if own.is_sparse else _by_search(own, prove))
        for own in admissible.in_each_mode(system)
    ]
    if len(tables) == 1:
        return tables[0]
    notes = " ".join(filter(None, dict.fromkeys(table.attrs["notes"] for table in tables)))
    return xr.concat(tables, schema.label(tables[0], "point")).assign_attrs(notes=notes)


def _table(system: System, found: _Found) -> xr.Dataset:
    solver, isolated, continuum, notes, obstacle = found
    u = np.vstack([isolated[np.lexsort(solver.position(isolated).T[::-1])], continuum[:1]])
    (values, signs, stable), is_isolated = solver.stability(u), np.arange(len(u)) < len(isolated)
    values = admissible.true_eigenvalues(solver, u, values)
    types = [type_of(*row, system.dynamics) for row in zip(values, signs)]
    names = schema_of(system, outputs.names(system.model))
    columns = names.columns(
        stable=stable & is_isolated,
        type=strings(kind if alone else "continuum" for kind, alone in zip(types, is_isolated)),
        eigenvalues=("eigenvalue", values),
        reachable=Reach(system).holds(solver.position(u)),
    )
    columns |= mode_column(
        names, solver, np.full(len(u), solver.setting.params[solver.dynamics.mode_index or 0]).astype(int)
    )
    positions = names.positions(solver.position(u))
    table = names.table(positions, columns, output_columns(names, system.model, solver, u), notes=" ".join(notes))
    return table.assign_attrs(proofs.attributes(obstacle))


def conservation_laws(model: Model) -> dict[str, dict[str, float]]:
    """The sums of states that the equations keep constant.

    Args:
        model: A flow or a map.

    Returns:
        For each total's name, the coefficient of each state in it.

    Example:
        >>> bf.conservation_laws(bf.parse("S' = I - 2*S*I; I' = 2*S*I - I"))
        {'total': {'S': 1.0, 'I': 1.0}}
    """
    return linear_laws(request.recurring_model(model, "conservation_laws"))
