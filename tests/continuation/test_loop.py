"""The loop on curves in the plane that are known in closed form, with no model behind them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.continuation import loop, recorders
from bifurc.continuation.walk import EVENT_STEP, Control, EventRules, Status


class Implicit:
    """The curve f(x, y) = 0. Its tests are x less each of two marks, and the gap to an edge in y."""

    record_size, closes, harmless_correction, distance_error, iterations = 1, True, 0.0, 0.0, None
    watches_for_folds = False

    def __init__(self, f):
        self.f = f

    def newton_step(self):
        def step(u, border, data):
            matrix = jnp.stack([jax.grad(self.f)(u), border])
            change, tangent = jnp.linalg.solve(matrix, jnp.diag(jnp.array([-self.f(u), 1.0]))).T
            return u + change, tangent, ()

        return step

    def tests(self, u, tangent, evidence, data, last):
        first, second, edge = data
        return jnp.array([(u[0] - first) * (u[0] - second), edge - u[1]]), jnp.zeros(2, bool), u[:1]

    def event_rules(self):
        return EventRules(np.full(2, EVENT_STEP), np.array([False, True]))

    def event_widths(self, tests, slopes, stride):
        return self.event_rules().widths

    def resolves(self, before, after, crossed):
        return True

    def weights(self, u, data):
        return jnp.ones(2)

    def refresh(self, u, tangent, data, due):
        return u, tangent, data, Status.RUNNING

    def changing(self, data):
        return ()


def tracer(f):
    problem = Implicit(f)
    record = jax.jit(lambda walk, control: recorders.record_rows(problem, 500, walk, control, walk.here))

    def trace(start, direction, marks=(5.0, 6.0), edge=9.0, budget=2000):
        walk = loop.begin(problem, np.array(start), np.array(direction), np.array([*marks, edge]), 0.01, np)
        walk, rows, _ = record(walk, Control(0.1, 0.1, 1e-12, budget))
        kept = slice(int(rows.length))
        return Status(int(walk.status)), np.array(rows.points.u[kept]), np.array(rows.crossed[kept])

    return trace


on_the_circle = tracer(lambda u: u @ u - 1)


def test_a_circle_closes_after_one_turn():
    status, u, _ = on_the_circle([1.0, 0.0], [0.0, 1.0])
    angles = np.unwrap(np.arctan2(u[:, 1], u[:, 0]))
    assert status == Status.CLOSED and (np.diff(angles) > 0).all()
    assert 2 * np.pi <= angles[-1] < 2 * np.pi + 0.11
    np.testing.assert_allclose(np.hypot(*u.T), 1, atol=1e-12)


@pytest.mark.parametrize("gap", [0.5, 1e-2, 1e-4])
def test_two_zeros_of_one_test_are_both_located_however_close(gap):
    _, u, crossed = on_the_circle([1.0, 0.0], [0.0, 1.0], marks=(0.3, 0.3 + gap))
    np.testing.assert_allclose(u[crossed[:, 0], 0], [0.3 + gap, 0.3, 0.3, 0.3 + gap], atol=1e-10, rtol=0)


def test_a_terminal_test_ends_the_curve_on_its_zero():
    status, u, _ = on_the_circle([1.0, 0.0], [0.0, 1.0], edge=0.6)
    assert status == Status.EDGE
    np.testing.assert_allclose(u[-1], [0.8, 0.6], atol=1e-11, rtol=0)


def test_the_budget_ends_a_walk():
    status, u, _ = on_the_circle([1.0, 0.0], [0.0, 1.0], budget=5)
    assert (status, len(u)) == (Status.BUDGET, 5)


def test_a_start_whose_plane_misses_the_curve_gives_no_row():
    status, u, _ = on_the_circle([0.5, 2.0], [0.0, 1.0])
    assert (status, len(u)) == (Status.NO_START, 0)


def test_a_curve_that_stops_being_defined_stalls_there():
    status, u, _ = tracer(lambda u: u[1] - jnp.where(u[0] < 1, u[0], jnp.nan))([0.0, 0.0], [0.5**0.5, 0.5**0.5])
    assert status == Status.STALLED
    assert u[-1, 0] == pytest.approx(1, abs=1e-9)
