"""Periodic orbits of flows and of maps in the one form that tables hold."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import Details, Note


class Entry(NamedTuple):
    """One row of the table."""

    branch: int
    parameter: float
    period: float
    stable: bool
    multipliers: np.ndarray
    errors: np.ndarray  # of the multipliers' logarithms
    extremes: np.ndarray  # (2, states)
    time: np.ndarray
    orbit: np.ndarray  # (samples, states)
    multiple: int = 0  # of the period of a forcing
    exponents: np.ndarray | None = None  # a flow's, without the trivial one. Unlike multipliers they cannot overflow
    winding: np.ndarray | None = None  # the turns that each state makes, if any is an angle


class PointEntry(NamedTuple):
    kind: str
    position: np.ndarray
    details: Details


class Found(NamedTuple):
    entries: Callable[[], Sequence[Entry]] = tuple  # built once, when first needed
    ends: Sequence[Sequence[str]] = ()  # a pair for each family
    points: Sequence[PointEntry] = ()
    notes: Sequence[Note] = ()
    constant: Sequence[bool] = ()  # for each family of a forced model, whether it does not depend on time


class Stored(NamedTuple):
    """The columns of a table of cycles. Short orbits are padded by repeating their last sample."""

    branch: np.ndarray
    parameter: np.ndarray
    period: np.ndarray
    stable: np.ndarray
    multipliers: np.ndarray
    errors: np.ndarray
    end: np.ndarray
    time: np.ndarray
    orbit: np.ndarray  # (rows, samples, free states)
    multiple: np.ndarray
