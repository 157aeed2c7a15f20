"""Sections through the surface of equilibria, for drawing it."""

import numpy as np
import xarray as xr

from bifurc.api.result import schema_of
from bifurc.api.tables.branches import branch_table
from bifurc.model.model import Interval, Model
from bifurc.plane.curves import Plane
from bifurc.steady.branches import all_branches
from bifurc.tracing.system import prepare


def sections(model: Model, windows: dict[str, Interval], count: int) -> list[tuple[float, xr.Dataset]]:
    """Values of the second parameter, each with the table of branches in the first."""
    plane, found = Plane(prepare(model, windows)), []
    low, high = list(windows.values())[1]
    for value in low + np.linspace(1.3e-3, 1 - 1e-3, max(2, count)) * (high - low):
        system = plane.sliced(0, value)
        branches = all_branches(system, thorough=False)
        found.append((float(value), branch_table(schema_of(system), system, branches.solver, branches.curves)))
    return found
