"""`census`: how many equilibria each of many parameter sets has."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bifurc.api import request
from bifurc.api.tables.members import Over, member_coords, member_schema, members_of, status_variable
from bifurc.model.model import Model
from bifurc.results.writing import PathLike
from bifurc.scans import seeds
from bifurc.scans.job import Devices
from bifurc.scans.runner import Runner
from bifurc.tracing.preparation import prepare

if TYPE_CHECKING:
    from dask.distributed import Client


def census(
    model: Model,
    over: Over | None = None,
    *,
    device: Devices = None,
    client: "Client | None" = None,
    store: PathLike | None = None,
    chunk_size: int | None = None,
) -> xr.Dataset:
    """Count the equilibria for each of many parameter sets.

    Args:
        model: A flow or a map.
        over: The members. A mapping of names to 1-D arrays is a grid; a Dataset holds samples.
        device: A name such as "cpu" or "gpu", a JAX device or a list of these. By default all that JAX offers.
        client: A Dask client, to run on a cluster.
        store: The path of a Zarr store. Finished chunks are kept there, so that the same call resumes.
        chunk_size: The members in one unit of work.

    Returns:
        For each member, the numbers of `equilibria` and of `stable` ones, the `leading_eigenvalue` of the most
        stable, and a `status`, which is 0 unless it is incomplete.

    Example:
        >>> bf.census(bf.models.budworm, {"r": [0.2, 0.5]})["stable"].values.tolist()
        [1, 2]
    """
    model = request.steady_model(model, "census")
    members, runner = members_of(over), Runner(device, client, store, chunk_size)
    system = prepare(model, {}, members.ranges())
    counts, leading = np.zeros((2, members.count), int), np.zeros(members.count, complex)
    status = np.zeros(members.count, np.int8)
    for part, chunk in runner.chunks(system, members, "census", seeds.for_a_census(system)):
        counts[:, part], leading[part], status[part] = chunk["counts"].T, chunk["leading"] @ [1, 1j], chunk["status"]

    names, dims = member_schema(system, members), tuple(members.sizes)
    columns = {"equilibria": counts[0], "stable": counts[1], "leading_eigenvalue": leading}
    return names.table(
        {names.name(name): (dims, values.reshape(members.shape)) for name, values in columns.items()},
        {names.name("status"): status_variable(members, status)},
        coords=member_coords(members, over),
    )
