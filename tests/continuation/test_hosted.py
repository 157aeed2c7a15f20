"""The shared step control, with a corrector on the host."""

import numpy as np
import pytest

from bifurc.continuation.hosted import HostWalk, Trial
from bifurc.continuation.tracer import control
from bifurc.continuation.walk import EventRules, Status


class Helix:
    """(cos s, sin s, s/4) turned into a space of many dimensions, with an event at cos s = 0 and an end at s = 4."""

    rules = EventRules(np.array([1e-4, 1e-4]), np.array([False, True]))

    def __init__(self, size):
        self.axes = np.linalg.qr(np.random.default_rng(0).normal(size=(size, 3)))[0]
        self.weights, self.here = np.ones(size), self.at(0.0)

    def at(self, s):
        tangent = self.axes @ [-np.sin(s), np.cos(s), 1 / 4]
        u, tests = self.axes @ [np.cos(s), np.sin(s), s / 4], np.array([np.cos(s), 4 - s])
        return Trial(u, tangent / np.linalg.norm(tangent), tests, 2, s)

    def trial(self, step):
        s = self.here.found
        for _ in range(30):
            s += (step - (self.at(s).u - self.here.u) @ self.here.tangent) / np.hypot(1, 1 / 4)
        return self.at(s) if step < 0.2 else None  # as when Newton's method fails

    def move_to(self, trial, may_adapt):
        self.here = trial


@pytest.mark.parametrize("size", [3, 500])
def test_events_are_located_whatever_the_number_of_unknowns(size):
    helix = Helix(size)
    walk = HostWalk(helix, control(longest=1, turn=0.2, tolerance=1e-9, budget=200), stride=0.01)
    steps = list(walk)
    events = [step.event for step in steps if step.event is not None]
    assert walk.status == Status.EDGE and 20 < len(steps) < 60
    np.testing.assert_allclose(events, [helix.at(np.pi / 2).u, helix.at(4.0).u], atol=1e-9)
