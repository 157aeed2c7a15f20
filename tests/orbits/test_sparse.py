"""Cycles of large models, against closed forms, small models and integration."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import bifurc as bf
from bifurc.results import schema
from tests.common import kinds, located
from tests.steady_states.sparse.common import brusselator, integrated, jacobian_of, wavenumbers

pytestmark = pytest.mark.slow


def multipliers(model, cycles):
    """Of the first, by size, from products of matrix exponentials along it."""
    time, samples = np.unique(cycles["time"][0], return_index=True)
    orbit, step = CubicSpline(time, schema.states_of(cycles, leading=2)[0, samples]), time[-1] / 300
    jacobian = jacobian_of(model)
    factors = [expm(step * np.asarray(jacobian(orbit((k + 0.5) * step)))) for k in range(300)]
    return np.sort(np.abs(np.linalg.eigvals(functools.reduce(np.matmul, factors[::-1]))))[::-1]


def test_a_family_between_two_hopf_points_with_its_folds(tmp_path):
    """In step, the cells have the squared radius q with 1/4 - r² + q - q² = 0."""

    @bf.ode(x=bf.State(-3, 3, size=24), y=bf.State(-3, 3, size=24))
    def chain(x, y, *, r=0.0):
        growth = 0.25 - r**2 + (x**2 + y**2) - (x**2 + y**2) ** 2
        return growth * x - 2 * y + bf.laplacian(x, 1), growth * y + 2 * x + bf.laplacian(y, 1)

    diagram = bf.diagram(chain, {"r": (-1, 1)}, start={"x": 0, "y": 0})
    assert kinds(diagram) == ["cycle_fold", "hopf", "hopf", "cycle_fold"] and set(diagram.cycles["branch"].values) == {
        0
    }
    assert_allclose(diagram.points["r"], [-(0.5**0.5), -0.5, 0.5, 0.5**0.5], atol=1e-6)
    diagram.save(tmp_path / "chain.nc")
    cycles = bf.load(tmp_path / "chain.nc", model=chain).cycles_at(0.6)
    squares = 0.5 + np.array([1, -1]) * np.sqrt(0.14)
    assert cycles["stable"].values.tolist() == [True, False]
    assert_allclose(cycles["x_max"][:, 0], np.sqrt(squares), atol=1e-4)
    assert_allclose(cycles["period"], np.pi, atol=1e-7)
    assert_allclose(cycles["multipliers"][:, 1], np.exp(2 * np.pi * squares * (1 - 2 * squares)), rtol=1e-4)


def test_the_brusselators_first_family():
    with pytest.warns(bf.BifurcWarning, match="cycle branch point at 1.239"):
        diagram = bf.diagram(brusselator(60), {"length": (0.3, 1.3)}, start={"u": 2.0, "v": 2.725})
    (value,) = located(diagram, "cycle_branch_point", "length")
    assert_allclose(multipliers(brusselator(60).with_params(length=value), diagram.cycles_at(value))[:2], 1, atol=2e-3)
    cycles = diagram.cycles_at(1.2)
    assert cycles["stable"].values.tolist() == [True, False] and diagram.plot("max(u)").lines
    for orbit, period in zip(schema.states_of(cycles, leading=2), cycles["period"].values):
        assert_allclose(integrated(brusselator(60).with_params(length=1.2), orbit[0], period), orbit[0], atol=1e-5)


def test_cells_in_step_double_their_period_where_one_cell_does():
    def rossler(x, y, z, *, a=0.1):
        return -y - z, x + a * y, 2 + z * (x - 4)

    @bf.ode(**{name: bf.State(-30, 30, size=15) for name in "xyz"})
    def chain(x, y, z, *, a=0.1):
        return [rate + bf.laplacian(state, 1) for rate, state in zip(rossler(x, y, z, a=a), (x, y, z))]

    window, start = {"a": (0.05, 0.35)}, {"x": 0, "y": -0.5, "z": 0.5}
    one = bf.diagram(bf.ode(x=(-30, 30), y=(-30, 30), z=(-30, 30))(rossler), window, start=start)
    with pytest.warns(bf.BifurcWarning, match="period doubling at 0.334.* is not followed"):
        many = bf.diagram(chain, window, start=start)
    assert kinds(many) == kinds(one) == ["hopf", "period_doubling"]
    assert_allclose(many.points["a"], one.points["a"], atol=1e-6)


def test_a_double_hopf_point_on_a_ring_gives_a_travelling_and_a_standing_wave():
    @bf.ode(x=bf.State(-3, 3, size=24), y=bf.State(-3, 3, size=24))
    def ring(x, y, *, r=0.0):
        growth, turning = r - x**2 - y**2, 2 + 0.3 * (x**2 + y**2)
        spread = [bf.laplacian(state, 2 * np.pi, "periodic") for state in (x, y)]
        return growth * x - turning * y + spread[0], growth * y + turning * x + spread[1]

    diagram = bf.diagram(ring, {"r": (-0.5, 2)}, start={"x": 0, "y": 0})
    assert kinds(diagram) == ["hopf", "hopf"] and not diagram.notes.sizes["note"]
    cycles, squares = diagram.cycles_at(1.5), 1.5 - wavenumbers(24, 2 * np.pi, [0, 2])
    assert_allclose(cycles["period"][:2], 2 * np.pi / (2 + 0.3 * squares), atol=1e-6)
    assert cycles["stable"].values.tolist() == [True, False, False] and cycles["x_max"][2].min() < 0.2
