"""How a run can end, and what the check needs from a flow or a map."""

import enum
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bifurc._rows import stable_stretches
from bifurc.ensembles.groups import Group
from bifurc.numerics.tolerances import SAME_EVENT
from bifurc.tracing.box import given_domain
from bifurc.tracing.solver import Solver
from bifurc.tracing.system import System, escape_bound
from bifurc.tracing.trajectory import ROUGH, Trajectory

# Shares of the window.
JOINED = SAME_EVENT  # stretches that end this near each other meet, within the accuracy of a homoclinic point
VISIBLE = 2e-3  # about a pixel of a plot: a narrower gap is not searched, and is no cause for a warning
MOST_UNDECIDED = 6  # runs of a batch that are followed further where each is dear


class Verdict(enum.Enum):
    KNOWN = enum.auto()  # on an attractor of the diagram, which may have been added for it
    NEUTRAL = enum.auto()  # on an orbit or state that neither attracts nor repels
    LEFT = enum.auto()  # outside the domain that was given, without bound, or where the model is undefined
    OUTGROWN = enum.auto()  # settled beyond a side of the box that was not given
    UNFOLLOWED = enum.auto()  # on a stable cycle that could not be continued, or not within the budget
    UNEXPLAINED = enum.auto()


class Ending(NamedTuple):
    verdict: Verdict
    u: np.ndarray  # the last free states, and the parameter


class Stretch(NamedTuple):
    """A stable part of a branch or family, by one state on it at each end, with the parameter rising."""

    first: np.ndarray
    last: np.ndarray


class Runs(Protocol):
    @property
    def spent(self) -> bool:
        """Whether the budget for runs is used up."""

    def glance_at(self, starts: np.ndarray) -> None:
        """Look ahead from all these starts at once, so that `settle` is quick for those that go nowhere new."""

    def worth_following(self, undecided: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Among the runs that a batch gave up, which come as rows for each slice, those that may lead somewhere new."""

    def periodic_ends(self, starts: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        """A few states at which plain runs from these rows, for each slice, close up. None if those are too dear."""

    def settle(self, u: np.ndarray, patient: bool) -> Ending:
        """Run from `u`, and continue any new attractor that it reaches. A run that is not `patient` gives up early."""

    def stretches(self) -> list[Stretch]:
        """The stable periodic orbits so far."""

    def has(self, group: Group, value: float) -> bool:
        """Whether an attractor that a batch has reached is plainly in the diagram, so that no run need look at it."""


def a_few(undecided: Sequence[np.ndarray]) -> list[np.ndarray]:
    """One run from each of the slices that have the most."""
    return [rows[0] for rows in sorted(undecided, key=lambda rows: -len(rows))[:MOST_UNDECIDED]]


def stretches_of(u: np.ndarray, stable: np.ndarray) -> list[Stretch]:
    """Of one curve's rows."""
    parts = (u[rows] for rows in stable_stretches(stable))
    return [Stretch(part[np.argmin(part[:, -1])], part[np.argmax(part[:, -1])]) for part in parts]


def gaps_between(stretches: list[Stretch], window: tuple[float, float]) -> list[tuple[float, float]]:
    gaps, (covered, high) = [], window
    for first, last in [*sorted((s.first[-1], s.last[-1]) for s in stretches), (high, high)]:
        if first - covered > JOINED * (high - window[0]):
            gaps.append((covered, first))
        covered = max(covered, last)
    return gaps


def beyond_the_box(system: System, solver: Solver, u: np.ndarray) -> Verdict | None:
    """The verdict on an attractor with these rows, unless they are all inside the box."""
    box, given, states = system.setting.box, given_domain(system.model), solver.position(u)[:, :-1]
    slack = ROUGH * box.width[:-1]
    if not ((states >= given.low - slack) & (states <= given.high + slack)).all():
        return Verdict.LEFT
    if system.field.equations.shares and (solver.rest(u) < -ROUGH).any():
        return Verdict.LEFT
    if ((states < box.low[:-1] - slack) | (states > box.high[:-1] + slack)).any():
        return Verdict.OUTGROWN
    return None


def run_from(system: System, solver: Solver, u: np.ndarray, sense: float = 1.0) -> Trajectory:
    """A run of a flow from these free states at this parameter, in the solver's local scales."""
    scale = 1 / solver.weights(u)[:-1]
    return Trajectory(system.field, solver.params(u), u[:-1], system.invariant, scale, escape_bound(system), sense)
