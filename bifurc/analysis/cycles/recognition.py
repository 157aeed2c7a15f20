"""Recognise what a cycle is: a bifurcation, a repeat of a shorter one, or one seen before."""

import dataclasses

import numpy as np

from bifurc.analysis.cycles.follower import Follower
from bifurc.analysis.cycles.orbit import Orbit, Row, node_times
from bifurc.analysis.steady.network import beside
from bifurc.analysis.steady.solver import Solver
from bifurc.problems import cycle

ON_THE_CIRCLE = 1e-2  # the logarithm of a multiplier at a located event is below this
CHORD_ERROR = 0.02  # of an orbit's extent: how far a polygon through its nodes may stray from it
VERTICAL = 1e-4  # the parameter's share of a family's tangent, below which it all but stands still
HALVES_ALIKE = 0.05  # of an orbit's extent: near enough for Newton's method to find the cycle of half the period


def unit_of(solver: Solver, states: np.ndarray, parameter: float) -> np.ndarray:
    """The local scale of each state, shrunk to the size of an orbit through these states."""
    scale = 1 / solver.weights(np.append(states.mean(axis=0), parameter))[:-1]
    unit: np.ndarray = scale * np.clip(2 * np.max(np.ptp(states, axis=0) / scale), 1e-6, 1)
    return unit


def alike(follower: Follower, one: Orbit, other: Orbit, tolerance: float) -> bool:
    if abs(one.log_period - other.log_period) > tolerance:
        return False
    first, second = follower.extremes(one), follower.extremes(other)
    extent = np.ptp(first, axis=0)
    floor = 1e-5 * follower.setting.box.scale(np.append(first[1], 0))[:-1]
    if (np.abs(first - second) > tolerance * extent + floor).any():
        return False
    # Mirror images share their period and their extremes.
    return gap(one, other, (extent + floor / tolerance)[follower.field.free]) < tolerance + CHORD_ERROR


def gap(one: Orbit, other: Orbit, scale: np.ndarray) -> float:
    """How far a few states of one orbit lie from the polygon through the other's nodes."""
    corners = (other.states[None] - one.states[:: len(one.nodes) // 3 + 1, None]) / scale
    starts, chords = corners[:, :-1], np.diff(corners, axis=1)
    shares = np.clip(-np.sum(starts * chords, axis=2) / (np.sum(chords**2, axis=2) + 1e-300), 0, 1)
    return float(np.abs(starts + shares[:, :, None] * chords).max(axis=2).min(axis=1).max())


def event_kind(row: Row) -> str:
    """The kind of bifurcation at a row, if any; a junction is a branch point reached along its side branch."""
    crossed = row.crossed[cycle.MULTIPLIERS : cycle.MULTIPLIERS + len(row.sizes)]
    if not crossed.any():
        return "junction" if row.crossed[cycle.TURN] and np.abs(row.sizes + 1j * row.angles).min() < 1e-3 else ""
    if np.abs(row.sizes[crossed]).min() > ON_THE_CIRCLE:
        return ""  # a jump in a multiplier that is lost in rounding
    angle = np.abs(row.angles[crossed]).max()
    if angle > 1e-4:
        return "period_doubling" if angle > np.pi - 1e-4 else "neimark_sacker"
    # In a canard the parameter is constant to rounding, so only the multiplier shows the fold.
    return "cycle_fold" if row.crossed[cycle.TURN] or abs(row.turn) < VERTICAL else "cycle_branch_point"


def doubled(row: Row) -> Row:
    """The same cycle, run twice."""
    row = row.on_a_fixed_mesh()
    tangent = dataclasses.replace(row.tangent.doubled(), log_period=row.tangent.log_period)
    return dataclasses.replace(
        row, orbit=row.orbit.doubled(), tangent=tangent, sizes=2 * row.sizes, angles=2 * row.angles
    )


def doubling_criticality(row: Row) -> str:
    """Of a period doubling, by the critical multiplier of the doubled cycle beside it."""
    return "supercritical" if row.sizes[np.argmin(np.abs(row.sizes))] < 0 else "subcritical"


def repeats(orbit: Orbit) -> int:
    """How many times the orbit runs through its true period."""
    times, extent = node_times(orbit.mesh), np.ptp(orbit.nodes, axis=0) + 1e-9

    def same_after(share: float, nodes: slice) -> bool:
        return bool((np.abs(orbit.at(times[nodes] + share) - orbit.nodes[nodes]) <= 3e-4 * extent).all())

    few = slice(None, None, len(times) // 8 + 1)  # enough to rule most orbits out
    return next((k for k in (2, 3, 5, 7) if same_after(1 / k, few) and same_after(1 / k, slice(None))), 1)


def nearly_doubled(orbit: Orbit) -> bool:
    """By the mean difference between the orbit's halves, since the largest is set by the timing of spikes."""
    times = node_times(orbit.mesh)
    differences = np.abs(orbit.at(times + 0.5) - orbit.nodes) / (np.ptp(orbit.nodes, axis=0) + 1e-9)
    return bool((np.diff(times) @ differences[:-1]).max() < HALVES_ALIKE)


def shortened(orbit: Orbit, repeats: int) -> Orbit:
    inside = orbit.mesh[orbit.mesh < (1 - 1e-3) / repeats] * repeats
    mesh = np.interp(
        np.linspace(0, len(inside), max(len(inside), 16) + 1), np.arange(len(inside) + 1), np.append(inside, 1.0)
    )
    return orbit.on(mesh, 1 / repeats)


def comes_home(rows: list[Row], home: Row, unit: np.ndarray, width: float) -> bool:
    """Whether the latest step passes the first row again, judged by measures that ignore the phase."""
    if (
        len(rows) < 8
        or (rows[-2].orbit.parameter - home.orbit.parameter) * (rows[-1].orbit.parameter - home.orbit.parameter) > 0
    ):
        return False
    first, *last = (np.append(r.orbit.moments(), [r.orbit.log_period, r.orbit.parameter]) for r in (home, *rows[-2:]))
    weights = 1 / np.append(np.tile(np.where(home.orbit.logs, 1.0, unit), 2), [1.0, width])
    return (last[1][-1] - last[0][-1]) * home.tangent.parameter > 0 and len(
        beside(first[None], weights[None], np.array(last))[0]
    ) > 0
