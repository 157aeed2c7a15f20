"""`follow`: the curve of a user's own equations."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from bifurc._messages import listing, resolve, warn
from bifurc.api.running import delivered, running
from bifurc.continuation import any_curve, curve
from bifurc.model.layout import Layout
from bifurc.model.model import by_name, interval, numbers
from bifurc.numerics.arrays import value_and_jacobian
from bifurc.results.schema import Schema, strings
from bifurc.runtime import mistakes, process
from bifurc.systems.system import MOST_DENSE

Function = Callable[..., Any]
_DOUBTS = {
    curve.FAILED: "could not be followed further: the equations may be singular or undefined there",
    curve.BUDGET: "used up its steps. Raise `effort`, or bound it with a window for another unknown",
}


def follow(
    residual: Function,
    guess: Mapping[str, ArrayLike],
    window: Mapping[str, Sequence[float]],
    *,
    events: Mapping[str, Function] | None = None,
    effort: float = 1.0,
) -> xr.Dataset:
    """Follow the curve of any N equations in N + 1 unknowns, both ways from a guess.

    Args:
        residual: A JAX function whose arguments name unknowns. It returns the N values that are to be zero, as a
            number, an array or a tuple of these.
        guess: For each unknown, a number or a 1-D array near the curve.
        window: The range of one unknown that is a number, in which folds are sought. Further entries bound others.
        events: By name, functions of unknowns that return one number. Each change of sign is located.
        effort: Above one, it multiplies the 20,000 steps that may be taken each way.

    Returns:
        The unknowns along `point`. `event` is "fold", "branch_point" or one of your names where there is one, and
        `end` says on the first and the last row why the curve ends there.

    Example:
        >>> circle = bf.follow(lambda x, p: x**2 + p**2 - 1, {"x": 0.9, "p": 0.1}, {"p": (-2, 2)})
        >>> circle["p"][circle["event"] == "fold"].values.round(9).tolist()
        [1.0, -1.0]
    """
    process.check_usable()
    if not (
        isinstance(guess, Mapping) and isinstance(window, Mapping) and window and isinstance(events or {}, Mapping)
    ):
        raise TypeError('Give mappings, as in follow(f, {"x": 1, "p": 0}, {"p": (0, 2)}, events={"half": g}).')
    values = {name: numbers(value, None, f"guess of {name!r}") for name, value in guess.items()}
    unknowns, events = Layout({name: np.shape(value) for name, value in values.items()}), dict(events or {})
    if any(len(shape) > 1 or 0 in shape for shape in unknowns.shapes.values()) or unknowns.size > MOST_DENSE:
        raise ValueError(f"Each unknown must be a number or a 1-D array, with up to {MOST_DENSE:,} entries in all.")
    windows = {resolve(name, values, "unknown"): interval(ends, f"window of {name!r}") for name, ends in window.items()}
    parameter = next(iter(windows))
    if unknowns.shapes[parameter]:
        raise ValueError(f"The first window must be that of a number, and {parameter!r} is an array.")
    low, high = np.full((2, unknowns.size), np.inf) * [[-1], [1]]
    for name, ends in windows.items():
        low[unknowns.slices[name]], high[unknowns.slices[name]] = ends

    evaluate = _compiled(unknowns, residual, events)
    request = any_curve.Request(evaluate, unknowns, unknowns.slices[parameter].start, low, high, tuple(events))
    with running("follow", effort) as analysis:
        traced = any_curve.trace(request, unknowns.join(values))
    if traced is None:
        raise ValueError(
            "No regular solution was found in the window near the guess. Give a better guess, away from any branch "
            "point, and check that no equation follows from the others."
        )
    table = delivered(analysis, _table(unknowns, windows, traced))
    for row, end in zip((0, -1), traced.ends):
        if end in _DOUBTS:
            warn(f"At {parameter} = {table[parameter].values[row]:.6g} the curve {_DOUBTS[end]}.")
    return table


def _compiled(unknowns: Layout, residual: Function, events: Mapping[str, Function]) -> any_curve.Evaluation:
    equations = by_name(residual, unknowns.names)
    tests = {name: by_name(function, unknowns.names) for name, function in events.items()}

    def flat(u: Array) -> Array:
        found = equations(unknowns.split(u))
        parts = [jnp.ravel(jnp.asarray(part, float)) for part in jax.tree.leaves(found)]
        if (count := sum(map(len, parts))) != len(u) - 1 or not count:
            raise ValueError(
                f"A curve needs one unknown more than it has equations. The residual has {count} value(s), and the "
                f"unknowns ({listing(unknowns.names)}) have {len(u)}."
            )
        return jnp.concatenate(parts)

    def everything(u: Array) -> tuple[Array, Array, Array]:
        found = {name: jnp.asarray(test(unknowns.split(u)), float) for name, test in tests.items()}
        for name in (name for name, value in found.items() if value.size != 1):
            raise ValueError(f"The event {name!r} must return one number. Give each entry an event of its own.")
        return *value_and_jacobian(flat, u), jnp.array([value.reshape(()) for value in found.values()])

    try:
        compiled = jax.jit(everything).lower(np.zeros(unknowns.size)).compile()
    except TypeError as error:
        raise mistakes.explained(error) or error from None
    return lambda u: jax.device_get(compiled(u))


def _table(unknowns: Layout, windows: Mapping[str, tuple[float, float]], traced: any_curve.Traced) -> xr.Dataset:
    parameter, rows = next(iter(windows)), np.array([row.u for row in traced.rows])
    others = Layout({name: shape for name, shape in unknowns.shapes.items() if name != parameter})
    names, column = Schema(others, [parameter], window=json.dumps(windows)), unknowns.slices[parameter].start
    ends = [""] * len(rows)
    ends[0], ends[-1] = traced.ends
    return names.table(
        names.positions(np.column_stack([np.delete(rows, column, axis=1), rows[:, column]])),
        names.columns(event=strings(row.event for row in traced.rows), end=strings(ends)),
    )
