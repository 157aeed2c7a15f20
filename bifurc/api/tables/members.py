"""The members of a scan or a census as a user gives them, and the parts of the result that describe them."""

import json
import math
from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bifurc._columns import free_name
from bifurc._memory import check_room
from bifurc._messages import listing, match, suggestion, warn
from bifurc.analyses.preparation import linear_laws
from bifurc.analyses.scan.grid import Members
from bifurc.analyses.scan.members import Outcome
from bifurc.api.tables.header import schema_of
from bifurc.model.layout import Layout
from bifurc.model.model import Model
from bifurc.results.schema import Schema, Variable
from bifurc.runtime import supervision
from bifurc.systems.system import System


class Posterior(Protocol):
    """As ArviZ holds one."""

    @property
    def posterior(self) -> xr.Dataset | xr.DataTree: ...


Over: TypeAlias = Mapping[str, ArrayLike] | xr.Dataset | pd.DataFrame | Posterior

MEANINGS = {
    Outcome.STALLED: "a branch stalled; look at such a member with diagram",
    Outcome.TOO_MANY_EVENTS: "more events than there is room for; raise max_events",
    Outcome.NO_START: "no equilibrium near `start`; change it or leave it out",
    Outcome.BUDGET: "the budget of steps or starts was used up; narrow the domain, or in a scan raise `effort`",
    Outcome.UNDEFINED: "a parameter or the model is not finite",
    Outcome.CONTINUUM: "a continuum of equilibria",
    Outcome.DOUBTFUL: "the result failed its checks; look at such a member with diagram",
    Outcome.TOO_MANY_ROOTS: "a branch has too many unstable roots for all its Hopf points to be listed, though none of "
    "those is observable; to leave it out, narrow the domain",
}


def members_of(over: Over | None, model: Model, varied: Iterable[str] = ()) -> tuple[Members, xr.Coordinates]:
    """The members, and the coordinates that label them in a result."""
    if isinstance(over, pd.DataFrame):
        over = _of_a_frame(over, model)
    elif not isinstance(over, xr.Dataset) and (posterior := getattr(over, "posterior", None)) is not None:
        posterior = posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior
        over = posterior[_parameters_among(posterior.data_vars, model)]
    if isinstance(over, xr.Dataset):
        members, labels = _samples(over, model, {match(name, model.params) or name for name in varied})
    elif isinstance(over, Mapping):
        members = _grid(cast(Mapping[str, ArrayLike], over))
        labels = xr.Coordinates(members.columns)
    else:
        raise TypeError(
            '`over` is a mapping such as {"k": np.linspace(6, 30, 100)}, a DataFrame, a Dataset or a posterior, '
            f"not {type(over).__name__}."
        )
    if not members.columns or not members.count:
        raise ValueError("`over` is empty. Give at least one parameter with at least one value.")
    return members, labels


def _parameters_among(names: Iterable[Hashable], model: Model) -> list[Hashable]:
    """A table of samples holds other things too. One that may be a misspelt parameter gets a warning."""
    every, known = list(names), set(model.params)
    if any(str(name).lower().startswith("total") for name in every):
        known |= set(linear_laws(model))
    exact = known & set(every)  # beside which another letter case is another name
    matched = {name: name if name in exact else match(str(name), known - exact) for name in every}
    if not any(matched.values()):
        raise ValueError(f"None of {listing(map(str, every))} is a parameter. Name them as: {listing(model.params)}.")
    for name in (name for name, own in matched.items() if not own):
        if nearest := suggestion(str(name), sorted(known - set(matched.values()))):
            warn(f"{name!r} among the samples names no parameter, so it sets none.{nearest}")
    return [name for name, own in matched.items() if own]


def _of_a_frame(frame: pd.DataFrame, model: Model) -> xr.Dataset:
    """Its rows lie along `sample`, or the name of its index. The other columns label them."""
    if frame.columns.has_duplicates:
        raise ValueError(f"The samples have several columns named {frame.columns[frame.columns.duplicated()][0]!r}.")
    setting, columns = _parameters_among(frame.columns, model), list(map(str, frame.columns))
    frame = frame.reset_index() if isinstance(frame.index, pd.MultiIndex) else frame
    dim = free_name(str(frame.index.name or "sample"), {*columns, *model._names})
    table = xr.Dataset.from_dataframe(frame.rename(columns=str).rename_axis(dim))
    table = table.assign({str(name): (dim, _numbers(name, frame[name].to_numpy())) for name in setting})
    return table.set_coords(set(table.data_vars) - set(map(str, setting)))


def check_room_for(count: int, bytes_each: int) -> None:
    check_room(count * bytes_each, f"The results of {count:,} members", "Use a coarser grid, or take it in parts.")


def _samples(over: xr.Dataset, model: Model, varied: Set[str]) -> tuple[Members, xr.Coordinates]:
    """A coordinate that names a parameter sets it, as a variable does. Any other only labels the members."""
    for name in varied & {*over.dims, *over.xindexes}:
        raise ValueError(f"{name!r} is the varied parameter, so it cannot index `over` too. Rename it there.")
    over = over.drop_vars(varied & set(over.coords))
    known = set(model.params)
    if any(str(name).lower().startswith("total") for name in over.coords):
        known |= set(linear_laws(model))
    names = [*over.data_vars, *(name for name in over.coords if match(str(name), known))]
    given = {str(name): _unpacked(name, over.variables[name]) for name in names}
    sizes = {str(dim): size for variable in given.values() for dim, size in variable.sizes.items()}
    if given and not sizes:
        raise ValueError("The samples in `over` have no dimension. For one set of parameters, use model.with_params.")
    check_room_for(math.prod(sizes.values()), 8 * len(given))
    spread = {name: variable.set_dims(sizes) for name, variable in given.items()}
    members = Members({name: variable.values.ravel() for name, variable in spread.items()}, sizes, is_grid=False)
    labels = over.drop_dims(set(over.dims) - set(sizes)).assign({name: spread[str(name)] for name in over.data_vars})
    return members, labels.set_coords(list(over.data_vars)).drop_encoding().coords


def _unpacked(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """As floats, with NaN where a raster's attributes say that there is no data."""
    alone = xr.decode_cf(
        xr.Dataset({"values": variable.to_base_variable()}), decode_times=False, decode_timedelta=False
    )
    return alone.variables["values"].copy(data=_numbers(name, alone["values"].values))


def _grid(over: Mapping[str, ArrayLike]) -> Members:
    columns = {
        name: _unpacked(name, values.variable).values if isinstance(values, xr.DataArray) else _numbers(name, values)
        for name, values in over.items()
    }
    for name, values in columns.items():
        if values.ndim != 1:
            raise ValueError(
                f"over[{name!r}] must be a 1-D array. Fix one value with model.with_params; give samples "
                "as an xarray.Dataset."
            )
    return Members(columns, {name: len(values) for name, values in columns.items()}, is_grid=True)


def _numbers(name: Hashable, values: ArrayLike) -> np.ndarray:
    """With NaN for each entry that is masked or missing."""
    if isinstance(values, range):
        check_room_for(len(values), 8)
        return np.arange(values.start, values.stop, values.step, dtype=float)
    try:
        array: np.ma.MaskedArray = np.ma.asarray(values)
        if array.dtype.kind in "cMm":
            raise TypeError
        missing = np.ma.getmaskarray(array) | pd.isna(array.data)
        return np.where(missing, np.nan, array.data).astype(float)
    except (TypeError, ValueError) as error:
        cause = f" ({error})" if str(error) else ""
        raise TypeError(
            f"over[{name!r}] must hold real numbers{cause}. If it only labels them, make it a coordinate."
        ) from None


def member_schema(system: System, members: Members, labels: xr.Coordinates, outputs: tuple[str, ...] = ()) -> Schema:
    """The members' labels keep their names. A state that shares one, as x does with a map's axis, gains a `_`."""
    taken, states = {*map(str, labels), *members.sizes}, system.dynamics.equations.states
    free = {name: free_name(name, taken, {*states.names, *system.windows} - {name}) for name in states.names}
    own = tuple(free_name(name, taken, {*free.values(), *outputs} - {name}) for name in outputs)
    names = schema_of(system, own, Layout({free[name]: shape for name, shape in states.shapes.items()}))
    names.reserve(taken)
    params = json.loads(str(names.attrs["params"]))
    fixed = {name: value for name, value in params.items() if name not in members.columns}
    names.attrs |= {"over": json.dumps(list(members.columns)), "params": json.dumps(fixed)}
    return names


def status_variable(members: Members, status: np.ndarray, meanings: Mapping[Outcome, str] = MEANINGS) -> Variable:
    """Also gives the one summary warning."""
    counts = np.bincount(status, minlength=len(Outcome))
    reasons = [f"{counts[code]} with status {int(code)} ({text})" for code, text in meanings.items() if counts[code]]
    if reasons and not supervision.stopped():
        warn(f"{len(status) - counts[Outcome.OK]} of {len(status)} members are incomplete: {'; '.join(reasons)}.")
    flags = {
        "flag_values": np.arange(len(Outcome), dtype=np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in Outcome),
    }
    return tuple(members.sizes), status.reshape(members.shape), flags
