"""The attractors at one set of parameters as a table."""

import json

import numpy as np
import xarray as xr

from bifurc.analyses import averages
from bifurc.api.tables.header import schema_of
from bifurc.api.tables.irregular import padded
from bifurc.integrate.fate import Fate
from bifurc.limit_sets.inventory import Inventory
from bifurc.limit_sets.polishing import Attractor
from bifurc.results import means, schema
from bifurc.results.schema import Schema
from bifurc.systems.space import Space
from bifurc.systems.system import System


def sampled_schema(system: System, space: Space) -> Schema:
    """Its `domain` is the region from which runs started."""
    names, box = schema_of(system, averages.names(system)), system.setting.box
    low, high = box.low[:-1].copy(), box.high[:-1].copy()
    low[system.dynamics.free], high[system.dynamics.free] = space.low, space.high
    slices = names.states.slices
    names.attrs["domain"] = json.dumps({name: [low[part].min(), high[part].max()] for name, part in slices.items()})
    return names


def share_error(count: np.ndarray, total: np.ndarray | int) -> np.ndarray:
    """One standard error, by Laplace's rule, so that it is not zero where all starts or none agree."""
    share = (count + 1) / (total + 2)
    return np.sqrt(share * (1 - share) / (total + 2))


def attractor_table(names: Schema, system: System, inventory: Inventory) -> xr.Dataset:
    found, rows = inventory.attractors, names.dims("attractor")
    counts, exponents = np.bincount(inventory.labels, minlength=len(found)), np.array([one.exponents for one in found])
    extremes = np.array([one.extremes for one in found])
    table = names.table(
        names.columns(
            "attractor",
            kind=schema.strings(one.kind.label for one in found),
            share=counts / counts.sum(),
            share_error=share_error(counts, counts.sum()),
            lyapunov=exponents[:, 0],
            lyapunov_error=np.array([one.exponent_error for one in found]),
            period=np.array([one.period for one in found], float),
        ),
        names.split(extremes[:, 0], rows, "_min"),
        names.split(extremes[:, 1], rows, "_max"),
        names.split(np.array([one.mean for one in found]), rows, "_mean"),
        names.columns("attractor", exponents=("exponent", exponents), solved=np.array([one.solved for one in found])),
        names.split(padded([one.states for one in found], names.states.size), names.dims("attractor", "sample")),
    )
    if names.outputs:
        means.add_outputs(table, names.outputs, rows, np.array([_summaries(system, one, len(found)) for one in found]))
    return schema.described(table)


def _summaries(system: System, attractor: Attractor, runs: int) -> np.ndarray:
    params, states = system.setting.params, attractor.states
    if np.isnan(states).any():
        return np.full((3, len(averages.names(system))), np.nan)
    if attractor.time is not None:
        whole = np.broadcast_to(states, (len(attractor.time), states.shape[1]))  # a forced constant has one row
        return averages.of_orbit(system, attractor.time, whole, params)
    if attractor.solved or attractor.kind == Fate.EQUILIBRIUM:
        return averages.of_points(system, states, params)
    return averages.of_run(system, states[-1, system.dynamics.free], params, runs)
