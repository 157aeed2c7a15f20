"""`scan`: the equilibrium bifurcations of one diagram for each of many parameter sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bifurc.api import request
from bifurc.numerics.newton import Start
from bifurc.problems.event_kinds import FLOW_KINDS, MAP_KINDS
from bifurc.results.schema import strings
from bifurc.scans import runner
from bifurc.scans.grid import Members
from bifurc.steady.branches import GOLDEN
from bifurc.tracing import search
from bifurc.tracing.system import System, prepare

SLICES = 5  # inside the window, beside one at each end


def scan(
    model: Any,
    vary: Mapping[str, Any] | str | None = None,
    over: Any = None,
    *,
    start: Mapping[str, Any] | None = None,
    max_events: int | None = None,
    device: Any = None,
    client: Any = None,
    store: Any = None,
    chunk_size: int | None = None,
) -> xr.Dataset:
    """Locate and name the bifurcations in a window, for each member of `over`. With `start`, on one branch each."""
    checked = request.steady_model(model, "scan")
    vary, from_top = request.rising(vary) if start is not None else (vary, False)
    windows, members, run = (
        request.windows(checked, vary, 1, "scan"),
        Members(over),
        runner.Run(device, client, store, chunk_size),
    )
    guess = None if start is None else request.full_state(checked, start, "start")
    system = prepare(
        checked if start is None else checked.with_init(**{**start, **checked.init}), windows, members.ranges()
    )
    room = (
        (6 if system.field.size <= 2 else 16) if max_events is None else request.whole_number(max_events, "max_events")
    )
    kinds, size = MAP_KINDS if checked.discrete else FLOW_KINDS, system.field.full_size + 1
    layouts = {
        "events": ({"kind": len(kinds), "event": room, "coordinate": size}, float),
        "found": ({"kind": len(kinds)}, np.int16),
        "status": ({}, np.int8),
    }
    task, starts = ("complete", _spread(system)) if guess is None else ("branch", _single(system, guess, from_top))

    events = np.full((size, members.count, len(kinds), min(2, room)), np.nan)
    found, status = np.zeros((members.count, len(kinds)), np.int16), np.zeros(members.count, np.int8)
    for part, chunk in run.chunks(system, members, task, starts, room, layouts):
        most = int(chunk["found"].max())
        if most > events.shape[-1]:
            events = np.pad(events, [(0, 0)] * 3 + [(0, most - events.shape[-1])], constant_values=np.nan)
        events[:, part, :, :most] = np.moveaxis(chunk["events"][:, :, :most], -1, 0)
        found[part], status[part] = chunk["found"], chunk["status"]

    names = runner.result_schema(system, members)
    dims, events = (
        (*members.sizes, *names.dims("kind", "event")),
        np.moveaxis(events.reshape(size, *members.shape, *events.shape[2:]), 0, -1),
    )
    summary = {
        names.name("found"): (dims[:-1], found.reshape(*members.shape, -1)),
        names.name("status"): runner.status_variable(members, status),
    }
    position = {names.parameters[0]: (dims, events[..., -1])} | names.split(events[..., :-1], dims)
    return names.table(position, summary, coords=members.coords() | {names.name("kind"): strings(kinds)})


def _single(system: System, guess: np.ndarray, from_top: bool) -> Start:
    box, n = system.setting.box, system.field.size
    u = np.append(np.clip(guess, box.low[:-1], box.high[:-1])[system.field.free], (box.low, box.high)[from_top][-1])
    return Start(u[None], np.eye(n + 1)[-1:] * (-1 if from_top else 1), np.zeros(1, bool), np.zeros((1, n), bool))


def _spread(system: System) -> Start:
    """Starts on slices, the window's ends first, and then some that roam to whatever branch is nearest."""
    rng, n, box = np.random.default_rng(0), system.field.size, system.setting.box
    low, high, each = box.low[-1], box.high[-1], 8 if n == 1 else search.starts_per_slice(n) // 2
    values = np.append(
        low + np.array([1e-5, 1 - 1e-5]) * (high - low),
        search.parameter_values(low, high, (np.arange(SLICES) + GOLDEN) / SLICES),
    )
    u, deflate = search.slice_starts(system, values, each - 3, rng)
    order = np.argsort(np.argmax(u[:, -1:] == values, axis=1), kind="stable")
    states, also_deflate = search.state_starts(system, each, rng)
    u = np.vstack(
        [
            u[order],
            np.column_stack(
                [
                    states,
                    search.parameter_values(low, high, rng.permutation((np.arange(len(states)) + 0.5) / len(states))),
                ]
            ),
        ]
    )
    roam = np.arange(len(u)) >= len(order)
    border = np.eye(n + 1)[-1] + roam[:, None] * 0.3 * rng.normal(size=u.shape)
    return Start(u, border / box.width[[*system.field.free, -1]], roam, np.vstack([deflate[order], also_deflate]))
