"""A model's outputs along branches, and their extrema."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from bifurc.continuation.curve import Curve
from bifurc.model.model import Model
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.linalg import LARGE
from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import NEGLIGIBLE
from bifurc.runtime.kernels import RowKernel
from bifurc.steady_states.events import is_stable
from bifurc.steady_states.problems.equilibrium import CROSSING
from bifurc.steady_states.solver import Solver
from bifurc.systems.setting import Setting


class Extremum(NamedTuple):
    output: str
    kind: str  # "maximum" or "minimum"
    branch: int
    u: np.ndarray
    stable: bool


def names(model: Model) -> tuple[str, ...]:
    """The outputs that have a value at an equilibrium."""
    timed = model._outputs.timed if model._outputs and model._time is None else ()
    return tuple(name for name in model.outputs if name not in timed)


def values_and_slopes(model: Model, solver: Solver, u: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those outputs at each row, and their slopes in its direction. Both have the shape (rows, outputs)."""
    formulas, dynamics = model._outputs, solver.dynamics
    kept = [model.outputs.index(name) for name in names(model)]
    if formulas is None or not kept:
        return np.empty((len(u), 0)), np.empty((len(u), 0))

    def both(row: tuple[Array, Array], setting: Setting) -> tuple[Array, Array]:
        def values(u: Array) -> Array:
            params = setting.params_at(u[-1:])
            return formulas(dynamics.expand(u[:-1], params), params)

        return jax.jvp(values, row[:1], row[1:])

    values, slopes = RowKernel(formulas, both, 256 if dynamics.size < LARGE else 16, effort=0).map(
        (u, direction), solver.setting
    )
    return values[:, kept], slopes[:, kept]


def extrema(model: Model, solver: Solver, curves: list[Curve]) -> tuple[list[Extremum], list[Curve]]:
    """Where each output's slope along a branch changes sign, and the curves with a row at each such point."""
    if not names(model):
        return [], curves
    found, longer = [], []
    for number, curve in enumerate(curves):
        between = []
        for column, first, last, rises in _changes_of_sign(model, solver, curve):
            u = curve.u[first + 1]  # a row whose slope is noise is the extremum
            if last == first + 1:
                u = _located(model, solver, curve, first, column)
                if not np.isfinite(u).all():
                    continue
                between.append((first, u))
            stable = bool(is_stable(curve)[first : last + 1].any())
            found.append(Extremum(names(model)[column], "maximum" if rises else "minimum", number, u, stable))
        longer.append(_with_rows(solver, curve, between))
    return found, longer


def _changes_of_sign(model: Model, solver: Solver, curve: Curve) -> Iterator[tuple[int, int, int, bool]]:
    """An output's column, two rows between which its slope changes sign, and whether it rises at the first."""
    values, slopes = values_and_slopes(model, solver, curve.u, curve.tangent)
    across = values_and_slopes(model, solver, curve.u, generic_vector(solver.n + 1) / solver.weights(curve.u))[1]
    sizes = np.abs(np.nan_to_num(values)).max(axis=0) + np.median(np.abs(np.nan_to_num(across)), axis=0)
    for column, (slope, size) in enumerate(zip(slopes.T, (sizes + np.abs(np.nan_to_num(across))).T)):
        clear = np.flatnonzero((np.abs(slope) > solver.slope_noise * size) & (curve.signs[:, CROSSING] != 0))
        for first, last in itertools.pairwise(clear.tolist()):
            if slope[first] * slope[last] < 0:
                yield column, first, last, slope[first] > 0


def _located(model: Model, solver: Solver, curve: Curve, row: int, column: int) -> np.ndarray:
    def slope(root: Root) -> np.ndarray:
        return values_and_slopes(model, solver, root.u, root.tangent)[1][:, column]

    return solver.locate(curve.u[[row]], curve.u[[row + 1]], slope).u[0]


def _with_rows(solver: Solver, curve: Curve, new: list[tuple[int, np.ndarray]]) -> Curve:
    """With each point put after its row. The last goes in first, so that the rows' numbers stay true."""
    for row, u in sorted(new, key=lambda one: (-one[0], -solver.distance(curve.u[one[0]], one[1]))):
        if solver.distance(u, curve.u[row : row + 2]).min() > NEGLIGIBLE:
            ordinary_row = row + 1 if curve.crossed[row].any() else row
            signs = curve.signs[ordinary_row]
            curve = curve.with_row(row, u)
            curve.signs[row + 1] = signs
    return curve
