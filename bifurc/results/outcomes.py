"""A name for what becomes of the system in a region, from the states that persist."""

import collections

import numpy as np

MOST_NAMED = 8  # states that all persist, beyond which they are only counted


def label(names: list[str], stable: np.ndarray) -> str:
    """`stable` holds a row of all states for each stable equilibrium, with exact zeros."""
    if not len(stable):
        return "no stable equilibrium"
    communities = collections.Counter(tuple(np.flatnonzero(row).tolist()) for row in stable)
    return " or ".join(_community(names, present, count) for present, count in sorted(communities.items()))


def _community(names: list[str], present: tuple[int, ...], count: int) -> str:
    """The states that persist together, at `count` different levels."""
    text = " + ".join(names[k] for k in present) or "none"
    if len(present) == len(names) > MOST_NAMED:
        text = f"all {len(names)}"
    if count == 2 and len(present) == 1:
        return f"low {text} or high {text}"
    return text if count == 1 else f"{text} ({count} levels)"
