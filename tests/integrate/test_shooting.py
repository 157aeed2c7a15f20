import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.integrate import shooting, stops
from bifurc.integrate.stepper import Method
from tests.common import motion_of


def flow(jumps=()):
    one = np.ones(1)
    return shooting.Flow(one, -1e100 * one, 0 * one, 1e6 * one, stops.around([np.array(jumps)])[0], 10_000)


@pytest.mark.parametrize("method", [Method.EXPLICIT, Method.IMPLICIT])
def test_no_pulse_is_stepped_over(method):
    def rates(y):
        return jnp.array([jnp.where((y[1] > 0.3) & (y[1] < 0.300001), 1e6, 0.0), 1.0])

    end = jax.jit(lambda z: shooting.period_map(motion_of(rates), method, flow([0.3, 0.300001]), z)[0])(jnp.zeros(1))
    assert end == pytest.approx([1], abs=3e-3)  # each edge of the pulse is known to within its margin


@pytest.mark.parametrize("rate", [-40.0, 3.0])
def test_the_multiplier_of_a_state_at_rest(rate):
    """The run itself would allow any step there."""

    def rates(y):
        return jnp.array([y[0] * (rate + jnp.cos(2 * np.pi * y[1])), 1.0])

    shot = jax.jit(lambda z: shooting.periodic_point(motion_of(rates), Method.EXPLICIT, flow(), z, jnp.array(2), 4))(
        jnp.zeros(1)
    )
    assert shot.moves.sum() == 0 and np.log(shot.monodromy.item()) == pytest.approx(2 * rate, rel=1e-2)


def test_a_drift_is_no_periodic_point():
    shot = shooting.periodic_point(
        motion_of(lambda y: jnp.ones(2)), Method.EXPLICIT, flow(), jnp.zeros(1), jnp.array(1), 1
    )
    assert not shot.moves.sum() < shooting.CONVERGED
