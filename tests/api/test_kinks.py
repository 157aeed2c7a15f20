"""Equilibria that lie on a kink or a jump of the rates, against algebra."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from tests.common import kinds

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "text",
    [
        "x(t+1) = max(0, r*x*(1 - x))",
        "x' = r*max(x, 0)*(1 - x) - x",
        "x' = if(x > 0)then(r*x*(1 - x))else(0) - x",
        "x' = max(0, r*delay(x, 0.1)*(1 - x)) - x",
        "x' = r*min(x, 2*y)*(1 - x) - x; y' = x - y",
    ],
)
def test_a_clipped_population_invades_where_a_plain_one_does(text):
    model = bf.parse(f"{text}; par r=1.5")
    model = model.with_domain(**dict.fromkeys(model.states, (0, 1)))
    diagram = bf.diagram(model, {"r": (0.5, 2.8)})
    assert kinds(diagram) == ["transcritical"]
    assert diagram.points["r"].item() == pytest.approx(1, abs=1e-8)
    assert bf.equilibria(model)["stable"].values.tolist() == [False, True]


def test_so_it_does_in_a_scan():
    model = bf.parse("x(t+1) = max(0, r*x*(1 - x) - h*x); par r=1, h=0").with_domain(x=(0, 1))
    found = bf.scan(model, {"r": (0.5, 2.5)}, over={"h": [0.0, 0.2, 0.7]})
    assert_allclose(found["r"].sel(kind="transcritical").isel(event=0), [1, 1.2, 1.7], rtol=1e-7)


@pytest.mark.parametrize("crowding", [lambda u: u, jnp.mean])
def test_and_among_many_patches(crowding):
    @bf.ode(u=bf.State(0, 1, size=120, init=0.01))
    def patches(u, *, r=0.5):
        return r * jnp.maximum(u, 0) * (1 - crowding(u)) - u + 2000 * (jnp.roll(u, 1) + jnp.roll(u, -1) - 2 * u)

    assert_allclose(bf.diagram(patches, {"r": (0.5, 2.5)}).points["r"], [1], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "domain", "at", "is_stable"),
    [
        ("x' = x*(1 - x) - h*(x > 0)", (0, 2), 0, True),  # a quota ends a small stock in finite time
        ("x' = x*(1 - delay(x, 1)) - h*(x > 0)", (0, 2), 0, True),
        ("x(t+1) = max(0, 2.5*x*(1 - x) - h*(x > 0))", (0, 1), 0, True),
        ("x' = h*sign(x) - x", (-1, 1), 0, False),
        ("x' = h*sign(x - 1) + 1 - x", (0, 2), 1, False),
        ("x(t+1) = x/2 - h*sign(x)", (-1, 1), 0, False),
    ],
)
def test_a_jump_decides_the_stability(text, domain, at, is_stable):
    model = bf.parse(f"{text}; par h=0.1").with_domain(x=domain)
    diagram = bf.diagram(model, {"h": (0.05, 0.2)}, cycles=False)
    for table in (bf.equilibria(model), diagram.branches):
        assert set(table["stable"].values[table["x"] == at]) == {is_stable}


def test_a_delayed_relay_does_not_rest():
    """Its cycle has the amplitude 1 - 1/e."""
    relay = bf.parse("x' = -x - sign(delay(x, 1))").with_domain(x=(-4, 4))
    assert bf.attractors(relay)["x_max"].item() == pytest.approx(1 - 1 / np.e, abs=2e-3)


@pytest.mark.parametrize("term", ["2*r*min(x, 0) - x^3", "-r*(x < 0)"])
def test_an_unstable_side_below_zero_warns(term):
    model = bf.parse(f"x' = {term} - x; par r=1").with_domain(x=(-3, 3))
    for analysis in (lambda: bf.equilibria(model), lambda: bf.diagram(model, {"r": (1, 2)})):
        with pytest.warns(bf.BifurcWarning, match="not from below"):
            analysis()
    assert bf.equilibria(model.with_domain(x=(0, 3)))["stable"].item()


def seasonal_harvest(quota):
    model = bf.parse(f"x' = x*(1 - x)*(1 + 0.3*sin(2*pi*t)) - {quota}; par h=0.1").with_domain(x=(0, 2))
    with bf.Job() as job:
        return bf.diagram(model, {"h": (0.05, 0.2)}), job


def test_a_smooth_seasonal_quota_makes_extinction_stable():
    diagram, job = seasonal_harvest("h*x/(x + 0.001)")
    assert diagram.branches["stable"].all() and not job.warnings


def test_a_seasonal_quota_warns_that_its_jump_is_not_seen():
    _, job = seasonal_harvest("h*(x > 0)")
    assert any("jumps at zero" in warning for warning in job.warnings)


def test_so_does_a_large_model():
    @bf.ode(u=bf.State(0, 2, size=120, init=0.9))
    def patches(u, *, h=0.1):
        return u * (1 - u) - h * (u > 0) + 2000 * (jnp.roll(u, 1) + jnp.roll(u, -1) - 2 * u)

    with pytest.warns(bf.BifurcWarning, match="jumps at zero"):
        bf.diagram(patches, {"h": (0.05, 0.2)})
