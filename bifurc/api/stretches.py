"""A diagram's attractors, read from its tables."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bifurc._rows import groups, stable_stretches
from bifurc.analyses.diagram.tipping import Attractor
from bifurc.api.live import LiveDiagram
from bifurc.results import schema


def attractors_of(diagram: LiveDiagram) -> list[Attractor]:
    """Without what is out of reach, such as a negative concentration."""
    states, cycles = schema.states_of(diagram.branches), diagram.cycles
    envelope = np.stack([schema.states_of(cycles, suffix=suffix) for suffix in ("_min", "_max")], axis=1)
    regular = [
        *_stable("equilibrium", diagram.branches, np.stack([states, states], axis=1), states),
        *_stable("cycle", cycles, envelope, schema.states_of(cycles, leading=2)[:, 0]),
    ]
    irregular = list(_irregular(diagram.irregular, diagram.parameter))
    return [one for one in regular if not any(_is_a_window(one, other) for other in irregular)] + irregular


def _stable(kind: str, table: xr.Dataset, outline: np.ndarray, states: np.ndarray) -> Iterator[Attractor]:
    (parameter,) = schema.names(table, "parameters")
    values, branch = table[parameter].values, schema.column(table, "branch")
    stable = schema.column(table, "stable") & schema.column(table, "reachable")
    for curve in groups(branch):
        for stretch in stable_stretches(stable[curve]):
            rows = curve.start + np.arange(stretch.start, stretch.stop)
            rows = rows[np.argsort(values[rows], kind="stable")]
            yield Attractor(kind, int(branch[curve.start]), values[rows], outline[rows], states[rows], rows)


def _irregular(table: xr.Dataset, parameter: str) -> Iterator[Attractor]:
    outlines = np.stack([schema.states_of(table, 2, suffix) for suffix in ("_min", "_max")], axis=2)
    states, low, high = schema.states_of(table, leading=2), schema.column(table, "low"), schema.column(table, "high")
    for k, kind in enumerate(schema.column(table, "kind")):
        rows = np.pad(np.arange(states.shape[1]), 1, "edge")
        values = np.concatenate([low[[k]], table[parameter].values[k], high[[k]]])
        yield Attractor(str(kind), k, values, outlines[k, rows], states[k, rows], rows)


def _is_a_window(regular: Attractor, irregular: Attractor) -> bool:
    """Whether it lies between two samples of the irregular one, so that nothing shows the two to coexist."""
    first, last = np.searchsorted(irregular.values, regular.values[[0, -1]])
    return bool(0 < first == last < len(irregular.values))
