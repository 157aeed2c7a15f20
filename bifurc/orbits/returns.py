"""Loops in a run: where it last passed its present state, and the orbit that this suggests."""

from typing import NamedTuple

import numpy as np

from bifurc.integrate.recurrence import CLOSES, STILL
from bifurc.orbits.collocation.cycle_tests import ABSENT
from bifurc.orbits.collocation.mesh import FEWEST
from bifurc.orbits.follower import CAPACITIES
from bifurc.orbits.orbit import Orbit, node_times
from bifurc.systems.trajectory import ROUGH, Trajectory

NEARLY_CLOSES = 0.03  # of a state's extent on the loop
SLOW = 0.03  # of a state's scale: a drift of less than this in one loop is left to Newton's method
LAP_SAMPLES = 8  # of a run's last turn, which are compared with an earlier run's
LONGEST_LEAP = 0.1  # of a state's scale
STEADY = 0.9  # the cosine between two successive drifts, above which they can be extrapolated
SWING = 0.3  # of a state's extent on the loop: one that drifts by more is only drifting


class Loop(NamedTuple):
    """The run's last stretch, from its return to a plane through its present state."""

    first: int  # the step in which it begins
    time: float  # at which it begins
    closed: bool  # or else some slow states still drift
    dying: np.ndarray  # which populations are all but gone, and falling
    extent: np.ndarray
    returns: np.ndarray  # rows of coordinates at which the run came round before, ending with the present


def between(run: Trajectory, steps: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Cubic Hermite interpolation inside steps, bounded because a stiff state's rate is noisy."""
    z, rates, s = run.coordinates, run.rates, shares[:, None]
    dt, chord = (run.times[steps + 1] - run.times[steps])[:, None], z[steps + 1] - z[steps]
    bow = (1 - s) * (dt * rates[steps] - chord) - s * (dt * rates[steps + 1] - chord)
    bound = np.abs(chord) + np.abs(z[steps] - z[np.maximum(steps - 1, 0)])
    return z[steps] + s * chord + s * (1 - s) * np.clip(bow, -bound, bound)


def _dying(run: Trajectory) -> np.ndarray:
    if not run.logs.any():
        return run.logs
    earlier, later = (half.max(axis=0) for half in np.array_split(run.coordinates, 2))
    return run.logs & (later < np.log(ABSENT * run.state_scale)) & (later < earlier - 1)


def last_loop(run: Trajectory) -> Loop | None:
    """The shortest loop among those that close in most states.

    So a burst is preferred to one of its spikes, in which the slow state does not come back. The candidates are the
    run's crossings of a Poincaré section: the plane through its present state, normal to its last step.
    """
    if len(run.times) < FEWEST:
        return None
    own, run = slice(len(run.logs)), run.in_state_space
    dying = _dying(run)
    z = np.where(dying, 0.0, run.coordinates)
    weights = 1 / (np.ptp(z[len(z) // 2 :], axis=0) + SLOW * run.scale)
    ahead = (z - z[-1]) @ ((z[-1] - z[-2]) * weights**2)
    steps = np.flatnonzero((ahead[: -FEWEST // 2] < 0) & (ahead[1 : 1 - FEWEST // 2] >= 0))[::-1]
    if not len(steps):
        return None
    shares = ahead[steps] / (ahead[steps] - ahead[steps + 1])
    # One Newton step brings each return from the chord onto the plane.
    crossings = np.where(dying, 0.0, between(run, steps, shares))
    shares -= (crossings - z[-1]) @ ((z[-1] - z[-2]) * weights**2) / (ahead[steps + 1] - ahead[steps])
    shares = np.clip(shares, 0, 1)
    crossings = between(run, steps, shares)
    misses = np.where(dying, 0.0, np.abs(crossings - z[-1]))
    extents = (np.maximum.accumulate(z[::-1]) - np.minimum.accumulate(z[::-1]))[len(z) - 1 - steps]

    closes = misses <= CLOSES * max(run.tolerance, ROUGH / 10) * extents + STILL * run.scale
    nearly = closes | (misses <= NEARLY_CLOSES * extents)
    oscillates = (nearly & (extents > 10 * STILL * run.scale)).any(axis=1)
    possible = oscillates & (nearly | (misses <= SLOW * run.scale)).all(axis=1)
    if not possible.any():
        return None
    merit = np.where(possible, nearly.sum(axis=1) + closes.all(axis=1), -1)
    best = int(np.argmax(merit))
    step, time = steps[best], run.times[steps[best] : steps[best] + 2]
    returns = np.vstack([crossings[best :: best + 1][::-1], run.coordinates[-1]])
    start = float(time[0] + shares[best] * (time[1] - time[0]))
    return Loop(int(step), start, bool(closes[best].all()), dying[own], extents[best, own], returns[:, own])


def retraces(run: Trajectory, lap: np.ndarray, tolerance: float) -> bool:
    """Whether the run's last turn keeps to the polygon through these states, within a share of its extent."""
    if (lap[:, run.logs] <= 0).any():
        return False
    corners = np.where(run.logs, np.log(np.where(run.logs, lap, 1.0)), lap)
    scale = np.ptp(corners, axis=0) + STILL / tolerance * run.scale
    samples = run.coordinates[-len(lap) :: len(lap) // LAP_SAMPLES + 1]
    offsets, sides = (samples[:, None] - corners[:-1]) / scale, np.diff(corners, axis=0) / scale
    shares = np.sum(offsets * sides, axis=2) / (np.sum(sides**2, axis=1) + np.finfo(float).tiny)
    misses = np.abs(offsets - np.clip(shares, 0, 1)[:, :, None] * sides).max(axis=2)
    return bool(misses.min(axis=1).max() < tolerance)


def as_orbit(run: Trajectory, loop: Loop, parameter: float) -> Orbit | None:
    """The loop without its drift, in forward time, on a mesh that follows the integrator's steps.

    None if some steps are lost in the rounding of the period, as when the run has all but rested on an equilibrium.
    """
    times = np.append(loop.time, run.times[loop.first + 1 :])
    period = times[-1] - times[0]
    # An interval of collocation is as accurate as three rough steps. Fewer will do to stay within a capacity.
    wanted = len(times) / 3 * (run.tolerance / ROUGH) ** (1 / 3)
    capacity = CAPACITIES[0] if wanted < 1.5 * CAPACITIES[0] else CAPACITIES[-1]
    count = int(np.clip(wanted, FEWEST, capacity))
    mesh = np.interp(np.linspace(0, len(times) - 1, count + 1), np.arange(len(times)), (times - times[0]) / period)
    phases = node_times(mesh)
    steps = np.clip(np.searchsorted(run.times, loop.time + period * phases, "right") - 1, 0, len(run.times) - 2)
    lengths = np.maximum(run.times[steps + 1] - run.times[steps], np.finfo(float).tiny)
    nodes = between(run, steps, np.clip((loop.time + period * phases - run.times[steps]) / lengths, 0, 1))
    nodes = np.where(loop.dying, 0.0, nodes + (1 - phases)[:, None] * (nodes[-1] - nodes[0]))
    if run.sense < 0:
        mesh, nodes = 1 - mesh[::-1], nodes[::-1]
    if not (np.diff(mesh) > 0).all():
        return None
    return Orbit(mesh, nodes, float(np.log(period)), parameter, run.logs & ~loop.dying)


def leap(run: Trajectory, loop: Loop) -> np.ndarray | None:
    """Where a steady drift from loop to loop is heading, if that is much further than the run has come.

    This is projective integration (Gear and Kevrekidis, 2003) of the return map, with the geometric limit as a bound.
    """
    longest = (len(loop.returns) - 1) // 3  # which shows the slowest drifts, but leaves a quicker one no room
    leaps = (_leap_over(span, run, loop) for span in (longest, 1) if longest)
    return next((ahead for ahead in leaps if ahead is not None), None)


def _leap_over(span: int, run: Trajectory, loop: Loop) -> np.ndarray | None:
    """From the drift in so many loops."""
    earlier, later = np.diff(loop.returns[[-1 - 2 * span, -1 - span, -1]], axis=0) * ~loop.dying / run.scale
    if not later @ earlier > STEADY * np.linalg.norm(later) * np.linalg.norm(earlier):
        return None
    # A state that oscillates may move by half its swing, so that a spiral is never carried through its centre.
    oscillates = np.abs(later) * run.scale < SWING * loop.extent
    room = np.where(oscillates, np.minimum(LONGEST_LEAP, loop.extent / 4 / run.scale), LONGEST_LEAP)
    strongest = np.abs(later) > np.abs(later).max() / 10
    spans = np.min(room[strongest] / np.abs(later[strongest]))
    ratio = (later @ earlier) / (earlier @ earlier)
    if ratio < 1:
        spans = min(spans, ratio / (1 - ratio))
    return loop.returns[-1] + spans * later * run.scale if spans > 3 else None
