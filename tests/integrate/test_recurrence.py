import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.integrate.fate import Fate
from bifurc.integrate.recurrence import pilot_run
from bifurc.integrate.rough import Limits
from tests.common import motion_of


@jax.jit
def seen(growth, damping):
    """Of r' = r (growth - damping r²), turning once in π."""

    def field(x):
        return (growth - damping * (x @ x)) * x + 2 * jnp.array([-x[1], x[0]])

    far = np.full(2, 1e3)
    return pilot_run(
        motion_of(field), jnp.array([0.5, 0.0]), Limits(np.ones(2), -far, far, -far, 1e-4, 1500), np.array([3.0, 4.0])
    )


def test_a_limit_cycle_gives_its_period_and_extent():
    fate, _, (period, least, most), steps = seen(4.0, 1.0)
    assert fate == Fate.CYCLE and steps < 600
    assert np.array([period, *least, *most]) == pytest.approx([np.pi, -2, -2, -10, 2, 2, 10], rel=3e-3)


def test_a_focus_is_rest():
    fate, state, *_ = seen(-1.0, 1.0)
    assert fate == Fate.EQUILIBRIUM and np.abs(state).max() < 1e-3


@pytest.mark.parametrize("growth", [-0.01, 1.0], ids=["slow spiral", "escape"])
def test_a_run_that_has_not_arrived_shows_nothing(growth):
    assert seen(growth, 0.0).fate == Fate.UNRESOLVED
