"""Noisy runs, against the moments of processes that can be solved."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import bifurc as bf
from bifurc.cli.main import main
from bifurc.integrate.noisy import ensemble, scheme

SHEARED = "x' = -x + y/2 + y*v/2; y' = -y + x*w/2 + y*v/3; wiener v, w; init x=1, y=-1"


def test_the_weak_order_is_two():
    """Two noises that do not commute. The second moments of a linear system obey a linear equation, and so do the
    scheme's, whose matrix for one step is found exactly by Gauss-Hermite quadrature."""
    model = bf.parse(SHEARED)
    drift, noises = np.array([[-1, 0.5], [0, -1]]), np.array([[[0, 1 / 2], [0, 1 / 3]], [[0, 0], [1 / 2, 0]]])
    exact = linalg.expm(
        np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift) + sum(np.kron(own, own) for own in noises)
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    numbers = np.reshape(np.meshgrid(nodes, nodes, [-1, 1], [-1, 1], indexing="ij"), (4, -1))
    weights = np.repeat(np.outer(weights, weights), 4) / (8 * np.pi)
    form = scheme.Form(model._equations, model._all_noise, False, False, False)
    edges = scheme.Edges(np.full(2, -np.inf), np.full(2, np.inf), np.zeros(2, bool))

    def error(steps):
        lanes, given = scheme.Lanes.at(np.repeat(np.eye(2), 64, axis=1)), np.tile(numbers, 2)[None]
        none, times = np.zeros((2, 128), bool), np.array([0, 1 / steps])
        images = scheme.block(form, lanes, none, np.zeros((1, 128)), edges, times, np.zeros((2, 1)), given)[1]
        matrices = np.reshape(images, (2, 2, 64)).transpose(2, 0, 1)
        one_step = sum(weight * np.kron(own, own) for weight, own in zip(weights, matrices))
        return np.abs(np.linalg.matrix_power(one_step, steps) - exact).max()

    assert np.log2(error(16) / error(32)) == pytest.approx(2, abs=0.1)


def test_a_population_has_its_gamma_law_and_a_seed_its_runs(monkeypatch):
    model = bf.parse("x' = x*(1 - x); init x=1").with_noise(x="0.5*x")
    ends = bf.simulate(model, 20, runs=4000, seed=5, samples=3)["x_end"].values
    assert stats.kstest(ends, stats.gamma(7, scale=1 / 8).cdf).pvalue > 0.01
    assert_array_equal(bf.simulate(model, 20, runs=3, seed=5, samples=3)["x_end"], ends[:3])
    assert bf.simulate(model, 20, seed=6, samples=3)["x_end"] != ends[0]
    monkeypatch.setattr(ensemble, "ON_A_CPU", 1024)
    assert_array_equal(bf.simulate(model, 20, runs=4000, seed=5, samples=3)["x_end"], ends)


@pytest.mark.slow
def test_the_numbers_are_the_same_when_the_kernel_draws_them(monkeypatch):
    """As it does on a GPU."""
    model = bf.parse(SHEARED)
    usual = bf.simulate(model, 2, runs=4, samples=3)
    monkeypatch.setattr(ensemble.Ensemble, "_noise", lambda self, steps, draw: draw)
    assert_allclose(bf.simulate(model, 2, runs=4, samples=3)["x"], usual["x"], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strength", "share", "status"), [("sqrt(x)", np.exp(-2), "finished"), ("1", 2 * stats.norm.sf(1), "extinct")]
)
def test_the_chance_of_reaching_zero(strength, share, status):
    model = bf.parse("x' = 0; init x=1").with_domain(x=(0, None)).with_noise(x=strength)
    runs = bf.simulate(model, 1, runs=20_000, samples=2)
    ended = (runs["x_end"] == 0) | (runs["status"] == "extinct")
    assert ended.mean() == pytest.approx(share, abs=0.012) and set(runs["status"][ended].values) == {status}


@pytest.mark.slow
def test_a_map_a_brief_pulse_and_a_blow_up():
    ricker = bf.simulate(bf.parse("x(t+1) = x*exp(w/10); wiener w; init x=1"), 100, runs=4000)
    assert np.log(ricker["x_end"]).std() == pytest.approx(1, abs=0.04)
    pulsed = bf.parse("x' = 1000*heav(t - 1)*heav(1.001 - t) + w/100; wiener w")
    assert bf.simulate(pulsed, 5, runs=100, samples=2)["x_end"].mean() == pytest.approx(1, abs=0.01)
    with pytest.warns(bf.BifurcWarning, match="blew up"):
        runs = bf.simulate(bf.parse("x' = x^2; init x=1").with_noise(x=1e-3), 2, runs=10)
    assert_allclose(runs["end_time"], 1, atol=0.02)


@pytest.mark.slow
def test_a_noisy_sweep_follows_its_ramp():
    model = bf.parse("x' = p - x; par p=0").with_noise(x=0.1)
    runs = bf.sweep(model, {"p": (0, 1)}, {"x": 0}, duration=20, samples=11, runs=2000)
    assert_allclose(runs["x"].mean("run")[[5, 15]], [0.45, 0.55], atol=0.006)
    assert runs["x"][:, 15].std() == pytest.approx(0.1 / 2**0.5, rel=0.05) and bf.plot.sweep(runs.isel(run=slice(3)))


@pytest.mark.slow
def test_a_state_that_only_seems_to_be_a_population_turns_negative():
    run = bf.simulate(bf.parse("x' = 100 - y; y' = 100; init x=1, y=0.1").with_noise(y=1e-6), 3)
    assert run["x_end"] == pytest.approx(1 + 3 * 99.9 - 450)


def test_parameters_by_run_and_by_time():
    model = bf.parse("x' = a*b; par a=1, b=1; aux push=a*b")
    runs = bf.simulate(model, 2, params={"a": [1, 3], "b": jnp.cos}, samples=5)
    assert_allclose(runs["x"], runs["a"] * np.sin(runs["time"]), atol=1e-8)
    assert_allclose(runs["push"], runs["a"] * runs["b"])


@pytest.mark.slow
def test_noise_is_kept_through_files_edits_and_code(tmp_path):
    model = bf.parse("x' = -r*x + s*w; y' = -y; wiener w; par r=1, s=0.3").with_domain(x=(-1, 1), y=(-1, 1))
    model = model.with_noise(x="0.4 + y")
    bf.diagram(model, {"r": (0.5, 2)}).save(tmp_path / "d.nc")
    names = {}
    exec(bf.to_python(model), names)
    twins = [
        bf.load(tmp_path / "d.nc").model,
        names["model"],
        bf.parse(model.text + "\n", like=model),
        model.freeze(y=0),
    ]
    for twin in twins:
        diagram = bf.diagram(twin, {"r": (0.5, 2)})
        assert diagram.early_warnings([1])["x_variance"].item() == pytest.approx(0.25 / 2)
        assert "noise: left out" in str(diagram)


def test_bad_requests(capsys):
    plain = bf.parse("x' = -a*x; par a=1; init x=1")
    for call, message in (
        (lambda: bf.parse("x' = sin(w); wiener w"), "only as a factor"),
        (lambda: plain.with_noise(x="0.1*z"), "In the noise.*'z'"),
        (lambda: bf.simulate(plain, 1, runs=5), "Without noise"),
        (lambda: bf.simulate(plain.with_noise(x=1), 1, runs=5, params={"a": [1, 2]}), "different numbers of runs"),
        (lambda: bf.simulate(plain.with_noise(x=1), 1, seed=-1), "seed"),
        (lambda: bf.simulate(plain.with_noise(x=1).with_params(a=1e9), 10), "stiff"),
        (lambda: bf.simulate(bf.models.pulsed_harvest.with_noise(x=0.1), 1), "no model with jumps"),
        (lambda: bf.escape_time(plain), "needs a model with noise"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert main(["warnings", "budworm"]) == 1 and "--noise x=" in capsys.readouterr().err
