"""What JAX lets pass in a model's function, and bifurc must not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import bifurc as bf
from tests.common import python

ROOTS = {
    "cond": lambda x: lax.cond(x < 100, lambda: x**0.5, lambda: x),
    "checkpoint": jax.checkpoint(lambda x: x**0.5),
    "scan": lambda x: lax.fori_loop(0, 1, lambda _, value: jnp.sqrt(value), x),
    "while": lambda x: lax.while_loop(lambda c: c[0] < 1, lambda c: (c[0] + 1, c[1] ** 0.5), (0, x))[1],
    "nested": lambda x: lax.switch(jnp.int32(x > 100), [jax.checkpoint(jax.jit(jnp.sqrt)), jnp.abs], x),
    "cube root": lambda x: jnp.cbrt(x) ** 1.5,
}


@pytest.mark.parametrize("name", ROOTS)
def test_a_root_keeps_the_origin_wherever_it_is_taken(name):
    @bf.ode(x=(0, 2), y=(0, 2))
    def herd(x, y):
        eaten = y * ROOTS[name](x)
        return x * (1 - x) - eaten, eaten - 0.8 * y

    found = bf.equilibria(herd)
    assert_allclose(np.c_[found["x"], found["y"]], [[0, 0], [0.64, 0.288], [1, 0]], atol=1e-10)


def of_a_pair(rate):
    return bf.ode(u=bf.State(0, 2, size=2))(lambda u: rate(u) - u)


@pytest.mark.parametrize(
    "rate",
    [
        lambda u: u[2] / 2,
        lambda u: u[-3] / 2,
        lambda u: u[jnp.arange(2) + 1] / 2,
        lambda u: jnp.array([1, 2])[2],
        lambda u: jnp.where(u[0] > 5, u[2], 1.0),
        lambda u: lax.fori_loop(0, 2, lambda i, total: total + u[i + 1] / 4, 0.0),
        lambda u: lax.while_loop(lambda c: c[0] < 1, lambda c: (c[0] + 1, u[2] / 2), (0, 0.0))[1],
        lambda u: jax.vmap(lambda i: u[i + 1])(jnp.arange(2)) / 2,
    ],
)
def test_an_index_out_of_range_is_refused(rate):
    with pytest.raises(ValueError, match=r"out of range.*u has shape \(2,\)"):
        bf.equilibria(of_a_pair(rate))


def test_a_write_out_of_range_is_warned_of():
    with pytest.warns(bf.BifurcWarning, match="writes to an index out of range"):
        of_a_pair(lambda u: jnp.zeros(2).at[2].set(u[0])).rhs({"u": [1, 2]})


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (lambda u: jnp.where(jnp.arange(2) < 1, u[jnp.arange(2) + 1], 0.0), [2, 0]),
        (lambda u: (jnp.arange(2) < 1) * u[jnp.arange(2) + 1], [2, 0]),
        (lambda u: jnp.take(u, jnp.arange(2) + 1, mode="clip"), [2, 2]),
        (lambda u: jnp.array([5.0, 6.0, 7.0])[u.astype(int)], [6, 7]),
        (lambda u: jnp.repeat(u, np.array([2, 0])), [1, 1]),
        (lambda u: jnp.interp(u, np.array([0.0, 4.0]), np.array([0.0, 2.0])), [0.5, 1]),
        (lambda u: jnp.zeros(2).at[-1].add(u[0]) + jnp.linalg.solve(2 * jnp.eye(2), u), [0.5, 2]),
    ],
)
def test_indexing_that_is_meant_is_left_alone(rate, expected):
    assert_allclose(of_a_pair(rate).rhs({"u": [1, 2]})["u"] + [1, 2], expected)


def test_an_array_made_before_the_import_is_announced():
    code = """import warnings, jax.numpy as jnp
rates = jnp.array([0.1, 0.2])
import bifurc as bf
with warnings.catch_warnings(record=True) as caught:
    bf.equilibria(bf.ode(x=(0, 1))(lambda x: rates[0] - x))
print(*(warning.message for warning in caught))"""
    assert "import bifurc first" in python(code, JAX_ENABLE_X64="0")


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.float32(0.7) - x,
        lambda x, *, a=np.array([0.1], "float32"): a[0] - x,  # noqa: B008
        lambda x: jax.jit(lambda x: (np.array([0.1, 0.2], "float32") * x).sum())(x),
        lambda x: np.array([0.1, 0.2], "float32").astype(float).dot(np.eye(2))[0] - x,
        lambda x: 0.5 - x.astype("float32"),
    ],
)
def test_single_precision_is_announced(function):
    with pytest.warns(bf.BifurcWarning, match="float32"):
        bf.ode(function).rhs({"x": 1.0})


def test_exact_numbers_in_single_precision_are_no_fault():
    model = bf.ode(lambda x: (np.array([0.5, 3], "float32") * x).sum() + 3 / 4096 + 2.0**-40 + 1234567.0)
    assert model.rhs({"x": 1.0})["x"] == pytest.approx(1234570.5 + 3 / 4096, rel=1e-15)


def test_a_caret_and_a_reverse_rule_get_a_remedy():
    with pytest.raises(TypeError, match=r"test_python_functions.py, line \d+.*x\*\*2"):
        bf.equilibria(bf.ode(x=(0, 2))(lambda x: 1 - x ^ 2))
    square = jax.custom_vjp(lambda x: x * x)
    square.defvjp(lambda x: (x * x, x), lambda x, g: (2 * x * g,))
    model = bf.ode(x=(0, 2))(lambda x: 1 - square(x))
    assert model.rhs({"x": 2})["x"] == -3
    for analysis in (bf.equilibria, lambda model: bf.simulate(model, 1, {"x": 0.5})):
        with pytest.raises(TypeError, match="jax.custom_jvp rule instead"):
            analysis(model)
