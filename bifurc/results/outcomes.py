"""A name for what becomes of the system in a region, from the states that persist."""

import collections
from collections.abc import Sequence

import numpy as np

MOST_NAMED = 8  # states that all persist, beyond which they are only counted


def label(names: list[str], stable: np.ndarray, cycles: np.ndarray | None = None, irregular: Sequence[str] = ()) -> str:
    """`stable` holds a row of all states for each stable equilibrium, with exact zeros, and `cycles` likewise."""
    parts = [_community(names, present, count) for present, count in _communities(stable)]
    if cycles is None:
        return " or ".join(parts) or "no stable equilibrium"
    for present, count in _communities(cycles):
        subject = "cycle" if count == 1 else f"{count} cycles"
        parts.append(subject if len(present) == len(names) else f"{subject} of {_community(names, present, 1)}")
    return " or ".join([*parts, *irregular]) or "no attractor"


def _communities(rows: np.ndarray) -> list[tuple[tuple[int, ...], int]]:
    """Each set of states that are present together, and in how many rows."""
    return sorted(collections.Counter(tuple(np.flatnonzero(row).tolist()) for row in rows).items())


def _community(names: list[str], present: tuple[int, ...], count: int) -> str:
    """The states that persist together, at `count` different levels."""
    text = " + ".join(names[k] for k in present) or "none"
    if len(present) == len(names) > MOST_NAMED:
        text = f"all {len(names)}"
    if count == 2 and len(present) == 1:
        return f"low {text} or high {text}"
    return text if count == 1 else f"{text} ({count} levels)"
