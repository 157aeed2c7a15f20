import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from tests.common import DATA, GAUSE

# Its cycle is the circle of radius sqrt(p), which it goes round at an uneven pace.
CIRCLE = """s = p - x^2 - y^2; w = 1 + x/2; x' = s*x - w*y; y' = s*y + w*x; par p=1
    aux rise = max(x, 0); aux hump = (x^2 + y^2)*(1.3 - p); aux tent = p - 2*(x^2 + y^2)"""


def test_means_on_a_cycle_are_over_time():
    """The predator neither grows nor falls over a period, so its mean intake is its death rate."""
    model = bf.parse(GAUSE + "aux intake = x/(1 + x)").with_domain(x=(0, 8), y=(0, 8))
    diagram = bf.diagram(model, {"K": (0.5, 6)})
    assert not diagram.extrema.sizes["point"]
    for table in (diagram.cycles, diagram.cycles_at(5), bf.attractors(model.with_params(K=5), starts=20)):
        assert_allclose(table["intake_mean"], 0.5, atol=1e-6)
        assert_allclose(table["intake_max"], table["x_max"] / (1 + table["x_max"]), atol=1e-6)
    assert "stable cycle (mean)" in diagram.plot("intake").get_legend_handles_labels()[1]


def test_extrema_of_means_lie_among_cycles_or_where_those_begin():
    diagram = bf.diagram(bf.parse(CIRCLE).with_domain(x=(-2, 2), y=(-2, 2)), {"p": (-1, 1.2)})
    cycle = diagram.cycles_at(1)
    assert_allclose(cycle["x_mean"], 2 * (np.sqrt(0.75) - 1), atol=1e-7)
    assert_allclose([cycle["rise_min"], cycle["rise_max"]], [[0], [1]], atol=1e-6)
    extrema = diagram.extrema.to_pandas().set_index("output")
    assert extrema["stable"].all() and extrema["on_cycle"].all()
    assert_allclose(extrema.loc["hump", ["p", "hump"]].astype(float), [0.65, 0.65**2], atol=1e-5)
    assert abs(extrema.loc["tent", "p"]) < 1e-9


@pytest.mark.slow
def test_means_in_chaos():
    """At r = 4 the logistic map has the arcsine distribution. In Lorenz's flow the mean of xy is 8/3 that of z."""
    logistic = bf.parse("x(t+1) = r*x*(1 - x); par r=4; aux square = x^2; init x=0.3").with_domain(x=(0, 1))
    last = bf.diagram(logistic, {"r": (3.97, 4)}).irregular.isel(interval=-1, sample=-1)
    assert_allclose([last["x_mean"], last["square_mean"], last["square_max"]], [0.5, 0.375, 1], rtol=0.02)
    lorenz = bf.parse("x' = 10*(y - x); y' = 28*x - y - x*z; z' = x*y - 8/3*z; aux xy = x*y; init x=1, y=1, z=20")
    chaos = bf.attractors(lorenz, starts=20).isel(attractor=0)
    assert_allclose([chaos["z_mean"], 3 / 8 * chaos["xy_mean"]], 23.55, rtol=0.01)


@pytest.mark.slow
def test_a_seasonal_catch_has_a_mean_and_a_peak():
    """Over a year, the catch is the growth. By symmetry it peaks where the mean effort is half the growth rate."""
    model = bf.parse("""h = e*heav(0.25 - mod(t, 1)); x' = x*(1 - x) - h*x; par e=1; init x=0.5
        aux catch = h*x; aux growth = x*(1 - x)""")
    diagram = bf.diagram(model.with_domain(x=(0, 2)).with_period(1), {"e": (0.1, 3.5)})
    assert_allclose(diagram.cycles["catch_mean"], diagram.cycles["growth_mean"], atol=1e-6)
    assert_allclose(diagram.extrema["e"], [2, 2], atol=1e-3)
    assert "max  maximum" in diagram.plot("catch").get_legend_handles_labels()[1]


def test_a_file_without_means_gets_those_of_its_states():
    diagram = bf.load(DATA / "formats" / "outputs-10.nc")
    radius = np.sqrt(diagram.cycles["p"].clip(0))
    assert_allclose(diagram.cycles["x_mean"], 2 * (np.sqrt(1 - radius**2 / 4) - 1), atol=1e-5)
    assert diagram.extrema["stable"].values.tolist() == [True]
    assert diagram.plot("bump").get_title("left") == "not shown: cycles"
