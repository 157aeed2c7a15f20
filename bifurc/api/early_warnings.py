"""What small noise shows of the stable equilibria along a diagram."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bifurc.analyses.tipping.linear_noise import TRUSTED, Coefficients, LinearNoise
from bifurc.api import request
from bifurc.api.live import LiveDiagram
from bifurc.api.tables.header import schema_of
from bifurc.model.model import numbers
from bifurc.results import schema
from bifurc.systems.reach import Reach


def table(diagram: LiveDiagram, values: np.ndarray | None, lag: ArrayLike) -> xr.Dataset:
    system, solver = diagram.system, diagram.solver
    request.noisy_model(system.model, "early_warnings")
    if not system.dynamics.has_equilibria:
        raise ValueError("early_warnings takes no forced model. Make the diagram with freeze_time, or simulate.")
    lag = float(numbers(lag, (), "lag"))
    if lag <= 0 or lag % (system.dynamics.fixed_step or lag):
        raise ValueError(f"The lag must be positive, and for a map a whole number of steps, not {lag:g}.")
    parts = [diagram.branches] if values is None else [diagram.at(value) for value in values]
    position = np.vstack([schema.positions_of(own) for own in parts])
    branch, stable = (np.concatenate([schema.column(own, name) for own in parts]) for name in ("branch", "stable"))
    kept, size = np.flatnonzero(stable & Reach(system).holds(position)), system.dynamics.full_size
    position, branch = position[kept], branch[kept]
    breaks = (np.diff(kept, prepend=kept[:1] - 1) > 1) | (np.diff(branch, prepend=branch[:1]) != 0)

    u = solver.unknowns(position)
    jacobians = solver.evaluate(u).jacobian[:, :, :-1] if len(u) else []
    rests = [LinearNoise(Coefficients(system, solver.params(row)), row[:-1], own) for row, own in zip(u, jacobians)]
    variance, covariance = (np.reshape([rest.autocovariance(own) for rest in rests], (-1, size)) for own in (0, lag))
    nonlinearity = np.array([rest.nonlinearity for rest in rests], float)
    names = schema_of(system)
    del names.attrs["noise"]
    columns = names.columns(
        branch=branch,
        **{"stretch": np.cumsum(breaks)} if values is None else {},
        recovery_rate=np.array([rest.recovery_rate for rest in rests], float),
        nonlinearity=nonlinearity,
        trustworthy=nonlinearity < TRUSTED,
    )
    return names.table(
        names.positions(position),
        columns,
        names.split(variance, names.dims("point"), "_variance"),
        names.split(covariance / np.where(variance > 0, variance, np.nan), names.dims("point"), "_autocorrelation"),
        lag=lag,
    )
