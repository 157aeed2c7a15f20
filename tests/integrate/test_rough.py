import jax.numpy as jnp
import numpy as np
import pytest

import bifurc as bf
from bifurc.analyses.preparation import prepare
from bifurc.integrate.fate import Fate
from bifurc.integrate.rough import Carried, Limits, integrate
from bifurc.systems.trajectory import Trajectory
from tests.common import motion_of


def run(field, x, tolerance=1e-4):
    x, far = np.array(x), np.full(len(x), 1e6)
    limits = Limits(np.ones(len(x)), -far, far, -far, np.asarray(tolerance), np.asarray(1000))
    trail = integrate(motion_of(field), Carried(x, np.zeros(()), x, x), limits)
    rows = np.array(trail.rows[: trail.length])
    return Fate(int(trail.fate)), rows[:, 0], rows[:, 1 : len(x) + 1]


def test_the_error_falls_with_the_third_power_of_the_step():
    steps, errors = [], []
    for tolerance in (1e-4, 1e-7):
        _, times, states = run(lambda x: jnp.array([-x[1], x[0]]), [1.0, 0.0], tolerance)
        last = np.searchsorted(times, 6.0)
        steps.append(times[last] / last)
        errors.append(np.hypot(*(states[last] - [np.cos(times[last]), np.sin(times[last])])))
    assert np.log(errors[0] / errors[1]) / np.log(steps[0] / steps[1]) == pytest.approx(3, abs=0.4)


def test_a_stiff_decay_comes_to_rest_in_few_steps():
    fate, times, states = run(lambda x: jnp.array([1e9 * (x[1] - x[0]), 2 - x[1]]), [0.0, 1.0])
    assert fate == Fate.EQUILIBRIUM and len(times) < 200
    np.testing.assert_allclose(states[:, 1], 2 - np.exp(-times), atol=1e-3)


def test_a_blow_up_escapes_at_its_time():
    fate, times, _ = run(lambda x: x**3, [1.0])
    assert fate == Fate.ESCAPE and times[-1] == pytest.approx(0.5, abs=1e-3)


def test_a_population_that_returns_from_near_extinction_does_not_overshoot():
    """Ever longer stays beside each of three competitors, of which none can grow past one."""
    system = prepare(bf.models.three_competitors.with_params(b=20), {})
    ones = np.ones(3)
    far = Trajectory(system.dynamics, system.setting.params, np.array([0.6, 0.1, 0.1]), ones > 0, ones, 1e40 * ones)
    far.advance(600)
    assert far.coordinates.min() < -1e4 and far.states.max() < 1.05
