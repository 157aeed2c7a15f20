"""Slopes on a kink at zero are those of the positive side, by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf

CLIPS = {
    "maximum": lambda x, y: jnp.maximum(3 * x * (1 - x), 0),
    "minimum": lambda x, y: jnp.minimum(3 * x, 5 * x),
    "clip": lambda x, y: 3 * jnp.clip(x, 0, 1),
    "relu": lambda x, y: 3 * jax.nn.relu(x),
    "of an array": lambda x, y: jnp.max(jnp.array([[0, 3 * x, x], [y, y, y]]), axis=1)[0],
    "abs": lambda x, y: jnp.abs(-3 * x),
    "sign": lambda x, y: 3 * x * jnp.sign(x),
    "where": lambda x, y: jnp.where(x > 0, 3 * x, 0),
    "unless zero": lambda x, y: jnp.where(x == 0, 0, 3 * x),
    "cond": lambda x, y: jax.lax.cond(x > 0, lambda: 3 * x, lambda: 0 * x),
    "rounded away": lambda x, y: jnp.maximum(0, 1 - jnp.exp(-3 * x)),
    "nested": lambda x, y: jnp.maximum(0, 10 * jnp.where(x > 0, x, 0) - 7 * x),
}


def slopes(term, at, differentiate=jax.jacfwd):
    """Of the rate of x, which is the term."""
    model = bf.ode(x=(0, 1), y=(0, 3))(lambda x, y: (term(x, y), -y))
    return differentiate(lambda own: model.rhs({"x": own[0], "y": own[1]})["x"])(jnp.array(at))


@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("name", CLIPS)
def test_a_tie_at_zero_has_the_slope_of_the_positive_side(name, differentiate):
    assert_allclose(slopes(CLIPS[name], [0.0, 2.0], differentiate), [3, 0])


def test_and_its_curvature():
    assert_allclose(slopes(CLIPS["maximum"], [0.0, 2.0], jax.hessian), [[-6, 0], [0, 0]])


def test_a_guard_against_dividing_by_zero_still_guards():
    assert_allclose(slopes(lambda x, y: jnp.where(x + y > 0, x * y / (x + y), 0) - x, [0.0, 0.0]), [-1, 0])


def test_a_flag_at_zero_keeps_its_formula():
    assert_allclose(slopes(lambda x, y: jnp.where(y > 0, 5 * x, 2 * x), [0.5, 0.0]), [2, 0])


def test_a_tie_elsewhere_takes_half_of_each_slope():
    assert_allclose(slopes(lambda x, y: jnp.minimum(x, y), np.full(2, 0.5)), [0.5, 0.5])
