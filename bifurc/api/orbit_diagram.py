"""`orbit_diagram`: a map's attractors against a parameter."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.api import request
from bifurc.dynamics import runs
from bifurc.results.schema import Schema
from bifurc.runtime.kernels import Kernel


def orbit_diagram(
    model: Any,
    vary: Mapping[str, Any] | str | None = None,
    init: Mapping[str, Any] | None = None,
    *,
    values: int = 2000,
    steps: int = 10_000,
    keep: int = 500,
) -> xr.Dataset:
    """The last `keep` of `steps` iterates at each of `values` parameter values, and the largest Lyapunov exponent.

    The exponent is the mean over the second half of the steps. The start defaults to the model's initial values.
    """
    checked = request.steady_model(model, "orbit_diagram")
    if not checked.discrete:
        raise TypeError("orbit_diagram applies to maps only. For a flow, use diagram or sweep.")
    ((given, window),) = request.windows(checked, vary, 1, "orbit_diagram").items()
    name, equations = checked._parameter(given), checked._equations
    if request.whole_number(keep, "keep") > request.whole_number(steps, "steps"):
        raise ValueError(f"keep ({keep}) cannot exceed steps ({steps}).")
    low, high = runs.bounds(checked)
    inside = equations.states.split(low + 0.31 * (high - low)) if np.isfinite(high - low).all() else {}
    x = request.full_state(checked, inside | checked.init | checked._state_values(init or {}), "init")
    grid = np.linspace(*window, request.whole_number(values, "values"))
    params = np.tile(checked._vector((name,)), (values, 1))
    params[:, equations.params.slices[name]] = grid[:, None]

    def one(x: Any, params: Any, total: Any) -> Any:
        def step(k: Any, carry: Any) -> Any:
            x, direction = jax.jvp(lambda x: equations(x, params), carry[:1], carry[1:2])
            stretch = jnp.sqrt(jnp.sum(direction**2))
            return (
                x,
                jnp.where(stretch > 0, direction / stretch, carry[1]),
                carry[2] + jnp.where(k >= total // 2, jnp.log(stretch + 1e-300), 0.0),
            )

        direction = np.cos(np.arange(len(x)) ** 2)
        settled = jax.lax.fori_loop(0, total - keep, step, (x, direction / np.linalg.norm(direction), jnp.zeros(())))
        last, orbit = jax.lax.scan(
            lambda carry, k: (new := step(k, carry), new[0]), settled, total - keep + jnp.arange(keep)
        )
        return orbit, last[2] / (total - total // 2)

    def every(x: Any, params: Any, total: Any) -> Any:
        return jax.vmap(one, (None, 0, None))(x, params, total)

    orbit, exponent = Kernel(equations, every, device=jax.local_devices()[0])(x, params, np.asarray(steps))
    escaped = ~(np.abs(orbit) < runs.LARGEST).all(axis=(1, 2))
    if escaped.any():
        warn(
            f"The orbit escapes to infinity at {escaped.sum()} of {values} values, first at {name} = "
            f"{grid[escaped][0]:.6g}. Those are NaN."
        )
    names = Schema(equations.states, [name], model=checked.name, dynamics="map")
    columns = {
        names.name("lyapunov"): ((name,), np.where(escaped, np.nan, exponent)),
        names.name("escaped"): ((name,), escaped),
    }
    return names.table(
        names.split(np.where(escaped[:, None, None], np.nan, orbit), (name, names.name("iterate"))),
        columns,
        coords={name: grid},
    )
