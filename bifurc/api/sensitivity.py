"""How a diagram's equilibrium bifurcations move with the other parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from bifurc._messages import listing, warn
from bifurc.problems.extended import KINDS, Extended
from bifurc.results import schema


def _extended(diagram: Any, index: int) -> Extended | None:
    (_, system, solver), points = diagram._live, diagram.points
    kind = str(schema.column(points, "kind")[index])
    if kind not in KINDS or schema.column(points, "on_cycle")[index]:
        return None
    u = solver.problem.of_unknowns(schema.positions_of(points)[index], 0.0, np)
    frequency = float(np.nan_to_num(schema.column(points, "frequency")[index]))
    return Extended(
        system.field,
        kind,
        int(system.setting.axes[0]),
        u,
        1 / solver.weights(u),
        solver.evaluate(u[None]).jacobian[0],
        frequency,
    )


def table(diagram: Any) -> xr.Dataset:
    """A row for each of the diagram's points that lies on a branch of equilibria."""
    names, system, solver = diagram._live
    field, params = system.field, system.setting.params
    labels = dict(enumerate(field.equations.params.labels())) | {system.index(total): total for total in system.laws}
    del labels[int(system.setting.axes[0])]
    rows = np.flatnonzero(~schema.column(diagram.points, "on_cycle"))
    slopes = np.full((len(rows), len(labels), field.full_size + 1), np.nan)
    for slope, index in zip(slopes, rows):
        if extended := _extended(diagram, int(index)):
            moved = extended.slopes(params)[:, list(labels)].T
            shifts = np.eye(len(params))[list(labels)]
            shifts[:, system.setting.axes[0]] = moved[:, -1]
            states = moved[:, :-1]
            if field.dependent:
                x = schema.states_of(diagram.points)[index, field.free]
                states = jax.vmap(jax.linearize(field.expand, x, params)[1])(states, shifts)
            slope[:] = np.column_stack([states, moved[:, -1]])
    kinds, dims = schema.column(diagram.points, "kind")[rows], names.dims("point", "by")
    if skipped := sorted(set(map(str, kinds)) - set(KINDS)):
        warn(f"A point of the kind {listing(skipped)} has no regular defining system, so its derivatives are NaN.")
    variables = {diagram.parameter: (dims, slopes[..., -1])} | names.split(slopes[..., :-1], dims)
    return names.table(
        names.columns(kind=kinds), variables, coords={dims[0]: rows, dims[1]: schema.strings(labels.values())}
    )


def point_function(diagram: Any, index: int) -> Callable[..., dict[str, Any]]:
    kinds, (_, system, _) = schema.column(diagram.points, "kind"), diagram._live
    if not isinstance(index, int | np.integer) or not -len(kinds) <= index < len(kinds):
        raise ValueError(f"Give the row of a point, from 0 to {len(kinds) - 1}, not {index!r}.")
    extended = _extended(diagram, index)
    if extended is None:
        raise ValueError(f"Row {index} is a {kinds[index]}. Choose a point on equilibria of the kind {listing(KINDS)}.")
    field, known, axis = system.field, system.setting.params, int(system.setting.axes[0])

    @jax.jit
    def position(params: Any) -> dict[str, Any]:
        u = extended.follow(known, params)
        return {diagram.parameter: u[-1]} | field.equations.states.split(
            field.expand(u[:-1], params.at[axis].set(u[-1]))
        )

    def located(**values: Any) -> dict[str, Any]:
        """The point's parameter and states, given new values for any other parameters."""
        params = jnp.asarray(known)
        for given, value in values.items():
            name = system.resolve(given)
            if name == diagram.parameter:
                raise ValueError(f"{name!r} is what this function finds. Give values for the other parameters.")
            params = params.at[system.index(name) if name in system.laws else field.equations.params.slices[name]].set(
                jnp.ravel(value)[0] if name in system.laws else jnp.ravel(value)
            )
        result: dict[str, Any] = position(params)
        return result

    return located
