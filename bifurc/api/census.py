"""`census`: how many equilibria each of many parameter sets has."""

from typing import Any

import numpy as np
import xarray as xr

from bifurc.api import request
from bifurc.numerics.newton import Start
from bifurc.scans import runner
from bifurc.scans.grid import Members
from bifurc.tracing import search
from bifurc.tracing.system import prepare


def census(
    model: Any,
    over: Any = None,
    *,
    device: Any = None,
    client: Any = None,
    store: Any = None,
    chunk_size: int | None = None,
) -> xr.Dataset:
    """The numbers of equilibria and of stable ones, and the leading eigenvalue of the most stable, for each member
    of `over`.
    """
    checked, members, run = (
        request.steady_model(model, "census"),
        Members(over),
        runner.Run(device, client, store, chunk_size),
    )
    system = prepare(checked, {}, members.ranges())
    u, deflate = search.slice_starts(
        system, np.zeros(1), 3 * search.starts_per_slice(system.field.size), np.random.default_rng(0)
    )
    starts = Start(u, np.tile(np.eye(u.shape[1])[-1], (len(u), 1)), np.zeros(len(u), bool), deflate)
    layouts = {"counts": ({"count": 2}, np.int32), "leading": ({"part": 2}, float), "status": ({}, np.int8)}
    counts, leading, status = (
        np.zeros((2, members.count), int),
        np.zeros(members.count, complex),
        np.zeros(members.count, np.int8),
    )
    for part, chunk in run.chunks(system, members, "census", starts, 0, layouts):
        counts[:, part], leading[part], status[part] = chunk["counts"].T, chunk["leading"] @ [1, 1j], chunk["status"]
    names = runner.result_schema(system, members)
    columns = {"equilibria": counts[0], "stable": counts[1], "leading_eigenvalue": leading}
    variables = {
        names.name(name): (tuple(members.sizes), values.reshape(members.shape)) for name, values in columns.items()
    }
    return names.table(
        variables, {names.name("status"): runner.status_variable(members, status)}, coords=members.coords()
    )
