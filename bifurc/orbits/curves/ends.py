"""Bring a track to the special point or the curve on which it ends.

A walk stops a little short of a singular point, where its equations fail. The last piece is a parabola.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import CLOSED, MET, WINDOW
from bifurc.numerics.tolerances import CLEAR, NEARBY, SAME_EVENT, TINY
from bifurc.orbits.curves.tracks import Mark, Track
from bifurc.steady_states.curves import outline

TO_A_POINT, TO_A_CURVE = 3 * NEARBY, CLEAR  # the longest last piece, in the unit square
BEHIND = SAME_EVENT  # by which the mesh's error may have led a walk past its point
SAME_STATE = 0.1  # in local scales: from the last orbit to the equilibrium at which it ends
STRAIGHT_ON = 0.9  # the cosine between the heading and the last piece, below which that is drawn straight
# The kinds of point at which each kind of track may end. An unnamed one ends a snic.
ENDS_AT = {
    "cycle_fold": ("generalized_hopf",),
    "neimark_sacker": ("zero_hopf", "double_hopf"),
    "homoclinic": ("bogdanov_takens", "saddle_node_loop", "cusp", "zero_hopf", ""),
}


class Landmark(NamedTuple):
    """A special point of equilibria."""

    kind: str
    position: np.ndarray
    share: np.ndarray
    scale: np.ndarray  # of each state


class Joined(NamedTuple):
    tracks: list[Track]
    loose: list[tuple[Track, int]]  # the tracks and sides that end on nothing


def joined(tracks: list[Track], lines: list[np.ndarray], landmarks: list[Landmark], window: np.ndarray) -> Joined:
    """`lines` are the outlines of the other curves, and `window` holds the lower and the upper corner."""
    done, loose = list(tracks), []
    for k in range(len(done)):
        for side in (0, 1):
            if done[k].ends[side] in (WINDOW, CLOSED):
                continue
            others = [*lines, *(track.outline for track in done[:k] + done[k + 1 :])]
            goal = landmark_ahead(done[k], side, landmarks, TO_A_POINT) or _foot_for(
                done[k].marks[-side], others, window
            )
            if goal is None:
                loose.append((k, side))
            else:
                done[k] = _extended(done[k], side, goal)
    return Joined(done, [(done[k], side) for k, side in loose])


def landmark_ahead(track: Track, side: int, landmarks: list[Landmark], reach: float) -> Mark | None:
    last = track.marks[-side]
    near = [
        one
        for one in landmarks
        if one.kind in ENDS_AT.get(track.kind, ())
        and np.linalg.norm(one.share - last.share) < reach
        and np.linalg.norm((one.position - last.position)[:-2] / one.scale) < SAME_STATE
    ]
    # A curve that is only on its way past a point does not head for it. An extrapolated end may overshoot it.
    solved = track.marks[-2 if side else 1] if last.is_extrapolated else last
    near = [one for one in near if _heading(track, side) @ (one.share - solved.share) > -BEHIND]
    if not near:
        return None
    nearest = min(near, key=lambda one: float(np.linalg.norm(one.share - last.share)))
    return Mark(nearest.position, nearest.share, last.period, instability=last.instability)


def _foot_for(last: Mark, lines: list[np.ndarray], window: np.ndarray) -> Mark | None:
    feet = [outline.nearest(line, last.share) for line in lines]
    distance, _, share = min(feet, key=lambda foot: foot[0], default=(np.inf, 0.0, last.share))
    if distance > TO_A_CURVE:
        return None
    position = np.append(last.position[:-2], window[0] + share * (window[1] - window[0]))
    return Mark(position, share, last.period, instability=last.instability)


def _heading(track: Track, side: int) -> np.ndarray:
    """Outwards at one end, of unit length."""
    last, before = track.shares[[-1, -2] if side else [0, 1]]
    heading = last - before + (track.marks[-1].arriving if side else -track.marks[0].leaving)
    return np.asarray(heading / (np.linalg.norm(heading) + TINY))


def is_straight_ahead(track: Track, goal: Mark) -> bool:
    chord = goal.share - track.marks[-1].share
    return bool(_heading(track, 1) @ chord > STRAIGHT_ON * np.linalg.norm(chord))


def _extended(track: Track, side: int, goal: Mark) -> Track:
    if side == 0:
        return _extended(track.reversed(), 1, goal).reversed()
    if track.marks[-1].is_extrapolated and len(track.marks) > 2:
        track = Track(track.kind, track.marks[:-1], track.ends)
    last, heading = track.marks[-1], _heading(track, 1)
    chord = goal.share - last.share
    if is_straight_ahead(track, goal):
        bow = heading * (chord @ chord) / (heading @ chord) - chord
        last, goal = dataclasses.replace(last, leaving=bow), dataclasses.replace(goal, arriving=-bow)
    return Track(track.kind, [*track.marks[:-1], last, goal], (track.ends[0], MET))
