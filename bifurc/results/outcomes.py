"""A name for what becomes of the system in a region, from the states that persist."""

import collections
from collections.abc import Sequence

import numpy as np

MOST_NAMED = 8  # states that all persist, beyond which they are only counted


Cycles = Sequence[tuple[np.ndarray, int]]  # for each a row of all states, and its period in steps or forcings, or zero


def label(names: list[str], stable: np.ndarray) -> str:
    """`stable` holds a row of all states for each stable equilibrium, with exact zeros."""
    communities = collections.Counter(map(_present, stable))
    parts = [_community(names, present, count) for present, count in sorted(communities.items())]
    return " or ".join(parts) or "no stable equilibrium"


def label_with_cycles(names: list[str], stable: np.ndarray, cycles: Cycles, irregular: Sequence[str], unit: str) -> str:
    """`unit` follows a period that is a whole number."""
    parts = [label(names, stable)] if len(stable) else []
    for present in sorted({_present(row) for row, _ in cycles}):
        multiples = sorted(multiple for row, multiple in cycles if _present(row) == present)
        if all(multiples):
            *others, last = (f"{multiple}{unit}" for multiple in multiples)
            text = f"period {', '.join(others)} or {last}" if others else f"period {last}"
        else:
            text = "cycle" if len(multiples) == 1 else f"{len(multiples)} cycles"
        parts.append(text if len(present) == len(names) else f"{text} of {_community(names, present, 1)}")
    return " or ".join([*parts, *irregular]) or "no attractor"


def _present(row: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(row).tolist())


def _community(names: list[str], present: tuple[int, ...], count: int) -> str:
    """The states that persist together, at `count` different levels."""
    text = " + ".join(names[k] for k in present) or "none"
    if len(present) == len(names) > MOST_NAMED:
        text = f"all {len(names)}"
    if count == 2 and len(present) == 1:
        return f"low {text} or high {text}"
    return text if count == 1 else f"{text} ({count} levels)"
