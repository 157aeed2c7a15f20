"""Cycles of large models, against closed forms, published values and integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.results import schema
from tests.common import kinds, located
from tests.large.common import brusselator, integrated

pytestmark = pytest.mark.slow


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
    """Lust and Roose, SIAM Journal on Scientific Computing 19 (1998), give the branch point as 1.239."""
    with pytest.warns(bf.BifurcWarning, match="cycle branch point at 1.239"):
        diagram = bf.diagram(brusselator(60), {"length": (0.3, 1.3)}, start={"u": 2.0, "v": 2.725})
    assert_allclose(located(diagram, "cycle_branch_point", "length"), 1.239, atol=5e-4)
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
