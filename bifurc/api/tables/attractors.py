"""Attractors as tables: those at one set of parameters, and a diagram's irregular ones."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from bifurc.api.tables.header import schema_of
from bifurc.dynamics.attractors.inventory import Inventory
from bifurc.dynamics.attractors.linking import IrregularStretch
from bifurc.ensembles.space import Space
from bifurc.results import irregular, schema
from bifurc.results.schema import Schema
from bifurc.tracing.system import System


def padded(parts: Sequence[np.ndarray], *shape: int) -> np.ndarray:
    """Stacked, with the short ones repeating their last row. `shape` is that of a row."""
    longest = max(map(len, parts), default=1)
    rows = [part[np.minimum(np.arange(longest), len(part) - 1)] for part in parts]
    return np.array(rows, float).reshape(len(parts), longest, *shape)


def sampled_schema(system: System, space: Space) -> Schema:
    """Its `domain` is the region from which runs started."""
    names, box = schema_of(system), system.setting.box
    low, high = box.low[:-1].copy(), box.high[:-1].copy()
    low[system.field.free], high[system.field.free] = space.low, space.high
    slices = names.states.slices
    names.attrs["domain"] = json.dumps({name: [low[part].min(), high[part].max()] for name, part in slices.items()})
    return names


def share_error(count: np.ndarray, total: np.ndarray | int) -> np.ndarray:
    """One standard error, by Laplace's rule, so that it is not zero where all starts or none agree."""
    share = (count + 1) / (total + 2)
    return np.sqrt(share * (1 - share) / (total + 2))


def attractor_table(names: Schema, inventory: Inventory) -> xr.Dataset:
    found, rows = inventory.attractors, names.dims("attractor")
    counts, exponents = np.bincount(inventory.labels), np.array([one.exponents for one in found])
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


def irregular_table(names: Schema, system: System, found: Sequence[IrregularStretch] | None) -> xr.Dataset:
    stretches, size = found or [], names.states.size
    values = padded([np.array([sample.value for sample in one.samples]) for one in stretches])
    free = padded([np.array([sample.states[-1] for sample in one.samples]) for one in stretches], system.field.size)
    return irregular.table(
        names,
        kinds=[one.kind.label for one in stretches],
        ends=np.reshape([one.ends for one in stretches], (-1, 2)),
        values=values,
        states=system.field.expand_rows(free, system.setting.params_at(values[..., None], np)),
        extremes=padded([np.array([sample.extremes for sample in one.samples]) for one in stretches], 2, size),
        exponents=padded([np.array([sample.exponent for sample in one.samples]) for one in stretches]),
        searched=found is not None,
    )
