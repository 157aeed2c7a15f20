"""How the end of a run compares with a diagram, and the stretches of the window that have an attractor."""

import enum
from typing import NamedTuple

import numpy as np

from bifurc._rows import stable_stretches
from bifurc.numerics.tolerances import SAME_EVENT
from bifurc.steady_states.solver import Solver
from bifurc.systems.box import given_domain
from bifurc.systems.runs import trajectory_for
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import ROUGH, Trajectory

# Shares of the window.
JOINED = SAME_EVENT  # stretches that end this near each other meet, within the accuracy of a homoclinic point
VISIBLE = 2e-3  # about a pixel of a plot: a narrower gap is not searched, and is no cause for a warning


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
    box, given = system.setting.box, given_domain(system.model)
    states = solver.position(solver.wrapped(u))[:, :-1]
    slack = ROUGH * box.width[:-1]
    if not ((states >= given.low - slack) & (states <= given.high + slack)).all():
        return Verdict.LEFT
    if system.dynamics.shares and (solver.rest(u) < -ROUGH).any():
        return Verdict.LEFT
    if ((states < box.low[:-1] - slack) | (states > box.high[:-1] + slack)).any():
        return Verdict.OUTGROWN
    return None


def run_from(system: System, solver: Solver, u: np.ndarray) -> Trajectory:
    """A run of a flow from these free states at this parameter, in the solver's local scales."""
    dynamics, scale, reach = system.dynamics, 1 / solver.weights(u)[:-1], escape_bound(system)
    return trajectory_for(dynamics)(dynamics, solver.params(u), u[:-1], system.invariant, scale, reach, system.pasts)
