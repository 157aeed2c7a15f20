"""Dimensional analysis: the sizes that a model's numbers suggest."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.model.magnitudes import magnitudes


def sizes(model, *varied, hints=None):
    equations = model._equations
    places = [equations.params.slices[name].start for name in varied]
    hints = np.zeros(equations.states.size + len(varied)) if hints is None else np.array(hints, float)
    return magnitudes(equations, model._vector(), places, hints)


def test_a_carrying_capacity_and_a_quota():
    """The terms r x, r x²/K and H balance at x = K and H = r K."""
    model = bf.parse("x' = r*x*(1 - x/K) - H; par r=1e-3, K=5e6, H=0")
    assert_allclose(sizes(model, "H"), [5e6, 5e3], rtol=1e-6)


def test_they_change_with_the_units():
    model = bf.parse("""u = x/a; v = y/b; par I=0, a=1, b=1, c=1
    x' = a*c*(u - u^3/3 - v + I); y' = b*c*0.08*(tanh(u/0.3) + 0.7 - 0.8*v)""")
    assert_allclose(sizes(model.with_params(a=1e-9, b=1e8, c=1e7), "I"), sizes(model, "I") * [1e-9, 1e8, 1], rtol=1e-4)


def test_hints_decide_only_what_is_free():
    assert_allclose(sizes(bf.parse("x' = -2*x; y' = y*(1 - y/30)"), hints=[1e-7, 1e-7]), [1e-7, 30], rtol=0.05)


def test_a_tiny_term_counts_little():
    model = bf.parse("x' = x*(1 - x) - x^2/(0.5 + x) + x/(x + 1e-14) - 0.8*exp(-x)")
    assert 0.1 < sizes(model)[0] < 10


def test_a_map_has_no_unit_of_time():
    assert_allclose(sizes(bf.parse("x(t+1) = 400*y; y(t+1) = y*exp(1 - y/7)")), [2800, 7], rtol=1e-6)


def test_arrays_and_indices():
    @bf.ode(x=bf.State(size=3))
    def community(x):
        crowding = (np.diag([1e3, 1e-3, 1.0]) @ x).at[2].set(x[np.array([2, 0])][0] / 50)
        return x * (1 - crowding)

    assert_allclose(sizes(community), [1e-3, 1e3, 50], rtol=1e-6)


@pytest.mark.parametrize(
    "opaque", [lambda x: jnp.sort(jnp.array([x, 2.0]))[0], lambda x: jnp.arange(3.0)[(x > 0).astype(int)]]
)
def test_an_operation_with_no_rule_says_nothing(opaque):
    assert_allclose(sizes(bf.ode(lambda x: x * (1 - x / 40) * opaque(x))), [40], rtol=1e-6)


def test_a_size_beyond_any_number_leaves_a_box_that_can_be_searched():
    found = bf.equilibria(bf.parse("x' = (1 - x)*(5 - x^0.001); init x=0.5").with_domain(x=(0, None)))
    assert_allclose(found["x"], [1])
