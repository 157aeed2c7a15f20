"""The results of some members of a scan, as they are passed on and stored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bifurc._rows import SAME_VALUE_DIGITS
from bifurc.analyses.scan.members import Outcome

Chunk = dict[str, np.ndarray]


class Points(NamedTuple):
    """A row for each bifurcation, in any order."""

    member: np.ndarray
    kind: np.ndarray
    position: np.ndarray


def of_points(points: Points, status: np.ndarray, kinds: int, room: int, window: tuple[float, float]) -> Chunk:
    """Sorted into their kinds and by parameter. The event axis is as short as this chunk allows."""
    group, share = points.member * kinds + points.kind, (points.position[:, -1] - window[0]) / (window[1] - window[0])
    order = np.lexsort((points.position[:, 0], np.round(share, SAME_VALUE_DIGITS), group))
    position, group = points.position[order], group[order]

    found = np.bincount(group, minlength=len(status) * kinds)
    rank = np.arange(len(group)) - (np.cumsum(found) - found)[group]
    kept, overfull = rank < room, group[rank >= room] // kinds
    has_no_worse_fault = np.isin(status[overfull], (Outcome.OK, Outcome.TOO_MANY_ROOTS))
    status[overfull] = np.where(has_no_worse_fault, Outcome.TOO_MANY_EVENTS, status[overfull])

    events = np.full((len(found), min(found.max(), room), position.shape[1]), np.nan)
    events[group[kept], rank[kept]] = position[kept]
    return {
        "events": events.reshape(len(status), kinds, *events.shape[1:]),
        "found": np.minimum(found, room).astype(np.int16).reshape(-1, kinds),
        "status": status,
    }


def points_of(chunk: Chunk) -> Points:
    member, kind, slot = np.nonzero(np.isfinite(chunk["events"][..., -1]))
    return Points(member, kind, chunk["events"][member, kind, slot])


def joined(parts: Sequence[Chunk]) -> Chunk:
    if "events" in parts[0]:
        most = max(part["events"].shape[2] for part in parts)
        paddings = [[(0, 0), (0, 0), (0, most - part["events"].shape[2]), (0, 0)] for part in parts]
        parts = [
            part | {"events": np.pad(part["events"], padding, constant_values=np.nan)}
            for part, padding in zip(parts, paddings)
        ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
