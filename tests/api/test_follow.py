"""Curves of users' own equations, against algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bifurc as bf


def at(curve, event, name):
    return np.sort(curve[name][curve["event"] == event])


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
@pytest.mark.parametrize("guess", [(0.9, 0.1), (0.1, 1.2), (1, 0)])
def test_a_circle_closes_in_any_unit(unit, guess, tmp_path):
    curve = bf.follow(
        lambda x, p: (x / unit) ** 2 + p**2 - 1,
        {"x": guess[0] * unit, "p": guess[1]},
        {"p": (-2, 2)},
        events={"half": lambda x: x - unit / 2},
    )
    assert_allclose((curve["x"] / unit) ** 2 + curve["p"] ** 2, 1, atol=1e-9)
    assert_allclose(at(curve, "fold", "p"), [-1, 1], atol=1e-9)
    assert_allclose(at(curve, "half", "p"), [-(0.75**0.5), 0.75**0.5], atol=1e-9)
    assert curve["end"][-1] == "closed" and curve["x"][0] == curve["x"][-1]
    bf.save(curve, tmp_path / "c.nc")
    xr.testing.assert_identical(bf.load(tmp_path / "c.nc"), curve)


def test_bratus_problem_on_chebyshev_points():
    x = np.cos(np.pi * np.arange(33) / 32)
    weights = np.r_[2, np.ones(31), 2] * (-1.0) ** np.arange(33)
    slope = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(33))
    slope -= np.diag(slope.sum(axis=1))

    def bratu(u, load):
        return (4 * slope @ slope @ u + load * jnp.exp(u))[1:-1], u[0], u[-1]

    curve = bf.follow(bratu, {"u": np.zeros(33), "load": 0.5}, {"load": (0.4, 4)})
    assert_allclose(at(curve, "fold", "load"), [3.513830719125], atol=1e-8)
    assert set(curve["event"].values) == {"", "fold"} and curve["load"].values[[0, -1]] == pytest.approx([0.4, 0.4])


def test_a_node_becomes_a_focus():
    model = bf.parse("x' = x*(1 - x/K - y)\ny' = y*(x - d)\npar K=2, d=1")

    def condition(x, y, K, d):
        here, state = model.with_params(K=K, d=d), {"x": x, "y": y}
        matrix = here.jacobian(state)
        return here.rhs(state), jnp.trace(matrix) ** 2 - 4 * jnp.linalg.det(matrix)

    curve = bf.follow(condition, {"x": 1.0, "y": 0.2, "K": 1.2, "d": 1.0}, {"d": (0.5, 3)})
    assert_allclose(curve["K"], (curve["d"] + np.sqrt(curve["d"] ** 2 + curve["d"])) / 2, rtol=1e-8)
    assert curve["d"].values[[0, -1]] == pytest.approx([0.5, 3]) and (np.diff(curve["d"]) > 0).all()


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_pitchfork_is_a_branch_point_on_both_branches(start):
    curve = bf.follow(lambda x, p: p * x - x**3, {"x": start, "p": 1.0}, {"p": (-1, 1)})
    assert [event for event in curve["event"].values if event] == ["branch_point"]
    assert_allclose(at(curve, "branch_point", "p"), [0], atol=1e-8)
    assert (np.abs(np.diff(curve["x"])) + np.abs(np.diff(curve["p"])) > 0).all()


def test_each_end_has_its_reason():
    curve = bf.follow(lambda x, p: x * p - 1, {"x": 1.0, "p": 1.0}, {"p": (-1, 2), "x": (0, 50)})
    assert curve["x"].values[[0, -1]] == pytest.approx([50, 0.5]) and set(curve["end"].values[[0, -1]]) == {
        "left the window"
    }
    assert bf.follow(lambda x, p: x * p - 1, {"x": 1.0, "p": 1.0}, {"p": (-1, 2)})["x"].max() > 1e9
    with pytest.warns(bf.BifurcWarning, match="could not be followed further"):
        curve = bf.follow(lambda x, p: jnp.where(p < 1, x - p, jnp.nan), {"x": 0.0, "p": 0.0}, {"p": (-1, 2)})
    assert curve["end"][-1] == "failed" and float(curve["p"][-1]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("residual", "guess", "message"),
    [
        (lambda x, p: (x, p), {"x": 0, "p": 0}, "one unknown more"),
        (lambda x, q: x - q, {"x": 0, "p": 0}, "Unknown argument 'q'"),
        (lambda x, p: x**2 + p**2 + 1, {"x": 1, "p": 0.5}, "No regular solution"),
        (lambda x, p: x - p, {"x": 5, "p": 5}, "in the window"),
        (lambda x, p: x if x > 0 else p, {"x": 0, "p": 0}, "jax.numpy.where"),
        (lambda x, p: x, {"x": 0, "p": [0, 1]}, "is an array"),
    ],
)
def test_mistakes_are_named(residual, guess, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bf.follow(residual, guess, {"p": (-1, 1)})


def test_a_model_takes_arrays_and_tracers():
    model = bf.parse("x' = r*x*(1 - x) - x*y; y' = t - y; par r=2")
    x, y = np.linspace(0, 1, 4)[:, None], np.array([1.0, 2, 3])
    assert_allclose(model.rhs({"x": x, "y": y})["x"], 2 * x * (1 - x) - x * y)
    assert_allclose(model.jacobian({"x": x, "y": y})[..., 0, 0], 2 - 4 * x - y)
    assert jax.grad(lambda r: model.with_params(r=r).rhs({"x": 0.5, "y": 1})["x"])(3.0) == 0.25
    assert jax.grad(lambda t: model.rhs({"x": 0.5, "y": 1}, t)["y"])(3.0) == 1
    with pytest.raises(TypeError, match="point_function"):
        jax.grad(lambda r: bf.simulate(model.with_params(r=r), 1))(3.0)
    with pytest.raises(ValueError, match="do not fit"):
        model.rhs({"x": [1, 2], "y": [1, 2, 3]})


def test_eigenvectors_come_least_stable_first():
    values, vectors = bf.parse("x' = -x - 2*y; y' = 2*x - y; z' = z").eigen({"x": 0, "y": 0, "z": 0})
    assert_allclose(values, [1, -1 + 2j, -1 - 2j])
    assert_allclose(vectors["z"], [1, 0, 0], atol=1e-15)
    assert_allclose(vectors["y"][1] / vectors["x"][1], -1j)
