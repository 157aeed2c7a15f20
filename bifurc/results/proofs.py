"""What was proved of a result: its table of undecided boxes, its attributes, and the line that says it."""

import json
import math

import numpy as np
import xarray as xr

from bifurc.results import report, schema
from bifurc.results.schema import Schema, Variables

SUFFIXES = ("_min", "_max")
DIGITS = 6  # of the window


def attributes(obstacle: str | None) -> dict[str, object]:
    """`obstacle` is None if no proof was tried, and empty if it is whole."""
    return {"proved": int(obstacle == ""), "obstacle": obstacle or ""}


def table(names: Schema, obstacle: str | None, boxes: np.ndarray, has_no_cycles: bool) -> xr.Dataset:
    """From the boxes' lower and upper corners, as rows of positions."""
    dims, (parameter,), columns = names.dims("box"), names.parameters, Variables()
    for suffix, corners in zip(SUFFIXES, boxes):
        columns |= {names.name(parameter + suffix): (dims, corners[:, -1])} | names.split(corners[:, :-1], dims, suffix)
    return names.table(columns).assign_attrs(attributes(obstacle), no_cycles=int(has_no_cycles))


def not_tried(names: Schema) -> xr.Dataset:
    return table(names, None, np.empty((2, 0, names.states.size + 1)), has_no_cycles=False)


def line(undecided: xr.Dataset, periodic: str) -> str:
    attrs, (parameter,) = undecided.attrs, schema.names(undecided, "parameters")
    if attrs["proved"]:
        cycles = f"there are no {periodic}" if attrs["no_cycles"] else f"{periodic} are not covered"
        return f"proved: no equilibrium or bifurcation of one is missing; {cycles}"
    low, high = (schema.column(undecided, parameter + suffix) for suffix in SUFFIXES)
    line = attrs["obstacle"] and f"not proved complete: {attrs['obstacle']}"
    if not len(low):
        return line
    decimals = DIGITS - math.ceil(math.log10(np.ptp(json.loads(attrs["window"])[parameter])))
    ends = dict.fromkeys(f"{round(float(end), decimals) + 0.0:.12g}" for end in (low.min(), high.max()))
    return f"{line}; `undecided` has {report.counted(len(low), 'box', 'boxes')} at {parameter} = {' to '.join(ends)}"
