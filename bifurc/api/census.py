"""`census`: how many equilibria each of many parameter sets has."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc._paths import PathLike
from bifurc.analyses.preparation import prepare
from bifurc.analyses.scan import regimes, seeds
from bifurc.analyses.scan.devices import Devices
from bifurc.analyses.scan.grid import Members
from bifurc.analyses.scan.members import Outcome
from bifurc.analyses.scan.runner import Runner
from bifurc.api import request
from bifurc.api.running import delivered, running
from bifurc.api.tables.members import Over, check_room_for, member_schema, members_of, status_variable
from bifurc.integrate.fate import Fate
from bifurc.model.model import Model
from bifurc.results.schema import Schema
from bifurc.runtime import budget, supervision
from bifurc.systems.space import Space
from bifurc.systems.system import System

if TYPE_CHECKING:
    from dask.distributed import Client

DOUBTFUL = 0.1  # of the starts: where more stay unresolved, they may hide another attractor
BYTES_EACH = 100  # in the result, for one member


def census(
    model: Model,
    over: Over | None = None,
    *,
    attractors: bool = False,
    device: Devices = None,
    client: "Client | None" = None,
    store: PathLike | None = None,
    chunk_size: int | None = None,
    effort: float = 1.0,
) -> xr.Dataset:
    """Count the equilibria, and if you wish the attractors, for each of many parameter sets.

    Args:
        model: A flow or a map.
        over: The members. A mapping of names to 1-D arrays is a grid; a Dataset holds samples.
        attractors: Whether to count attractors too, by integration from 32 starts. This takes far longer.
        device: A name such as "cpu" or "gpu", a JAX device or a list of these. By default all that JAX offers.
        client: A Dask client, to run on a cluster.
        store: The path of a Zarr store. Finished chunks are kept there, so that the same call resumes.
        chunk_size: The members in one unit of work.
        effort: Multiplies the steps that the runs for `attractors` may take.

    Returns:
        For each member, the numbers of `equilibria` and of `stable` ones, the `leading_eigenvalue` of the most
        stable, and a `status`, which is 0 unless it is incomplete. With `attractors`, also their number of each
        `kind`, the `regime` that these make, and the `escape_share` and `unresolved_share` of the starts.

    Example:
        >>> bf.census(bf.models.budworm, {"r": [0.2, 0.5]})["stable"].values.tolist()
        [1, 2]
    """
    model = request.steady_model(model, "census")
    (members, labels), runner = members_of(over, model), Runner(device, client, store, chunk_size)
    check_room_for(members.count, BYTES_EACH)
    with running("census", effort) as analysis:
        system = prepare(model, {}, members.ranges())
        if attractors:
            request.affordable_runs(
                system.dynamics, regimes.STARTS * members.count, "Take fewer members, or raise `effort`."
            )
        table = _table(system, members, labels, runner, attractors)
    return delivered(analysis, table)


def _table(system: System, members: Members, labels: xr.Coordinates, runner: Runner, attractors: bool) -> xr.Dataset:
    counts, leading = np.zeros((2, members.count), int), np.full(members.count, np.nan, complex)
    status = np.full(members.count, Outcome.INTERRUPTED, np.int8)
    reached, lost = np.zeros((members.count, len(regimes.KINDS)), int), np.tile([0.0, 1.0], (members.count, 1))
    space = Space.of(system) if attractors else None
    job = runner.job(system, members, "census", seeds.for_a_census(system), space)
    job = dataclasses.replace(job, effort=budget.effort())
    for part, chunk in runner.chunks(system, members, job):
        if attractors:
            reached[part], lost[part] = chunk["attractors"], chunk["lost"]
        counts[:, part], leading[part], status[part] = chunk["counts"].T, chunk["leading"] @ [1, 1j], chunk["status"]

    names, dims = member_schema(system, members, labels), tuple(members.sizes)
    columns = {"equilibria": counts[0], "stable": counts[1], "leading_eigenvalue": leading}
    table = names.table(
        {names.name(name): (dims, values.reshape(members.shape)) for name, values in columns.items()},
        {names.name("status"): status_variable(members, status)},
    ).assign_coords(labels)
    if not attractors:
        return table
    # A stable equilibrium attracts, however small its basin.
    reached[:, Fate.EQUILIBRIUM] = np.maximum(reached[:, Fate.EQUILIBRIUM], counts[1])
    return _with_regimes(table, names, members, reached, lost)


def _with_regimes(
    table: xr.Dataset, names: Schema, members: Members, reached: np.ndarray, lost: np.ndarray
) -> xr.Dataset:
    total, (escaped, unresolved) = reached.sum(axis=1), lost.T
    is_doubtful = unresolved > np.where(total > 0, DOUBTFUL, 0.0)
    only_kind = np.array(["rest", "cycle", "torus", "chaos"])[np.argmax(reached, axis=1)]
    regime = np.select([total > 1, is_doubtful, total == 0], ["several", "unresolved", "escape"], only_kind)
    if is_doubtful.any() and not supervision.stopped():
        warn(
            f"In {is_doubtful.sum()} of {members.count} members many runs settle on nothing, as happens beside a "
            "bifurcation, in a long transient or where motion is neutral. Raise `effort`, or look with attractors."
        )
    columns, dims = {"regime": regime, "escape_share": escaped, "unresolved_share": unresolved}, tuple(members.sizes)
    added = names.table(
        {names.name("attractors"): ((*dims, names.name("kind")), reached.reshape(*members.shape, -1))},
        {names.name(name): (dims, values.reshape(members.shape)) for name, values in columns.items()},
        coords={names.name("kind"): [kind.label for kind in regimes.KINDS]},
    )
    return table.assign(added.data_vars)
