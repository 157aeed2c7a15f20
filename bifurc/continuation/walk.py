"""What the continuation loop works on: a problem, its settings, and the state that it carries.

A *walk* is one run of the loop along a curve, in one direction. An *event* is a zero of a test function, and an
*event step* is the short step across it. The *stride* is the step that the curve's shape allows, events aside.
"""

import enum
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from jax import Array

from bifurc.numerics.arrays import Scalar
from bifurc.numerics.tolerances import LOCATED

EVENT_STEP = LOCATED
# Tangents at distance d from a branch point carry an error of eps / d², so the step across one is longer.
SINGULAR_EVENT_STEP = 4e-5

Data = TypeVar("Data")  # all of a problem that is traced
Evidence = TypeVar("Evidence")  # what its linear solve leaves for its tests


class Status(enum.IntEnum):
    RUNNING = 0
    EDGE = 1  # a terminal test reached zero
    CLOSED = 2
    STALLED = 3
    NO_START = 4  # the first point did not converge
    BUDGET = 5
    HOMOCLINIC = 6
    MESH_FULL = 7


class EventRules(NamedTuple):
    """One entry for each test."""

    widths: np.ndarray  # of its event step
    terminal: np.ndarray  # whether its zero ends the curve; such a test is positive before that


class Point(NamedTuple):
    u: Array  # the N + 1 unknowns
    tangent: Array  # of unit length in local scales
    tests: Array
    signs: Array  # of the tests; zero where they are noise
    record: Array  # what the problem stores with a point, such as its eigenvalues


class Steered(Protocol[Data]):
    """What the step control needs of a problem."""

    record_size: int
    harmless_correction: float  # one that is shorter than this is no sign that a step was too long
    distance_error: float  # the share by which a distance along the curve may differ when measured from another point
    watches_for_folds: bool  # whether the last unknown is so exact that a lag in it betrays a pair of folds
    iterations: float | None  # of Newton's method, at which steps stop growing; None if only the curve's shape counts

    def event_rules(self) -> EventRules: ...

    def event_widths(self, tests: Array, slopes: Array, stride: Array) -> Array | np.ndarray:
        """The event steps from a point with these tests, and with these slopes of them along the curve."""

    def resolves(self, before: Point, after: Point, crossed: Array) -> Array | bool:
        """Whether an event can be interpolated between these points."""

    def weights(self, u: Array, data: Data) -> Array:
        """The reciprocal of each unknown's local scale."""

    def refresh(self, u: Array, tangent: Array, data: Data, due: Array) -> tuple[Array, Array, Data, Array | Status]:
        """Adapt the problem to a new point, if that is `due`."""


class Problem(Steered[Data], Protocol[Data, Evidence]):
    """A residual from R^(N+1) to R^N with its linear solver and test functions."""

    closes: bool  # whether `u` itself returns to its start on a closed curve

    def newton_step(self) -> Callable[[Array, Array, Data], tuple[Array, Array, Evidence]]:
        """A function of (u, border, data), for the next iterate in the plane normal to `border` and the tangent."""

    def tests(
        self, u: Array, tangent: Array, evidence: Evidence, data: Data, last: Array
    ) -> tuple[Array, Array, Array]:
        """The test functions, which of them are only noise, and the point's record. `last` is the one before."""

    def changing(self, data: Data) -> Array | tuple[()]:
        """The part of `data` that is stored with each point."""


class Control(NamedTuple):
    longest: Scalar  # step, in local scales
    turn: Scalar  # of the tangent in one step, in radians
    tolerance: Scalar  # of Newton's last correction
    budget: Scalar  # corrector calls
    meets_edges: bool = True  # or else, in a walk that is not drawn, any step across an edge alone is its last


class Probe(NamedTuple):
    """The tests at a signed distance from the current point."""

    distance: Array
    tests: Array


class Walk(NamedTuple, Generic[Data]):
    """All that the loop carries. A paused walk resumes from it."""

    here: Point
    data: Data
    signs: Array  # of each test when it was last clear of noise
    behind: Probe  # the previous point
    latest: Probe  # the latest trial, accepted or not
    bracket: Array  # distance to a known change of sign
    stride: Array
    step: Array  # the next step to try; zero before the first point
    attempts: Array  # at the event step that `step` is; zero for an ordinary step
    calls: Array  # of the corrector
    status: Array


class Step(NamedTuple, Generic[Data]):
    """What a recorder sees of one trial."""

    accepted: Array
    origin: Point
    row: Point  # the new point, or the event if a test was crossed
    crossed: Array
    weights: Array
    data: Data
