import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.numerics import dormand_prince


def test_the_orders_of_the_step_and_of_its_estimate():
    """x' = 1 + x² from zero is the tangent."""
    steps = [dormand_prince.step(lambda x: 1 + x**2, jnp.array([np.tan(1.0)]), jnp.array(dt)) for dt in (0.008, 0.004)]
    errors = [abs(step[0][0] - np.tan(1 + dt)) for step, dt in zip(steps, (0.008, 0.004))]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.4)
    assert np.log2(steps[0][1][0] / steps[1][1][0]) == pytest.approx(5, abs=0.2)
    assert steps[0][3][0] == pytest.approx(1 + steps[0][0][0] ** 2)
