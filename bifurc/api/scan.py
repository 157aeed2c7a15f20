"""`scan`: the equilibrium bifurcations of one diagram for each of many parameter sets."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bifurc._messages import whole_number
from bifurc._paths import PathLike
from bifurc.analyses.preparation import prepare
from bifurc.analyses.scan import seeds
from bifurc.analyses.scan.chunks import Chunk
from bifurc.analyses.scan.devices import Devices
from bifurc.analyses.scan.grid import Members
from bifurc.analyses.scan.job import Job
from bifurc.analyses.scan.members import Outcome
from bifurc.analyses.scan.runner import Runner
from bifurc.api import request
from bifurc.api.request import StateValues, Vary
from bifurc.api.running import delivered, running
from bifurc.api.second_look import ThoroughSearch
from bifurc.api.tables.members import Over, check_room_for, member_schema, members_of, status_variable
from bifurc.api.tables.roles import Points
from bifurc.model.model import Model
from bifurc.results.schema import described, strings
from bifurc.runtime import budget
from bifurc.steady_states import outputs
from bifurc.steady_states.problems.event_kinds import kinds_of
from bifurc.steady_states.starts import Guess
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.system import System

if TYPE_CHECKING:
    from dask.distributed import Client

EVENTS_IF_PLANAR, EVENTS = 6, 16  # of each kind that there is room for at first
MORE_ROOM, MOST_EVENTS = 8, 1024  # a member that has more is done again with so many times the room, up to this
FIRST_ROOM = 2  # in the result, until a member needs more


def scan(
    model: Model,
    vary: Vary = None,
    over: Over | None = None,
    *,
    start: StateValues | None = None,
    max_events: int | None = None,
    thorough: bool = True,
    device: Devices = None,
    client: "Client | None" = None,
    store: PathLike | None = None,
    chunk_size: int | None = None,
    effort: float = 1.0,
) -> xr.Dataset:
    """Locate and name the bifurcations of equilibria in a window, for each of many sets of the other parameters.

    Args:
        model: A flow or a map.
        vary: The parameter and its window, as for `diagram`.
        over: The members. A mapping of names to 1-D arrays is a grid; a DataFrame, a Dataset or an ArviZ
            posterior holds samples.
        start: A guess of the states at the window's first end. With it, each member follows only that branch.
        max_events: The most points of each kind that a member keeps. By default, all.
        thorough: Whether a member that fails its checks is done again by the search behind `diagram`, which takes
            about a thousand times as long. If not, it only gets a status.
        device: A name such as "cpu" or "gpu", a JAX device or a list of these. By default all that JAX offers.
        client: A Dask client, to run on a cluster.
        store: The path of a Zarr store. Finished chunks are kept there, so that the same call resumes.
        chunk_size: The members in one unit of work.
        effort: Multiplies the budgets of the thorough search.

    Returns:
        The parameter and states of each point along the members' dimensions, `kind` and `event`, padded with NaN;
        whether it is `observable`, its `criticality`, its `invader` and the outputs; the number `found`; and a
        `status` for each member, which is 0 unless it is incomplete.

    Example:
        >>> table = bf.scan(bf.models.budworm, {"r": (0.1, 1)}, over={"k": [4.0, 10.0]})
        >>> table["found"].sel(kind="fold").values.tolist()
        [0, 2]
    """
    model, windows, guess = request.one_parameter(request.steady_model(model, "scan"), vary, start, "scan")
    (members, labels), runner = members_of(over, model, windows), Runner(device, client, store, chunk_size)
    kinds, size = kinds_of(dynamics_of(model._equations)), model._equations.states.size + 1
    check_room_for(members.count, 8 * size * len(kinds) * FIRST_ROOM)
    with running("scan", effort) as analysis:
        table = _table(prepare(model, windows, members.ranges()), members, labels, runner, guess, max_events, thorough)
    return delivered(analysis, table)


def _table(
    system: System,
    members: Members,
    labels: xr.Coordinates,
    runner: Runner,
    guess: Guess | None,
    max_events: int | None,
    thorough: bool,
) -> xr.Dataset:
    model, windows, size = system.model, system.windows, system.dynamics.full_size + 1
    room = EVENTS_IF_PLANAR if system.dynamics.size <= 2 else EVENTS
    room = room if max_events is None else whole_number(max_events, "max_events")
    if guess is None:
        job = runner.job(system, members, "complete", seeds.over_the_window(system))
    else:
        job = runner.job(system, members, "branch", seeds.from_guess(system, guess))
    second_look = ThoroughSearch(model, windows, members.ranges(), guess) if thorough else None
    job = dataclasses.replace(job, max_events=room, second_look=second_look, effort=budget.effort())
    kinds = job.kinds

    # The axis of events grows only as far as some member needs.
    events = np.full((size, members.count, len(kinds), min(FIRST_ROOM, room)), np.nan)
    found, status = (
        np.zeros((members.count, len(kinds)), np.int16),
        np.full(members.count, Outcome.INTERRUPTED, np.int8),
    )
    for part, chunk in _chunks(runner, system, members, job, MOST_EVENTS if max_events is None else room):
        most = int(chunk["found"].max())
        if most > events.shape[-1]:
            events = np.pad(events, [(0, 0), (0, 0), (0, 0), (0, most - events.shape[-1])], constant_values=np.nan)
        events[:, part, :, :most] = np.moveaxis(chunk["events"][:, :, :most], -1, 0)
        found[part], status[part] = chunk["found"], chunk["status"]

    names = member_schema(system, members, labels, outputs.names(model))
    dims = (*members.sizes, *names.dims("kind", "event"))
    positions = np.moveaxis(events.reshape(size, *members.shape, *events.shape[2:]), 0, -1)
    table = names.table(
        {names.parameters[0]: (dims, positions[..., -1])},
        names.split(positions[..., :-1], dims),
        Points(system, members, kinds, np.arange(len(kinds))[:, None], positions).columns(names, dims),
        {names.name("found"): (dims[:-1], found.reshape(*members.shape, -1))},
        {names.name("status"): status_variable(members, status)},
        coords={names.name("kind"): strings(kinds)},
    )
    return described(table.assign_coords(labels))


def _chunks(
    runner: Runner, system: System, members: Members, job: Job, most: int
) -> Iterator[tuple[np.ndarray | slice, Chunk]]:
    """Every member once, and again with more room for as long as it lacks any. A store holds only the first results."""
    crowded = [np.empty(0, int)]
    for part, chunk in runner.chunks(system, members, job):
        crowded.append(part.start + np.flatnonzero(chunk["status"] == Outcome.TOO_MANY_EVENTS))
        yield part, chunk
    if len(chosen := np.concatenate(crowded)) and job.max_events < most:
        job = dataclasses.replace(
            job, max_events=min(most, MORE_ROOM * job.max_events), chunk=max(1, job.chunk // MORE_ROOM)
        )
        for again, chunk in _chunks(dataclasses.replace(runner, store=None), system, members.only(chosen), job, most):
            yield chosen[again], chunk
