"""The attractors at one set of parameters as a table."""

import json

import numpy as np
import xarray as xr

from bifurc.api.tables.header import schema_of
from bifurc.api.tables.irregular import padded
from bifurc.limit_sets.inventory import Inventory
from bifurc.results import schema
from bifurc.results.schema import Schema
from bifurc.systems.space import Space
from bifurc.systems.system import System


def sampled_schema(system: System, space: Space) -> Schema:
    """Its `domain` is the region from which runs started."""
    names, box = schema_of(system), system.setting.box
    low, high = box.low[:-1].copy(), box.high[:-1].copy()
    low[system.dynamics.free], high[system.dynamics.free] = space.low, space.high
    slices = names.states.slices
    names.attrs["domain"] = json.dumps({name: [low[part].min(), high[part].max()] for name, part in slices.items()})
    return names


def share_error(count: np.ndarray, total: np.ndarray | int) -> np.ndarray:
    """One standard error, by Laplace's rule, so that it is not zero where all starts or none agree."""
    share = (count + 1) / (total + 2)
    return np.sqrt(share * (1 - share) / (total + 2))


def attractor_table(names: Schema, inventory: Inventory) -> xr.Dataset:
    found, rows = inventory.attractors, names.dims("attractor")
    counts, exponents = np.bincount(inventory.labels, minlength=len(found)), np.array([one.exponents for one in found])
    extremes = np.array([one.extremes for one in found])
    return names.table(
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
