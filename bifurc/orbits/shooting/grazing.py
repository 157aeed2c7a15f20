"""Whether an orbit all but touches a threshold or a switching surface."""

import numpy as np

from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import CLEAR, NEARBY
from bifurc.orbits.shooting.shooter import Flown, Shooter

SHARES = np.linspace(0, 1, 9)  # of each step, at which the levels are read
GLANCING = 3 * NEARBY  # of a level's greatest slope. Its square is about the depth that the orbit would have reached


def grazes(shooter: Shooter, flown: Flown) -> bool:
    """A level peaks just short of zero, or reaches it with hardly any slope."""
    dynamics, course = shooter.dynamics, flown.course
    if (jumps := dynamics.equations.jumps) is None:
        return False
    rows, shares = np.repeat(np.arange(len(course.clock)), len(SHARES)), np.tile(SHARES, len(course.clock))
    own, clock = shooter.params(flown.shot.parameter), course.clock[rows] + shares * course.length[rows]
    params = dynamics.in_mode(np.tile(own[: dynamics.first_total], (len(rows), 1)), course.mode[rows], np)
    if shooter.is_forced:
        params[:, dynamics.time_index] = clock * dynamics.beat(own[None])
    states = dynamics.expand_rows(course.inside(rows, shares), own)
    levels = evaluate(jumps.levels, states, params).reshape(len(course.clock), len(SHARES), -1)

    slopes = np.diff(levels, axis=1) / (course.length[:, None, None] * SHARES[1])
    is_reached = (levels[:, 0] < 0) & (levels[:, -1] >= 0) & (course.mark != 0)[:, None]
    glances = is_reached & (slopes.mean(axis=1) < GLANCING * np.abs(slopes).max(axis=(0, 1)))
    heights, rising = levels[:, 1:].reshape(-1, levels.shape[2]), slopes.reshape(-1, levels.shape[2]) > 0
    is_unbroken = np.ones(slopes.shape[:2], bool)
    is_unbroken[:, -1] = course.mark == 0
    peaks = rising[:-1] & ~rising[1:] & is_unbroken.reshape(-1, 1)[:-1]
    return bool(glances.any() or (peaks & (np.abs(heights[:-1]) < CLEAR * np.ptp(heights, axis=0))).any())
