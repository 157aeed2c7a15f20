"""The members of a scan or a census as a user gives them, and the parts of the result that describe them."""

import json
from collections.abc import Hashable, Mapping
from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bifurc._messages import warn
from bifurc.api.tables.header import schema_of
from bifurc.results.schema import Schema, Variable
from bifurc.scans.grid import Members
from bifurc.scans.members import Outcome
from bifurc.tracing.system import System

Over = Mapping[str, ArrayLike] | xr.Dataset

_MEANINGS = {
    Outcome.STALLED: "a branch stalled; look at such a member with diagram",
    Outcome.TOO_MANY_EVENTS: "more events than there is room for; raise max_events",
    Outcome.NO_START: "no equilibrium near `start`; change it or leave it out",
    Outcome.BUDGET: "the budget of steps or starts was used up; narrow the window or domain",
    Outcome.UNDEFINED: "a parameter or the model is not finite",
    Outcome.CONTINUUM: "a continuum of equilibria",
    Outcome.DOUBTFUL: "the result failed its checks; look at such a member with diagram",
}


def members_of(over: Over | None) -> Members:
    if isinstance(over, xr.Dataset):
        samples = xr.broadcast(*over.data_vars.values())
        columns = {str(sample.name): _numbers(sample.name, sample.values).ravel() for sample in samples}
        sizes = {str(dim): size for dim, size in samples[0].sizes.items()} if samples else {}
        members = Members(columns, sizes, is_grid=False)
    elif isinstance(over, Mapping):
        members = _grid(cast(Mapping[str, ArrayLike], over))
    else:
        raise TypeError(
            '`over` is a mapping such as {"k": np.linspace(6, 30, 100)} or an xarray.Dataset, '
            f"not {type(over).__name__}."
        )
    if not members.columns or not members.count:
        raise ValueError("`over` is empty. Give at least one parameter with at least one value.")
    return members


def _grid(over: Mapping[str, ArrayLike]) -> Members:
    columns = {name: _numbers(name, values) for name, values in over.items()}
    for name, values in columns.items():
        if values.ndim != 1:
            raise ValueError(
                f"over[{name!r}] must be a 1-D array. Fix one value with model.with_params; give samples "
                "as an xarray.Dataset."
            )
    return Members(columns, {name: len(values) for name, values in columns.items()}, is_grid=True)


def _numbers(name: Hashable, values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise TypeError(f"over[{name!r}] must hold numbers.") from None


def member_coords(members: Members, over: Over | None) -> dict[str, object]:
    if not isinstance(over, xr.Dataset):
        return dict(members.columns)
    labels = {dim: over[dim].variable for dim in members.sizes if dim in over.coords}
    samples = {name: (tuple(members.sizes), values.reshape(members.shape)) for name, values in members.columns.items()}
    return {**labels, **samples}


def member_schema(system: System, members: Members) -> Schema:
    names = schema_of(system)
    names.reserve([*members.columns, *members.sizes])
    params = json.loads(str(names.attrs["params"]))
    fixed = {name: value for name, value in params.items() if name not in members.columns}
    names.attrs |= {"over": json.dumps(list(members.columns)), "params": json.dumps(fixed)}
    return names


def status_variable(members: Members, status: np.ndarray) -> Variable:
    """Also gives the one summary warning."""
    counts = np.bincount(status, minlength=len(Outcome))
    reasons = [f"{counts[code]} with status {int(code)} ({text})" for code, text in _MEANINGS.items() if counts[code]]
    if reasons:
        warn(f"{len(status) - counts[Outcome.OK]} of {len(status)} members are incomplete: {'; '.join(reasons)}.")
    flags = {
        "flag_values": np.arange(len(Outcome), dtype=np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in Outcome),
    }
    return tuple(members.sizes), status.reshape(members.shape), flags
