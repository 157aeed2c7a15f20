import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.integrate import dormand_prince


def test_the_orders_of_the_step_and_of_its_estimate():
    """x' = -x² from one is 1/(1 + t)."""
    steps = [dormand_prince.step(lambda x: -(x**2), jnp.ones(1), jnp.array(dt)) for dt in (0.1, 0.05)]
    errors = [abs(step[0][0] - 1 / (1 + dt)) for step, dt in zip(steps, (0.1, 0.05))]
    assert errors[1] < 1e-9 and np.log2(errors[0] / errors[1]) > 5.7
    assert np.log2(steps[0][1][0] / steps[1][1][0]) == pytest.approx(5, abs=0.5)
    assert steps[0][3][0] == pytest.approx(-(steps[0][0][0] ** 2))
