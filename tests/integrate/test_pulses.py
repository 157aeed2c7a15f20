"""Brief pulses, long runs and poles, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.integrate import rough
from tests.common import motion_of

W = 1e-4
# Each with its integral from 0 to 100.
TEXTS = {
    "heav(w - mod(t + 0.63, 1))": 100 * W,
    "(t > 61.7)&(t < (61.7 + w))": W,
    "heav(w - abs(mod(t, 10) - 3.3))": 20 * W,
    "heav(sin(t) - cos(w))": 32 * W,
    "if((t - flr(t)) < w)then(1)else(0)": 100 * W,
    "max(0, 1 - abs(t - 33.3)/w)": W,
    "exp(-((mod(t, 25) - 7.7)/w)^2)": 4 * W * np.sqrt(np.pi),
    "exp(-(t - 7.7)*(t - 7.7)/(w*w))": W * np.sqrt(np.pi),
    "max(0, tanh((t - 41.1)/w) - tanh((t - 41.1)/w - 1))": 2 * W,
    "heav(w - mod(s + 0.63, 1)); s' = 1": 100 * W,
    "heav(s - 5.3)*heav(5.3 + w - s); s' = 1": W,
}
FUNCTIONS = {
    "where": (lambda t: jnp.where((t + 0.3) % 1 < W, 1.0, 0.0), 100 * W),
    "table": (lambda t: jnp.asarray(np.arange(365) == 123, float)[(t % 1 * 365).astype(int)], 100 / 365),
    "interp": (lambda t: jnp.interp(t, jnp.array([0, 17, 17 + W, 17 + 2 * W, 100]), jnp.eye(5)[2]), W),
    "cond": (lambda t: lax.cond(t > 3.3, lambda: lax.cond(t < 3.3 + W, lambda: 1.0, lambda: 0.0), lambda: 0.0), W),
    "loop": (lambda t: lax.fori_loop(1, 4, lambda k, total: total + (jnp.abs(t - 7.1 * k) < W), 0.0), 6 * W),
    "dates": (lambda t: jnp.exp(-(((t - jnp.linspace(1, 97, 50)) / W) ** 2)).sum(), 50 * W * np.sqrt(np.pi)),
}


@pytest.mark.slow
@pytest.mark.parametrize("pulse", TEXTS)
def test_no_pulse_in_a_text_is_stepped_over(pulse):
    run = bf.simulate(bf.parse(f"x' = {pulse}\npar w={W}\ninit x=1"), 100)
    assert float(run["x_end"]) - 1 == pytest.approx(TEXTS[pulse], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_pulse_in_a_function_is_stepped_over(name):
    pulse, total = FUNCTIONS[name]
    run = bf.simulate(bf.ode(x=(0, 2))(lambda x, t: pulse(t)), 100, {"x": 1.0})
    assert float(run["x_end"]) - 1 == pytest.approx(total, rel=1e-3)


def test_half_the_stock_is_taken_in_a_thousandth_of_each_year():
    model = bf.parse("x' = -1000*ln(2)*heav(0.001 - mod(t + 0.63, 1))*x\ninit x=1")
    assert_allclose(bf.simulate(model, 20)["x"][-1], 0.5**20, rtol=1e-8)


@pytest.mark.slow
def test_a_monthly_harvest_in_a_run_and_in_a_sweep():
    model = bf.parse("x' = x*(1 - x)/2 - h/w*x*heav(mod(t, 1) - 0.5)*heav(0.5 + w - mod(t, 1))\npar h=0.3, w=0.08")
    x = 1.0
    for rate, span in [(0.5, 0.5), (0.5 - 0.3 / 0.08, 0.08), (0.5, 0.42)] * 200:
        x = rate * x * np.exp(rate * span) / (rate + 0.5 * x * np.expm1(rate * span))
    assert_allclose(bf.simulate(model, 200, {"x": 1})["x"][-1], x, rtol=1e-7)
    swept = bf.sweep(model.with_domain(x=(0, 1)), {"h": (0.3, 0.3 + 1e-9)}, {"x": 1}, duration=100, floor=0)
    assert_allclose(swept["x_end"], x, rtol=1e-6)


@pytest.mark.slow
def test_a_narrow_range_of_a_swept_parameter():
    swept = bf.sweep(bf.parse("x' = heav(1e-6 - abs(p - 0.3141))\npar p=0"), {"p": (0, 1)}, {"x": 1}, duration=1e6)
    assert float(swept["x_end"]) == pytest.approx(5, rel=1e-6)


def test_the_time_of_a_swept_map_runs_on():
    swept = bf.sweep(bf.parse("x(t+1) = t + 0*p*x\npar p=0"), {"p": (0, 1)}, {"x": 0}, duration=5)
    assert swept["x"].values.tolist() == [0, *range(10)] and swept["end_time"] == 10


@pytest.mark.slow
def test_a_stocking_revives_a_population_from_any_rarity():
    model = bf.parse("x' = -10*x + 1000*heav(t - 50.1)*heav(50.101 - t)\ninit x=1").with_domain(x=(0, 2))
    assert float(bf.simulate(model, 50.101 + 0.1)["x_end"]) == pytest.approx(-100 * np.expm1(-0.01) / np.e, rel=1e-6)


@pytest.mark.slow
def test_pulses_in_a_switching_model_and_on_a_grid():
    rest, gain = bf.parse("x' = 0"), bf.parse("x' = 1")
    brief = bf.switching(rest, gain, lambda t: W - (t + 0.3) % 1)
    assert float(bf.simulate(brief, 10, {"x": 1})["x_end"]) - 1 == pytest.approx(10 * W, rel=1e-6)

    @bf.ode(u=bf.State(0, 2, size=600, init=1.0))
    def stocked(u, t):
        return bf.laplacian(u, 1.0) + jnp.where((t + 0.3) % 1 < W, 1.0, 0.0)

    assert_allclose(bf.simulate(stocked, 10)["u_end"] - 1, 10 * W, rtol=1e-6)


@pytest.mark.slow
def test_a_long_run_arrives():
    run = bf.simulate(bf.parse("x' = x*(1 - x^2 - y^2) - y; y' = y*(1 - x^2 - y^2) + x"), 1e5, {"x": 1, "y": 0})
    assert_allclose(run["x_end"], np.cos(1e5), atol=1e-4)


@pytest.mark.slow
def test_a_threshold_is_crossed_late_in_time():
    run = bf.simulate(bf.parse("x' = 1 + 9*heav(x - 1)"), (1e9, 1e9 + 2), {"x": 0.5})
    assert float(run["x_end"]) == pytest.approx(16, rel=1e-5)


@pytest.mark.slow
def test_a_run_that_can_never_arrive_says_why():
    with pytest.warns(bf.BifurcWarning, match="bf.switching"):
        run = bf.simulate(bf.parse("x' = 0.5 - heav(x - 1)"), 10, {"x": 0.5})
    assert run["status"] == "chatters" and float(run["end_time"]) == pytest.approx(1, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
@pytest.mark.parametrize("rate", ["x^2", "1/(1 - t)^2", "1/(1 - t)", "-0.5/x"])
def test_a_run_ends_at_a_pole(rate, tolerance):
    with pytest.warns(bf.BifurcWarning, match="stopped early"):
        run = bf.simulate(bf.parse(f"x' = {rate}"), 3, {"x": 1}, tolerance=tolerance)
    assert float(run["end_time"]) == pytest.approx(1, abs=10 * tolerance)


@pytest.mark.parametrize(
    ("field", "start"),
    [
        (lambda x: x**2, [1.0]),
        (lambda x: x**2, [1e-4, 1e-4]),
        (lambda x: (x - 5) ** 2, [5.1]),
        (lambda x: x[::-1] ** 2, [0.5, 0.5]),
        (lambda x: jnp.array([x[0] ** 2, 10.0]), [1e-3, 0.0]),
    ],
)
def test_the_rough_stepper_does_not_pass_through_a_pole(field, start):
    x, ones = np.array(start), np.ones(len(start))
    limits = rough.Limits(ones, -1e6 * ones, 1e6 * ones, -np.inf * ones, np.array(1e-4), np.array(1000))
    trail = rough.integrate(motion_of(field), rough.Carried(x, np.zeros(()), x, x), limits)
    assert trail.fate == rough.Fate.ESCAPE and trail.motion.state[0] > 1e6
