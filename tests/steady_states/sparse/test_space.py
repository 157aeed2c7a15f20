"""The Laplacians, and runs of large models."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bifurc as bf
from tests.steady_states.sparse.common import integrated, wavenumbers

CELLS = (np.arange(30) + 0.5) / 30


@pytest.mark.parametrize(
    "edges, shape, half_waves",
    [
        ("no-flux", np.cos(3 * np.pi * CELLS), 3),
        (0, np.sin(2 * np.pi * CELLS), 2),
        ("periodic", np.sin(4 * np.pi * CELLS + 1), 4),
        ((0.0, "no-flux"), np.sin(np.pi * CELLS / 2), 0.5),
        ((1.0, 3.0), 1 + 2 * CELLS, 0),
    ],
)
def test_the_modes_of_a_line(edges, shape, half_waves):
    assert_allclose(bf.laplacian(shape, 5, edges), -wavenumbers(30, 5, half_waves) * shape, atol=1e-11)


def test_a_mode_of_a_rectangle():
    shape = np.outer(np.cos(np.pi * CELLS), np.sin(2 * np.pi * (np.arange(8) + 0.5) / 8)).ravel()
    rate = wavenumbers(30, 5, 1) + wavenumbers(8, 2, 2)
    assert_allclose(bf.laplacian(shape, (5, 2), ("no-flux", 0), shape=(30, 8)), -rate * shape, atol=1e-11)


def test_dispersal_on_a_directed_network():
    links = sparse.random_array((30, 30), density=0.2, random_state=0)
    dense = links.toarray()
    for given in (links, dense):
        assert_allclose(bf.graph_laplacian(given)(CELLS), dense @ CELLS - dense.sum(axis=0) * CELLS, atol=1e-14)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: bf.laplacian(1.0, 1), "size=cells"),
        (lambda: bf.laplacian(CELLS, 1, shape=(4, 4)), "does not fill"),
        (lambda: bf.laplacian(CELLS, (1, 2)), "needs `shape`"),
        (lambda: bf.laplacian(CELLS, 1, "neumann"), "no-flux"),
        (lambda: bf.laplacian(CELLS, 1, ("periodic", 0)), "both ends"),
        (lambda: bf.graph_laplacian(np.ones((2, 3))), "square"),
        (lambda: bf.graph_laplacian(-np.eye(2)), "not negative"),
        (lambda: bf.graph_laplacian(np.eye(2))(CELLS), "2 patches"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def line_of(size, rate, top=np.inf):
    return bf.ode(u=bf.State(0, top, size=size))(rate)


@pytest.mark.slow
def test_a_stiff_run_with_forcing_follows_its_closed_form():
    wave, rate = np.cos(np.pi * (np.arange(5000) + 0.5) / 5000), wavenumbers(5000, 3, 1)
    run = bf.simulate(line_of(5000, lambda u, t: bf.laplacian(u, 3) + jnp.cos(t)), 2, {"u": 2 + wave}, samples=11)
    time = run["time"].values[:, None]
    assert run["status"] == "finished"
    assert_allclose(run["u"], 2 + np.sin(time) + np.exp(-rate * time) * wave, atol=1e-8)


@pytest.mark.slow
def test_a_pattern_forms_as_lsoda_says():
    model, plants = bf.models.klausmeier.with_params(rain=1.1), 2 + 0.1 * np.cos(np.linspace(0, np.pi, 100))
    run = bf.simulate(model, 60, {"plants": plants, "water": 0.2})
    assert_allclose(run["plants_end"], integrated(model, np.append(plants, np.full(100, 0.2)), 60)[:100], atol=1e-7)


@pytest.mark.slow
def test_a_large_run_ends_as_a_small_one_does():
    harvested = bf.simulate(line_of(600, lambda u: bf.laplacian(u, 1) - 0.5), 5, {"u": 1.0})
    assert harvested["status"] == "extinct" and harvested["end_time"] == pytest.approx(2)
    with pytest.warns(bf.BifurcWarning, match="blew up"):
        run = bf.simulate(line_of(600, lambda u: bf.laplacian(u, 1) + u**2), 5, {"u": 1.0}, tolerance=1e-6)
    assert run["end_time"] == pytest.approx(1, abs=1e-5)
    rare = bf.simulate(line_of(600, lambda u, t: (t - 10) * u), 20, {"u": 1.0}, tolerance=1e-8)
    assert rare["u"].min() < 1e-21 and rare["u_end"].values == pytest.approx(1, rel=1e-5)


@pytest.mark.slow
def test_a_sweep_recovers_from_its_floor():
    run = bf.sweep(bf.models.habitat(120), samples=101)
    peaks = run["u"].max("u_index").values
    top = integrated(bf.models.habitat(120).with_params(L=6), np.full(120, 0.5), 100).max()
    assert run["status"] == "finished" and peaks[100] == pytest.approx(top, abs=0.01) and 1e-6 < peaks[-1] < 1e-5
