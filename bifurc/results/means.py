"""Time means over the orbits in a table of cycles. They are read from it alone, so an older file gets the same."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from bifurc._pieces import intervals, quadrature
from bifurc.results import schema

SUMMARIES = ("_mean", "_min", "_max")


def add_state_means(cycles: xr.Dataset) -> None:
    time = schema.column(cycles, "time")
    weights = np.diff(time, append=time[:, -1:]) / time[:, -1:]
    if len(time) and cycles.attrs["dynamics"] != "map":
        weights = np.zeros(time.shape)
        for samples, own in zip(intervals(time.shape[1]).T, quadrature(time).transpose(2, 0, 1)):
            weights[:, samples] += own
    for name in schema.names(cycles, "states"):
        orbits = cycles.variables[name]
        means = np.einsum("ps,ps...->p...", weights, orbits.values)
        cycles[schema.label(cycles, f"{name}_mean")] = schema.variable((orbits.dims[0], *orbits.dims[2:]), means)


def add_outputs(table: xr.Dataset, outputs: tuple[str, ...], dims: Sequence[Hashable], summaries: np.ndarray) -> None:
    """The last two axes of `summaries` are those of `SUMMARIES` and of the outputs."""
    for k, name in enumerate(outputs):
        for j, suffix in enumerate(SUMMARIES):
            table[schema.label(table, name + suffix)] = schema.variable(dims, summaries[..., j, k])
