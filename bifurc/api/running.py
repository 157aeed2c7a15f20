"""The frame of every public analysis, and how a result is marked when the user stops one."""

import contextlib
from collections.abc import Iterator

import xarray as xr

from bifurc.model.model import numbers
from bifurc.numerics import threads
from bifurc.runtime import budget
from bifurc.runtime.supervision import Analysis, supervised


@contextlib.contextmanager
def running(title: str, effort: float = 1.0) -> Iterator[Analysis]:
    if (number := numbers(effort, (), "effort")) <= 0:
        raise ValueError(f"The effort must be positive, not {number:g}. It multiplies every budget, and is usually 1.")
    with budget.scaled_by(number), threads.serial(), supervised(title) as analysis:
        yield analysis


def delivered(analysis: Analysis, table: xr.Dataset) -> xr.Dataset:
    """A whole table is returned. A partial one is marked, and raised."""
    if analysis.is_partial:
        table.attrs["partial"] = 1
    analysis.raise_if_partial(table)
    return table
