"""How a diagram's equilibrium bifurcations move with the other parameters."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from bifurc._messages import listing, warn
from bifurc.api.live import LiveDiagram
from bifurc.model.equations import MODE, STEEPNESS
from bifurc.results import schema
from bifurc.runtime import callbacks
from bifurc.steady_states.admissible import in_its_mode
from bifurc.steady_states.problems.extended import KINDS, Extended, KnownPoint


def _extended(diagram: LiveDiagram, index: int) -> tuple[Extended, KnownPoint] | None:
    """None for a point that has no regular defining system."""
    system, solver, points = diagram.system, diagram.solver, diagram.points
    kind = str(schema.column(points, "kind")[index])
    if kind not in KINDS or schema.column(points, "on_cycle")[index]:
        return None
    u = solver.unknowns(schema.positions_of(points)[index])
    solver = in_its_mode(solver, u)
    frequency = float(np.nan_to_num(schema.column(points, "frequency")[index]))
    extended, jacobian = Extended(system.dynamics, kind), solver.evaluate(u[None]).jacobian[0]
    return extended, extended.known_point(
        u,
        system.setting._replace(params=solver.setting.params),
        1 / solver.weights(u),
        jacobian,
        frequency,
        solver.linearised(u[None]),
    )


def table(diagram: LiveDiagram) -> xr.Dataset:
    """A row for each of the diagram's points that lies on a branch of equilibria."""
    names, system = diagram.names, diagram.system
    dynamics, params = system.dynamics, system.setting.params
    labels = dict(enumerate(dynamics.equations.params.labels())) | {system.index(total): total for total in system.laws}
    labels = {k: name for k, name in labels.items() if k != system.setting.axes[0] and name not in (MODE, STEEPNESS)}
    rows = np.flatnonzero(~schema.column(diagram.points, "on_cycle"))
    slopes = np.full((len(rows), len(labels), dynamics.full_size + 1), np.nan)
    for slope, index in zip(slopes, rows):
        if found := _extended(diagram, int(index)):
            moved = Extended.slopes(*found)[:, list(labels)].T
            shifts = np.eye(len(params))[list(labels)]
            shifts[:, system.setting.axes[0]] = moved[:, -1]
            states = moved[:, :-1]
            if dynamics.dependent:
                x = schema.states_of(diagram.points)[index, dynamics.free]
                states = jax.vmap(jax.linearize(dynamics.expand, x, params)[1])(states, shifts)
            slope[:] = np.column_stack([states, moved[:, -1]])
    kinds, dims = schema.column(diagram.points, "kind")[rows], names.dims("point", "by")
    if skipped := sorted(set(map(str, kinds)) - set(KINDS)):
        warn(f"A point of the kind {listing(skipped)} has no regular defining system, so its derivatives are NaN.")
    variables = {diagram.parameter: (dims, slopes[..., -1])} | names.split(slopes[..., :-1], dims)
    return names.table(
        names.columns(kind=kinds), variables, coords={dims[0]: rows, dims[1]: schema.strings(labels.values())}
    )


def point_function(diagram: LiveDiagram, index: int) -> Callable[..., dict[str, Array]]:
    kinds, system = schema.column(diagram.points, "kind"), diagram.system
    if not isinstance(index, int | np.integer) or not -len(kinds) <= index < len(kinds):
        raise ValueError(f"Give the row of a point, from 0 to {len(kinds) - 1}, not {index!r}.")
    if (found := _extended(diagram, index)) is None:
        raise ValueError(f"Row {index} is a {kinds[index]}. Choose a point on equilibria of the kind {listing(KINDS)}.")
    (extended, known), dynamics = found, system.dynamics
    places, axis = np.arange(len(known.params)), int(system.setting.axes[0])

    @functools.cache
    def position(*indices: int) -> Callable[[Array], Array]:
        function: Callable[..., Array] = extended._replace(dynamics=dynamics.stand_in).position
        fixed = np.array(indices), known
        if dynamics.is_native:
            return jax.jit(callbacks.differentiable(dynamics, function, len(indices), *fixed))
        return jax.jit(lambda values: function(values, *fixed))

    def located(**values: jax.typing.ArrayLike) -> dict[str, Array]:
        """The point's parameter and states, given new values for any other parameters."""
        indices, parts = [axis], [known.params[[axis]]]  # which has no effect, but no vector may be empty
        for given, value in values.items():
            name = system.resolve(given)
            if name == diagram.parameter:
                raise ValueError(f"{name!r} is what this function finds. Give values for the other parameters.")
            own = [system.index(name)] if name in system.laws else places[dynamics.equations.params.slices[name]]
            indices += list(map(int, own))
            parts.append(jnp.broadcast_to(jnp.ravel(value), len(own)))
        point = position(*indices)(jnp.concatenate(parts))
        return {diagram.parameter: point[-1]} | dynamics.equations.states.split(point[:-1])

    return located
