import math

import jax.numpy as jnp
import numpy as np
import pytest

import bifurc as bf


def test_copies_arrays_and_paths():
    @bf.ode(u=bf.State(0, 1, size=2, init=0.5), v=(0, 2))
    def model(u, v, t, *, a=2.0, b=3.0):
        return a * u + t, b * v * jnp.sum(u)

    assert model.states == ("u", "v") and model.with_params(a=5).params == {"a": 5, "b": 3} and model.params["a"] == 2
    rates = model.along("s", a=lambda s: s**2).with_params(s=3).rhs({"u": [1, 2], "v": 2}, t=1)
    assert rates["u"].tolist() == [10, 19] and rates["v"] == 18


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y: x, "must return 2"),
        (lambda x, y: (x, y, x), "must return 2"),
        (lambda x, y: None, "must return 2"),
        (lambda x, y: (np.exp(x), y), "jax.numpy"),
        (lambda x, y: (math.exp(x), y), "jax.numpy"),
        (lambda x, y: (x if x > 0 else y, y), "where"),
        (lambda x, y, *, r: (r * x, y), "'r' has no value"),
        (lambda x, y, r=1: (r * x, y), r"after a `\*`"),
        (lambda x, yy: (x, yy), "Did you mean 'yy'"),
    ],
)
def test_a_bad_function_says_what_to_change(function, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bf.equilibria(bf.ode(x=(0, 1), y=(0, 1))(function))
