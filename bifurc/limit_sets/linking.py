"""Join the irregular attractors of neighbouring slices into stretches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bifurc.integrate.fate import Fate
from bifurc.limit_sets.verdicts import VISIBLE
from bifurc.orbits import outlines

Range = tuple[float, float]
BESIDE = 1e-2  # of the window


class Sample(NamedTuple):
    """An irregular attractor at one value of the parameter."""

    value: float
    kind: Fate
    extremes: np.ndarray  # (2, all states)
    states: np.ndarray  # rows of free states on it
    exponent: float
    mean: np.ndarray  # of all states


@dataclass
class IrregularStretch:
    """Of the parameter, over which one irregular attractor lasts."""

    samples: list[Sample]
    ends: Range
    span: Range  # with the margins, in which cascades end and transients are long
    errors: Range  # of the ends
    windows: np.ndarray  # the values in it at which runs came to a narrow periodic window

    @property
    def kind(self) -> Fate:
        return self.samples[0].kind


def linked(
    slices: Mapping[float, list[Sample]], passed: np.ndarray, stable: Sequence[Range], window: Range, width: np.ndarray
) -> list[IrregularStretch]:
    """`slices` is by rising parameter, `stable` holds the ranges of the regular attractors, and `width` the states'.

    At the values that are `passed`, runs came to narrow periodic windows, which count as part of a stretch.
    """
    chains: list[list[Sample]] = []
    going: list[list[Sample]] = []
    for samples in slices.values():
        continued = _matches([chain[-1] for chain in going], samples, width)
        going = [going[continued[k]] if k in continued else [] for k in range(len(samples))]
        chains += [chain for chain in going if not chain]
        for chain, sample in zip(going, samples):
            chain.append(sample)

    (low, high), values, found = window, np.array(list(slices)), []
    lasting = [sample for chain in chains if len(chain) > 1 for sample in chain]
    for chain in chains:
        if len(chain) == 1 and any(_is_part_of(chain[0], other, width) for other in lasting):
            continue
        inside, resolution, margin = (chain[0].value, chain[-1].value), VISIBLE * (high - low), BESIDE * (high - low)
        outside = values[values < inside[0]].max(initial=low), values[values > inside[1]].min(initial=high)
        (first, last), errors = zip(*(_end(*pair, passed, stable, resolution) for pair in zip(inside, outside)))
        span, windows = (max(low, first - margin), min(high, last + margin)), passed[(passed > first) & (passed < last)]
        found.append(IrregularStretch(chain, (first, last), span, errors, windows))
    return found


def _is_part_of(lone: Sample, other: Sample, width: np.ndarray) -> bool:
    """Whether an attractor that no neighbouring slice confirms overlaps another on its own slice."""
    is_beside = lone.value == other.value and lone.kind == other.kind
    return is_beside and bool(outlines.gap(lone.extremes, other.extremes, VISIBLE * width) < 1)


def _matches(before: list[Sample], after: list[Sample], width: np.ndarray) -> dict[int, int]:
    """For those of the later samples that continue an earlier one, its number. The nearest outlines pair first."""
    pairs = [
        (float(outlines.gap(old.extremes, new.extremes, VISIBLE * width)), j, k)
        for j, old in enumerate(before)
        for k, new in enumerate(after)
        if new.kind == old.kind
    ]
    matches: dict[int, int] = {}
    for _, j, k in sorted(pairs):
        if k not in matches and j not in matches.values():
            matches[k] = j
    return matches


def _end(inside: float, outside: float, passed: np.ndarray, stable: Sequence[Range], resolution: float) -> Range:
    """With its error. A stable stretch that ends within the resolution of the last sample or window takes over."""
    ends = np.reshape(stable, (-1, 2))[:, int(outside < inside)]
    ends, passed = (values[(values - inside) * (values - outside) < 0] for values in (ends, passed))
    ends = ends[(np.abs(ends[:, None] - np.append(passed, inside)) < resolution).any(axis=1)]
    if not len(ends):
        return inside, max(abs(outside - inside), resolution) * (inside != outside)
    end = float(ends[np.argmin(np.abs(ends - inside))])
    return end, abs(end - inside)
