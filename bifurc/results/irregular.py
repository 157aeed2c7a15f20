"""The table of a diagram's chaos and tori."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bifurc.results import schema


def table(
    names: schema.Schema,
    *,
    kinds: Sequence[str],
    ends: np.ndarray,
    errors: np.ndarray,
    values: np.ndarray,
    states: np.ndarray,
    extremes: np.ndarray,
    exponents: np.ndarray,
    means: np.ndarray,
    searched: bool,
) -> xr.Dataset:
    """The last five arrays have the axes interval and sample in front."""
    samples = names.dims("interval", "sample")
    return names.table(
        names.columns(
            "interval", kind=schema.strings(kinds), low=ends[:, 0], high=ends[:, 1], lyapunov=exponents.max(axis=1)
        ),
        names.columns("interval", low_error=errors[:, 0], high_error=errors[:, 1]),
        {names.parameters[0]: (samples, values)},
        names.split(states, samples),
        names.split(extremes[:, :, 0], samples, "_min"),
        names.split(extremes[:, :, 1], samples, "_max"),
        names.split(means, samples, "_mean"),
        names.columns("interval", sampled_lyapunov=("sample", exponents)),
        searched=int(searched),
    )


def not_searched(names: schema.Schema) -> xr.Dataset:
    nothing = np.empty((0, 1, 2, names.states.size))
    numbers = nothing[:, :, 0, 0]
    return table(
        names,
        kinds=[],
        ends=np.empty((0, 2)),
        errors=np.empty((0, 2)),
        values=numbers,
        states=nothing[:, :, 0],
        extremes=nothing,
        exponents=numbers,
        means=nothing[:, :, 0],
        searched=False,
    )
