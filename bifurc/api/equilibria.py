"""`equilibria`: every steady state in the domain at the model's own parameters."""

from typing import Any

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.api import request
from bifurc.api.result import schema_of
from bifurc.numerics.newton import Root
from bifurc.problems.equilibrium import Equilibrium, growth
from bifurc.results.schema import strings
from bifurc.steady import outputs
from bifurc.tracing import search
from bifurc.tracing.notes import continuum_note
from bifurc.tracing.solver import Solver, join, take
from bifurc.tracing.system import System, prepare

MOST_ROUNDS = 6


def equilibria(model: Any, *, freeze_time: float | None = None) -> xr.Dataset:
    """Every equilibrium of a flow or fixed point of a map in the domain, with its eigenvalues and type."""
    system = prepare(request.steady_model(model, "equilibria", freeze_time), {})
    solver = Solver(Equilibrium(system.field), system.setting)
    roots, continuum, complete = find_all(system, solver, 0.0)
    notes = [continuum_note(solver, solver.shown(continuum.u)).message] if len(continuum.u) else []
    notes += [] if complete else ["The last search still found new equilibria, so more may exist. Narrow the domain."]
    for note in notes:
        warn(note)
    roots = join(take(roots, np.lexsort(solver.shown(roots.u).T[::-1])), take(continuum, slice(1)))
    values, signs = spectrum(solver, roots)
    types = [type_of(row, sign, system.field.discrete) for row, sign in zip(values, signs)]
    isolated = np.arange(len(types)) < len(types) - bool(len(continuum.u))
    schema = schema_of(system, outputs.names(system.model))
    columns = schema.columns(
        stable=(signs[:, 0] < 0) & isolated,
        type=strings(kind if alone else "continuum" for kind, alone in zip(types, isolated)),
        eigenvalues=("eigenvalue", values),
    )
    return schema.table(
        schema.positions(solver.shown(roots.u)),
        columns,
        outputs.columns(schema, system, solver, roots.u),
        notes=" ".join(notes),
    )


def find_all(system: System, solver: Solver, value: float, quiet_rounds: int = 2) -> tuple[Root, Root, bool]:
    """At one value of the solver's parameter: the isolated equilibria, samples of a continuum, and whether the
    search dried up.
    """
    rng, count, quiet = np.random.default_rng(0), 4 * search.starts_per_slice(solver.n), 0
    roots = search.on_slices(system, solver, np.array([value]), count, rng)
    solver = solver.changed(
        box=search.fitted_box(solver.setting.box, solver.shown(roots.u)[:, : solver.field.full_size])
    )
    spread = search.on_continuum(solver, roots, whole_kernel=False)
    for _ in range(MOST_ROUNDS + quiet_rounds):
        if quiet == quiet_rounds or len(roots.u) > 2000:
            break
        more = take(
            search.distinct(solver, join(roots, search.on_slices(system, solver, np.array([value]), count, rng))),
            slice(len(roots.u), None),
        )
        flags = search.on_continuum(solver, more, whole_kernel=False)
        before = len(_without_twins(solver, take(roots, ~spread)).u)
        roots, spread = join(roots, more), np.append(spread, flags)
        quiet, count = (
            (0, 2 * count) if len(_without_twins(solver, take(roots, ~spread)).u) > before else (quiet + 1, count)
        )
    return _without_twins(solver, take(roots, ~spread)), take(roots, spread), quiet == quiet_rounds


def _without_twins(solver: Solver, roots: Root) -> Root:
    """Rounding smears a multiple root into a cloud. Two true roots have a clear residual between them."""
    width = solver.widths()
    apart = (np.abs(roots.u[:, None] - roots.u[None]) / (np.abs(roots.u) + 1e-1 * width)).max(axis=2, initial=0)
    first, second = np.nonzero(np.triu(apart < 1e-4, 1))
    if not len(first):
        return roots
    gap = roots.u[second] - roots.u[first]
    back = solver.search(roots.u[first] + 0.1 * gap)
    distinct = back.converged & (
        np.linalg.norm((back.u - roots.u[first]) / width, axis=1) < 1e-3 * np.linalg.norm(gap / width, axis=1)
    )
    distinct &= np.linalg.norm(gap / (np.abs(roots.u[first]) + 1e-12 * width), axis=1) > 1e-7
    kept: Root = take(roots, ~np.isin(np.arange(len(roots.u)), second[~distinct]))
    return kept


def spectrum(solver: Solver, roots: Root) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (a map's multipliers), least stable first, and the sign of each one's growth: zero if it is
    rounding.
    """
    n, discrete, weights = solver.n, solver.field.discrete, solver.weights(roots.u)
    step = (
        1e-6 * np.where(roots.u < np.mean(solver.bounds(), axis=0), 1, -1) * (np.arange(roots.u.shape[1]) < n) / weights
    )
    step = np.where(
        np.abs(step) > 1e-6 * np.abs(roots.u),
        np.sign(step) * np.minimum(np.abs(step), 1e-6 * np.abs(roots.u) + 1e-9 / weights),
        step,
    )
    here, nearby = (
        np.linalg.eigvals(np.nan_to_num(solver.evaluate(u).jacobian[:, :, :n])) + 0j for u in (roots.u, roots.u + step)
    )
    rates, noise = growth(here.real, here.imag, discrete, np)
    # An eigenvalue that a shift of the state by a hair changes many times over is zero for all we can tell.
    vanishing = np.abs(here) <= 0.1 * np.abs(here[:, :, None] - nearby[:, None]).min(axis=2, initial=np.inf)
    vanishing &= np.abs(here) < 1e-3 * np.max(
        np.nan_to_num(solver.setting.typical * weights[:, :n]), axis=1, keepdims=True, initial=0
    )
    order = np.argsort(-rates, axis=1, kind="stable")
    signs = np.where((np.abs(rates) <= noise) | vanishing, 0.0, np.sign(rates))
    return np.take_along_axis(here, order, 1) + discrete, np.take_along_axis(signs, order, 1)


def type_of(values: np.ndarray, signs: np.ndarray, discrete: bool) -> str:
    turning = np.abs(values.imag) > 1e-7 * np.abs(values)
    if not signs.all():
        return "centre" if not signs.any() and turning.all() else "non-hyperbolic"
    if signs[0] > 0 > signs[-1]:
        return "saddle-focus" if turning.any() else "saddle"
    slowest = np.argmin(np.abs(growth(values.real - discrete, values.imag, discrete, np)[0]))
    return "focus" if turning[slowest] else "node"
