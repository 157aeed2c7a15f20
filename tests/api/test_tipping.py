"""Early warnings, escapes and ramps, against closed forms and SciPy's quadrature."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

import bifurc as bf
from bifurc.analyses.tipping import estimates
from bifurc.cli.main import main
from bifurc.integrate.noisy.ensemble import Ensemble

pytestmark = pytest.mark.slow
MOVING = "x' = (x + p)^2 - 1; par p=0; init x=-1"


def well_time(noise, end=1.0):
    """From -1 to `end`, for x' = x - x³."""

    def potential(x):
        return (x**4 / 2 - x**2) / noise**2

    return quad(lambda y: quad(lambda x: 2 * np.exp(potential(y) - potential(x)), -3, y)[0], -1, end)[0] / noise**2


def test_an_oscillators_warnings_ring():
    model = bf.parse("x' = v; v' = -g*v - 4*x; par g=0.5").with_domain(x=(-1, 1), v=(-1, 1)).with_noise(v=0.1)
    row, turn = bf.diagram(model, {"g": (0.1, 1)}).early_warnings([0.2]).isel(point=0), np.sqrt(3.99)
    assert_allclose([row["recovery_rate"], row["x_variance"], row["v_variance"]], [0.1, 0.01 / 1.6, 0.01 / 0.4])
    assert row["x_autocorrelation"] == pytest.approx(np.exp(-0.1) * (np.cos(turn) + 0.1 / turn * np.sin(turn)))


def test_warnings_of_a_map_and_with_a_conserved_total():
    ricker = bf.parse("x(t+1) = x*exp(r*(1 - x) + w/100); wiener w; par r=1").with_domain(x=(0, 3))
    row = bf.diagram(ricker, {"r": (0.2, 1.9)}).early_warnings([1.5], lag=2).isel(point=0)
    assert_allclose([row["x_variance"], row["x_autocorrelation"]], [1e-4 / 0.75, 0.25], rtol=1e-5)
    pair = bf.parse("a' = b - k*a + w; b' = k*a - b - w; wiener w; par k=1; init a=50, b=50")
    row = bf.diagram(pair, {"k": (0.5, 4)}).early_warnings([3]).isel(point=0)
    assert_allclose([row["a_variance"], row["b_variance"]], 1 / 8)
    with pytest.raises(ValueError, match="changes a total"):
        bf.diagram(pair.with_noise(a=1), {"k": (0.5, 4)}).early_warnings([3])


def test_what_is_trustworthy_beside_a_fold_is_about_right():
    model = bf.parse("x' = p - x^2; par p=1").with_domain(x=(-2, 2)).with_noise(x=0.1)
    table = bf.diagram(model, {"p": (0, 1)}).early_warnings(np.geomspace(0.02, 1, 30))
    errors = []
    for p, variance in zip(table["p"].values, table["x_variance"].values):
        x = np.linspace(-np.sqrt(p), 3, 20_001)
        errors.append(np.cov(x, aweights=np.exp(200 * (p * x - x**3 / 3)), ddof=0) / variance - 1)
    errors, trusted = np.abs(errors), table["trustworthy"].values
    assert 0.05 < errors[trusted].max() < 0.15 and errors[~trusted].max() > 0.25


def test_one_state_escapes_by_quadrature(tmp_path):
    bf.save(bf.escape_time(bf.parse("x' = x - x^3").with_noise(x=0.3), {"x": -0.5}), tmp_path / "e.nc")
    found = bf.load(tmp_path / "e.nc")
    assert found["low"] < well_time(0.3) < found["high"] < 1.001 * found["low"]
    assert_allclose(found["potential"], (found["x_grid"] ** 2 - 1) ** 2 / 0.18, atol=1e-3)
    logistic = bf.parse("x' = x*(1 - x); init x=1").with_domain(x=(0, 3))
    assert bf.escape_time(logistic.with_noise(x="0.3*x"))["mean"] == np.inf

    def weight(x):
        return np.exp(8 * x - 4 * x**2)

    exact = quad(lambda y: quad(lambda x: 8 * weight(x) / (x * weight(y)), y, 5)[0], 0, 1)[0]
    assert bf.escape_time(logistic.with_noise(x="0.5*sqrt(x)"))["mean"] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    ("noise", "method"), [(0.5, "runs"), (0.2, "splitting"), (0.08, "splitting and Arrhenius's law")]
)
def test_two_states_of_which_one_matters(noise, method):
    found = bf.escape_time(bf.parse("x' = x - x^3; y' = -y").with_noise(x=noise, y=noise / 4), {"x": -1, "y": 0})
    assert found["method"] == method and found["barrier"] == pytest.approx(0.5 / noise**2, rel=1e-3)
    assert found["mean"] == pytest.approx(well_time(noise, 0.55), rel=0.2 if noise < 0.5 else 0.07)
    assert found["potential"].sel(x_grid=0, y_grid=0, method="nearest") == pytest.approx(0.5 / noise**2, rel=0.02)
    assert bf.plot.escape(found)


def test_kramers_rate_with_noise_in_the_velocity_alone():
    found = bf.escape_time(bf.parse("x' = v; v' = x - x^3 - v/2").with_noise(v=0.15), {"x": -1, "v": 0})
    barrier = 0.25 / 0.15**2
    assert found["barrier"] == pytest.approx(barrier, rel=1e-3) and "potential" not in found
    assert found["mean"] == pytest.approx(2**0.5 * np.pi / (17**0.5 / 4 - 1 / 4) * np.exp(barrier), rel=0.12)


@pytest.mark.parametrize("method", ["runs", "runs, some cut off", "splitting"])
def test_the_intervals_cover_the_truth(method, monkeypatch):
    monkeypatch.setattr(estimates, "WALKERS", 512)
    noise, step, seeds = 0.3 if method == "splitting" else 0.5, 0.02, 40
    model, covered = bf.parse("x' = x - x^3").with_noise(x=noise), 0

    def has_left(states):
        return states[:, 0] > 0.7

    for seed in range(seeds):
        runs = Ensemble(model, False, -np.ones((1, 1)), np.zeros((1, 1)), (0, 10), seed, jax.devices("cpu")[0])
        if method == "splitting":
            found = estimates.by_splitting(
                runs, has_left, lambda x: (12 * np.clip(x[:, 0] + 1, 0, 1.3)).astype(int), step, 6, (34, 850)
            )
        else:
            found = estimates.by_runs(runs, has_left, step, 64 * (600 if method == "runs" else 20), runs.width)
        assert found.method == method and found.high < 1.6 * found.low
        found = found.scaled(1.0, 0.02)
        covered += found.low < well_time(noise, 0.7) < found.high
    assert covered >= 35  # which a true 95% misses once in 70 times


def test_runs_that_never_escape_give_no_mean():
    radial = "(3*(x^2 + y^2) - (x^2 + y^2)^2 - 1)"
    model = bf.parse(f"x' = x*{radial} - 4*y; y' = y*{radial} + 4*x").with_domain(x=(-2, 2), y=(-2, 2))
    with pytest.warns(bf.BifurcWarning, match="Too few runs escaped"):
        found = bf.escape_time(model.with_noise(x=0.1, y=0.1), {"x": 1.6, "y": 0}, effort=0.05)
    assert np.isnan(found["mean"]) and found["low"] > 100 and found["high"] == np.inf


def test_the_critical_rates_of_a_moving_threshold():
    model = bf.parse(MOVING)
    linear = brentq(lambda r: 2 / np.sqrt(r - 1) * np.arctan(1 / np.sqrt(r - 1)) - 4 / r, 1.001, 100)
    assert bf.critical_rate(model, {"p": (0, 4)})["rate"] == pytest.approx(linear, rel=1e-6)
    assert bf.critical_rate(model, {"p": (0, 4)}, shape="tanh")["rate"] == pytest.approx(2, rel=1e-6)
    assert bf.critical_rate(model, {"p": (0, -4)})["outcome"] == "tips at no rate"


def test_a_passing_outbreak_can_count():
    """The lag x - p behind a long ramp tends to its rate."""
    model = bf.parse("x' = p - x; lag' = 1000*(p - x - lag); par p=0; init x=0, lag=0")
    assert bf.critical_rate(model, {"p": (0, 50)}, tipped=lambda lag: lag > 2)["rate"] == pytest.approx(2, rel=1e-5)


def test_the_longest_overshoot_of_a_fold():
    """At p = -1 the state takes a quarter turn of its tangent from 1 down to the old threshold, -1."""
    found = bf.critical_rate(bf.parse("x' = p - x^2; par p=1; init x=1"), {"p": (1, -1)})
    assert (found["rate"], found["lost_kind"], found["outcome"]) == (0, "fold", "tips at every rate")
    assert_allclose([found["lost_at"], found["overshoot"]], [0, np.pi / 2], atol=1e-6)


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        (["simulate", "budworm", "--init", "x=1", "--noise", "x=0.1*x", "--runs", "5"], "of 5 runs, 5 finished"),
        (["warnings", "budworm", "--noise", "x=0.02*x"], "x_autocorrelation"),
        (["escape-time", "x' = x - x^3", "--init", "x=-1", "--noise", "x=0.5"], "of 41.03"),
        (["critical-rate", MOVING, "--ramp", "p=0:3", "--shape", "tanh"], "tips if faster than 3"),
    ],
)
def test_the_commands(line, printed, tmp_path, capsys):
    files = [
        part
        for pair in (("-o", "a.png"), ("--save", "a.nc"), ("--csv", "a.csv"))
        for part in (pair[0], str(tmp_path / pair[1]))
    ]
    assert main([*line, *files]) == 0 and printed in capsys.readouterr().out
    assert bf.load(tmp_path / "a.nc").data_vars and (tmp_path / "a.png").exists() and (tmp_path / "a.csv").exists()
