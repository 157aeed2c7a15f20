"""A diagram's stretches of chaos and tori as a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bifurc._rows import lengthened
from bifurc.analyses import averages
from bifurc.results import irregular, means, schema
from bifurc.results.schema import Schema
from bifurc.systems.system import System

if TYPE_CHECKING:
    from bifurc.limit_sets.linking import IrregularStretch, Sample


def padded(parts: Sequence[np.ndarray], *shape: int) -> np.ndarray:
    """Stacked, with the short ones repeating their last row. `shape` is that of a row."""
    longest = max(map(len, parts), default=1)
    rows = [lengthened(part, longest) for part in parts]
    return np.array(rows, float).reshape(len(parts), longest, *shape)


def irregular_table(names: Schema, system: System, found: Sequence["IrregularStretch"] | None) -> xr.Dataset:
    stretches, size = found or [], names.states.size
    values = padded([np.array([sample.value for sample in one.samples]) for one in stretches])
    free = padded([np.array([sample.states[-1] for sample in one.samples]) for one in stretches], system.dynamics.size)
    table = irregular.table(
        names,
        kinds=[one.kind.label for one in stretches],
        ends=np.reshape([one.ends for one in stretches], (-1, 2)),
        errors=np.reshape([one.errors for one in stretches], (-1, 2)),
        values=values,
        states=system.dynamics.expand_rows(free, system.setting.params_at(values[..., None], np)),
        extremes=padded([np.array([sample.extremes for sample in one.samples]) for one in stretches], 2, size),
        exponents=padded([np.array([sample.exponent for sample in one.samples]) for one in stretches]),
        means=padded([np.array([sample.mean for sample in one.samples]) for one in stretches], size),
        searched=found is not None,
    )
    if outputs := averages.names(system):
        runs = sum(len(one.samples) for one in stretches)

        def summaries(sample: "Sample") -> np.ndarray:
            params = system.setting.params_at(np.array([sample.value]), np)
            return averages.of_run(system, sample.states[-1], params, runs)

        each = padded([np.array(list(map(summaries, one.samples))) for one in stretches], 3, len(outputs))
        means.add_outputs(table, outputs, names.dims("interval", "sample"), each)
    return schema.described(table)
