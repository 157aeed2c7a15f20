"""Check that a model given to `load` has the equations from which the saved tables came."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view

from bifurc import _pieces
from bifurc._rows import groups, lengthened
from bifurc.model.lagged import Lagged
from bifurc.model.model import Model
from bifurc.model.sampling import evaluate
from bifurc.model.switching import MODES, SLIDING
from bifurc.numerics import angles
from bifurc.numerics.arrays import value_and_jacobian
from bifurc.numerics.tolerances import LOCATED
from bifurc.results import schema
from bifurc.runtime.kernels import RowKernel
from bifurc.systems.forcing import depends_on_time
from bifurc.systems.kinds import dynamics_of

# Relative. Rows are solved to 1e-8 or better, so the model that made them is well within this.
ROW_TOLERANCE = LOCATED
ORBIT_TOLERANCE = 100 * LOCATED  # orbits are good to about `LOCATED` of their extent
# So many rows running must fail. A lone one may sit on a kink, on an edge or at a point that two branches share.
RUN = 3
MOST_ORBITS = 30  # of an atlas
MOST_LARGE_ROWS = 40  # of a model with sparse algebra, each of which is factorised
MOST_ENTRIES = 2e7  # of Jacobians held at once; a larger table is thinned


def check(model: Model, tables: Mapping[str, xr.Dataset], path: str) -> None:
    rows = tables["branches"] if "branches" in tables else tables["curves"]
    dynamics = rows.attrs["dynamics"]
    known = {*model.params, *json.loads(rows.attrs["conservation_laws"])}
    if dynamics_of(model._equations).name != dynamics:
        fault = f"it comes from a {dynamics}, and this model is not one"
    elif depends_on_time(model) != ("forcing_period" in rows.attrs):
        fault = "only one of the two is forced"
    elif model.has_delays != ("delays" in rows.attrs):
        fault = "only one of the two has delays"
    elif model._switches != (schema.label(rows, "mode") in rows):
        fault = "only one of the two switches"
    elif missing := set(schema.names(rows, "parameters")) - known:
        fault = f"this model has no parameter {missing.pop()!r}"
    elif schema.states_of(rows).shape[1] != model._equations.states.size:
        fault = "its states have other sizes"
    else:
        with np.errstate(all="ignore"):
            if model._switches:  # the rates of sliding depend on the domain, and a cycle's modes are not stored
                rows, tables = schema.rows_where(rows, schema.column(rows, "mode") != MODES[SLIDING]), {}
            is_sparse = rows.attrs.get("algebra") == "sparse"
            fault = _fault_in_large(model, rows) if is_sparse else _fault_in_equilibria(model, _without_cycles(rows))
            if not fault and "cycles" in tables:
                fault = _fault_in_cycles(model, tables["cycles"])
            if not fault and "orbits" in tables:
                fault = _fault_in_cycles(model, _as_cycles(rows, tables["orbits"]))
    if fault:
        raise ValueError(
            f"{path!r} was made with other equations: {fault}. Pass the model that made it, or leave `model` out to "
            "get the tables and plots."
        )


def _without_cycles(rows: xr.Dataset) -> xr.Dataset:
    """An atlas's curves may be those of cycles."""
    return schema.rows_where(rows, ~schema.column(rows, "on_cycle")) if schema.label(rows, "on_cycle") in rows else rows


def _as_cycles(curves: xr.Dataset, orbits: xr.Dataset) -> xr.Dataset:
    """Some of an atlas's orbits, laid out as a diagram's are."""
    numbers, (point, sample) = schema.column(orbits, "row"), schema.labels(orbits, "point", "sample")
    parts = groups(numbers)
    parts = parts[:: len(parts) // MOST_ORBITS + 1]
    longest = max((part.stop - part.start for part in parts), default=0)
    padded = np.reshape(
        [lengthened(np.arange(part.start, part.stop), longest) for part in parts], (len(parts), longest)
    )
    table = orbits.isel({sample: xr.DataArray(padded.astype(int), dims=(point, sample))})
    rows = numbers[[part.start for part in parts]]
    return table.assign({name: (point, curves[name].values[rows]) for name in schema.names(curves, "parameters")})


def _thinned(table: xr.Dataset, entries_per_row: float) -> xr.Dataset:
    dimension = schema.label(table, "point")
    step = 1 + int(table.sizes[dimension] * entries_per_row / MOST_ENTRIES)
    return table.isel({dimension: slice(None, None, step)})


def _parameters(model: Model, table: xr.Dataset) -> np.ndarray:
    """A vector for each row. A varied total is no parameter of the model's, and needs no place."""
    varied = [name for name in schema.names(table, "parameters") if name in model.params]
    params = np.tile(model._vector(tuple(varied)), (table.sizes[schema.label(table, "point")], 1))
    for name in varied:
        params[:, model._equations.params.slices[name]] = table[name].values[:, None]
    return params


def _linearised(model: Model, states: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The right-hand side and its Jacobian at each row."""
    equations = model._equations

    def both(row: tuple[Array, Array]) -> tuple[Array, Array]:
        return value_and_jacobian(lambda x: equations(x, row[1]), row[0])

    capacity = int(np.clip(100_000 // states.shape[1] ** 2, 1, 1024))
    return RowKernel(equations, both, capacity, effort=0).map((states, params))


def _change(model: Model, change: np.ndarray) -> np.ndarray:
    """A map's, but for whole turns."""
    dynamics = dynamics_of(model._equations)
    return angles.shortest(change, dynamics.turns) if dynamics.fixed_step else change


def _first_failure(table: xr.Dataset, failed: np.ndarray) -> str:
    """Where the first run of failed rows begins. Empty if there is none."""
    if not failed.any():
        return ""
    runs = sliding_window_view(failed, min(RUN, len(failed))).all(axis=1)
    if not runs.any():
        return ""
    return ", ".join(f"{name} = {table[name].values[runs.argmax()]:.6g}" for name in schema.names(table, "parameters"))


def _fault_in_equilibria(model: Model, table: xr.Dataset) -> str:
    n, offset = model._equations.states.size, dynamics_of(model._equations).shift
    table = _thinned(table, n**2)
    states, params = schema.states_of(table), _parameters(model, table)
    if not len(states):
        return ""
    values, jacobians = _linearised(model, states, params)
    # Each quantity is judged against what an error of `ROW_TOLERANCE` in the row's position would make of it.
    sizes = _sizes(table, states)
    _, nearby_jacobians = _linearised(model, states + ROW_TOLERANCE * sizes, params)
    allowed = ROW_TOLERANCE * (np.einsum("pij,pj->pi", np.abs(jacobians), sizes) + offset * sizes)
    for name, (low, high) in json.loads(table.attrs["window"]).items():
        if name in model.params:
            column = np.arange(params.shape[1]) == model._equations.params.slices[name].start
            shift = ROW_TOLERANCE * (high - low) * column
            # To both sides, since the model may be undefined past the window's end.
            up, down = (evaluate(model._equations, states, params + sign * shift) for sign in (1, -1))
            allowed += np.nan_to_num(np.fmax(np.abs(up - values), np.abs(down - values)))
    is_off = np.isnan(values) | (np.abs(_change(model, values - offset * states)) > allowed)
    if place := _first_failure(table, is_off.any(axis=1)):
        return f"its equilibrium at {place} is none of this model's"
    if "forcing_period" in table.attrs:  # its exponents belong to a whole period, and not to this one time
        return ""
    if model.has_delays:
        failed = _has_other_roots(table, dynamics_of(model._equations).eigenvalues(states, params, jacobians))
    elif schema.label(table, "eigenvalues") in table:
        failed = _has_other_eigenvalues(table, jacobians, nearby_jacobians, offset)
    else:
        failed = _has_other_frequency(table, jacobians)
    place = _first_failure(table, failed)
    return place and f"its equilibrium at {place} has other eigenvalues in this model"


def _fault_in_large(model: Model, table: xr.Dataset) -> str:
    from bifurc.steady_states.sparse.checking import faults

    table = _thinned(table, MOST_ENTRIES / MOST_LARGE_ROWS)
    states, leading = schema.states_of(table), schema.column(table, "eigenvalues")[:, 0]
    is_off, has_others = faults(model, states, _parameters(model, table), leading, ROW_TOLERANCE)
    if place := _first_failure(table, is_off):
        return f"its equilibrium at {place} is none of this model's"
    place = _first_failure(table, has_others)
    return place and f"its equilibrium at {place} has other eigenvalues in this model"


def _sizes(table: xr.Dataset, states: np.ndarray) -> np.ndarray:
    """Of each state in each row. One that is zero or tiny there is known only to a share of its usual size."""
    domain, usual = json.loads(table.attrs["domain"]), np.abs(states).max(axis=0)
    width = min(high - low for low, high in domain.values())
    return np.abs(states) + np.sqrt(ROW_TOLERANCE) * np.maximum(usual, ROW_TOLERANCE * width)


def _has_other_frequency(curves: xr.Dataset, jacobians: np.ndarray) -> np.ndarray:
    """An atlas holds no eigenvalues but those of its Hopf points. A double one keeps only half its digits."""
    own = np.linalg.eigvals(np.nan_to_num(jacobians))
    gaps = np.abs(own - 1j * schema.column(curves, "frequency")[:, None]).min(axis=1)
    return np.asarray(gaps > np.sqrt(ROW_TOLERANCE) * np.abs(own).max(axis=1))


def _has_other_roots(table: xr.Dataset, own: np.ndarray) -> np.ndarray:
    """With delays: whether the rightmost root, or that of a Hopf curve, is none of these."""
    is_a_diagram = schema.label(table, "eigenvalues") in table
    stored = schema.column(table, "eigenvalues")[:, 0] if is_a_diagram else 1j * schema.column(table, "frequency")
    gaps = np.fmin.reduce(np.abs(own - stored[:, None]), axis=1)
    return np.asarray(
        gaps > np.sqrt(ROW_TOLERANCE) * np.abs(stored) + ROW_TOLERANCE * np.fmax.reduce(np.abs(own), axis=1)
    )


def _has_other_eigenvalues(table: xr.Dataset, jacobians: np.ndarray, nearby: np.ndarray, shift: float) -> np.ndarray:
    """By the sums of the eigenvalues and of their squares: traces, which stay accurate where eigenvalues collide."""
    # Less one for a map, so that those which a conservation law removes are zero and add nothing.
    stored, matrices = schema.column(table, "eigenvalues") - shift, jacobians - shift * np.eye(jacobians.shape[1])
    bounds = np.abs(matrices) + np.abs(nearby - jacobians) / ROW_TOLERANCE
    size = np.sqrt(np.einsum("pij,pji->p", bounds, bounds))
    first = np.abs(np.einsum("pii->p", matrices) - stored.sum(axis=1)) / size
    second = np.abs(np.einsum("pij,pji->p", matrices, matrices) - (stored**2).sum(axis=1)) / size**2
    return np.asarray(np.maximum(first, second) > ROW_TOLERANCE)


def _rates_with_delays(
    model: Model, times: np.ndarray, orbits: np.ndarray, when: np.ndarray, params: np.ndarray
) -> np.ndarray:
    """On each orbit at its row of `when`."""
    lagged, rates = Lagged.of(model._equations), []
    for time, orbit, own, vector in zip(times, orbits, when, params):
        rates.append(lagged.at(_pieces.periodic(time, orbit, own[:, None] - lagged.lags(vector)), vector))
    return np.array(rates)


def _fault_in_cycles(model: Model, table: xr.Dataset) -> str:
    n, samples = model._equations.states.size, table.sizes.get(schema.label(table, "sample"), 0)
    if not samples or not table.sizes[schema.label(table, "point")]:
        return ""
    table = _thinned(table, 20 * samples * n**2)  # orbits are long and alike, so fewer of them will do
    orbits, params = schema.states_of(table, leading=2), np.repeat(_parameters(model, table), samples, axis=0)
    times, has_times = schema.column(table, "time"), "forcing_period" in table.attrs
    if has_times:
        params[:, -1] = times.ravel()
    values, jacobians = _linearised(model, orbits.reshape(-1, n), params)
    values, jacobians = values.reshape(orbits.shape), np.abs(jacobians).reshape(*orbits.shape, n)
    if model.has_delays:
        values = _rates_with_delays(model, times, orbits, times, params[::samples])
    steps, sizes = np.diff(times, axis=1)[..., None], np.abs(orbits).max(axis=1)
    if dynamics_of(model._equations).fixed_step:
        defects = np.abs(_change(model, orbits[:, 1:] - values[:, :-1])) * (steps > 0)
        failed = (~(defects <= ORBIT_TOLERANCE * sizes[:, None])).any(axis=(1, 2))
    else:
        # Each step between samples by Simpson's rule, whose error is less than its gap to the trapezoidal rule.
        middles = (orbits[:, 1:] + orbits[:, :-1]) / 2 + steps * (values[:, :-1] - values[:, 1:]) / 8
        halfway = (times[:, 1:] + times[:, :-1]) / 2
        if model.has_delays:
            at_middles = _rates_with_delays(model, times, orbits, halfway, params[::samples])
        else:
            own = params.reshape(len(orbits), samples, -1)[:, 1:].reshape(-1, params.shape[1]).copy()
            if has_times:
                own[:, -1] = halfway.ravel()
            at_middles = evaluate(model._equations, middles.reshape(-1, n), own).reshape(middles.shape)
        trapezoid = steps * (values[:, 1:] + values[:, :-1]) / 2
        simpson = trapezoid / 3 + 2 * steps * at_middles / 3
        from_orbit_error = steps * np.einsum("psij,pj->psi", jacobians[:, 1:], sizes)
        allowed = np.abs(simpson - trapezoid) + ORBIT_TOLERANCE * from_orbit_error + ROW_TOLERANCE * sizes[:, None]
        is_off = (np.abs(np.diff(orbits, axis=1) - simpson) > allowed).any(axis=2) & (steps[..., 0] > 0)
        # A few steps may straddle a jump in the rates, so a tenth of them must be off.
        failed = 10 * is_off.sum(axis=1) > (steps[..., 0] > 0).sum(axis=1)
    place = _first_failure(table, failed)
    return place and f"its cycle at {place} is none of this model's"
