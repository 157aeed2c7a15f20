"""A model's outputs along branches, and their extrema."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from bifurc.model.model import Model
from bifurc.numerics.newton import Root
from bifurc.problems.equilibrium import CROSSING
from bifurc.results.schema import Schema, strings
from bifurc.runtime.kernels import RowKernel
from bifurc.tracing.curve import Curve
from bifurc.tracing.solver import Solver
from bifurc.tracing.system import System


def names(model: Model) -> tuple[str, ...]:
    """The outputs that have a value at an equilibrium."""
    timed = model._outputs.timed if model._outputs and model._time is None else ()
    return tuple(name for name in model.outputs if name not in timed)


def _evaluate(system: System, solver: Solver, u: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outputs at each row, and their slopes in its direction."""
    formulas, field = system.model._outputs, solver.field
    assert formulas is not None

    def both(row: Any, setting: Any) -> Any:
        def values(u: Any) -> Any:
            params = setting.params_at(u[-1:])
            return formulas(field.expand(u[:-1], params), params)

        return jax.jvp(values, row[:1], row[1:])

    found = RowKernel(formulas, both, 256, effort=0).map((u, direction), solver.setting)
    kept = [system.model.outputs.index(name) for name in names(system.model)]
    return found[0][:, kept], found[1][:, kept]


def columns(schema: Schema, system: System, solver: Solver, u: np.ndarray) -> dict[str, Any]:
    values = _evaluate(system, solver, u, 0 * u)[0].T if schema.outputs else ()
    return {name: (schema.dims("point"), column) for name, column in zip(schema.outputs, values)}


def extrema(schema: Schema, system: System, solver: Solver, curves: list[Curve]) -> xr.Dataset:
    """Where each output's slope along a branch changes sign. These points become rows of the curves too."""
    found: list[tuple[str, str, int, np.ndarray]] = []
    for number, curve in enumerate(curves if schema.outputs else ()):
        values, slopes = _evaluate(system, solver, curve.u, curve.tangent)
        across = _evaluate(system, solver, curve.u, np.cos(np.arange(solver.n + 1) ** 2) / solver.weights(curve.u))[1]
        noise = 1e-9 * (np.abs(np.nan_to_num(values)).max(axis=0) + np.median(np.abs(np.nan_to_num(across)), axis=0))
        between: list[tuple[Any, np.ndarray]] = []
        for k, name in enumerate(schema.outputs):

            def slope(root: Root, k: int = k) -> np.ndarray:
                return _evaluate(system, solver, root.u, root.tangent)[1][:, k]

            clear = np.flatnonzero((np.abs(slopes[:, k]) > noise[k]) & (curve.signs[:, CROSSING] != 0))
            for first, last in (pair for pair in zip(clear, clear[1:]) if np.prod(slopes[pair, k]) < 0):
                u = curve.u[first + 1]
                if last == first + 1:
                    u = solver.locate(curve.u[[first]], curve.u[[last]], slope).u[0]
                    between.append((first, u))
                found.append((name, "maximum" if slopes[first, k] > 0 else "minimum", number, u))
        for first, u in sorted(between, key=lambda row: (-row[0], -solver.distance(curve.u[row[0]], row[1]))):
            longer = curves[number]
            if solver.distance(u, longer.u[first : first + 2]).min() > 1e-9:
                curves[number] = longer.with_row(int(first), u)
                curves[number].signs[first + 1] = longer.signs[first + longer.crossed[first].any()]
    u = np.array([row[3] for row in found]).reshape(-1, solver.n + 1)
    described = schema.columns(
        output=strings(row[0] for row in found),
        kind=strings(row[1] for row in found),
        branch=np.array([row[2] for row in found], int),
    )
    return schema.table(described, schema.positions(solver.shown(u)), columns(schema, system, solver, u))
