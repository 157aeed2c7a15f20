"""What the system does along a window or over a grid: irregular motion, basins, orbit diagrams and regimes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.limit_sets.batch.batch import Batch
from tests.common import budworm, gause

slow = pytest.mark.slow
LORENZ = bf.parse("x' = 10*(y - x); y' = x*(r - z) - y; z' = x*y - 8/3*z; par r=28")
LORENZ = LORENZ.with_domain(x=(-40, 40), y=(-50, 50), z=(-1, 80))
LOGISTIC = bf.parse("x(t+1) = r*x*(1 - x); par r=3").with_domain(x=(0, 1))
RING = bf.parse("x' = x*(p - x^2 - y^2) - y; y' = y*(p - x^2 - y^2) + x; par p=1").with_domain(x=(-3, 3), y=(-3, 3))


@slow
def test_the_lorenz_attractor_is_printed_drawn_saved_and_counted(tmp_path):
    """It is born at 24.06, and the equilibria beside it are lost at 470/19."""
    bf.diagram(LORENZ, {"r": (15, 30)}).save(tmp_path / "lorenz.nc")
    diagram = bf.load(tmp_path / "lorenz.nc")
    assert_allclose([diagram.irregular["low"], diagram.irregular["high"]], [[24.06], [30]], atol=0.3)
    assert "chaos" in str(diagram) and "chaos" in diagram.plot("z").get_legend_handles_labels()[1]
    intervals, tipping = diagram.hysteresis().intervals, diagram.hysteresis().tipping
    assert intervals["attractors"].values.tolist() == [2, 3] and intervals["high"][1] == pytest.approx(470 / 19)
    assert tipping["lands_on"].values.tolist() == ["equilibrium", "chaos", "chaos"]
    basins = diagram.basins([24.5], starts=100)
    assert sorted(basins["kind"].values) == ["chaos", "equilibrium", "equilibrium"] and basins["share"].max() > 0.8


@slow
def test_chaos_of_the_logistic_map_begins_at_feigenbaum_point_and_spares_the_windows():
    found = bf.diagram(LOGISTIC, {"r": (3.4, 4)}).irregular
    assert set(found["kind"].values) == {"chaos"} and found["low"][0] == pytest.approx(3.569946, abs=3e-3)
    assert np.abs(found["high"] - 1 - 8**0.5).min() < 1e-8 and found["lyapunov"][-1] == pytest.approx(np.log(2), 0.02)
    for window in (3.63, 3.74, 3.84):
        assert not ((found["low"] < window) & (window < found["high"])).any()


@pytest.mark.parametrize("r", [3.57068, 3.57151, 3.5725])
def test_narrow_bands_of_chaos_are_no_cycle(r):
    x, exponent = 0.4, 0.0
    for _ in range(50_000):
        x = r * x * (1 - x)
        exponent += np.log(abs(r * (1 - 2 * x))) / 50_000
    found = bf.attractors(LOGISTIC.with_params(r=r), starts=8)
    assert list(found["kind"].values) == ["chaos"] and found["lyapunov"].max() == pytest.approx(exponent, rel=0.1)


@slow
def test_a_cycle_that_drains_a_hundredth_of_the_domain_is_found():
    """It lies in the plane w = 1, which attracts from above 0.99."""
    text = "x' = x*(2*w - 1 - x^2 - y^2) - p*y; y' = y*(2*w - 1 - x^2 - y^2) + p*x; w' = w*(w - 0.99)*(1 - w)*50"
    model = bf.parse(text + "; par p=1").with_domain(x=(-2, 2), y=(-2, 2), w=(0, 1))
    assert_allclose(bf.diagram(model, {"p": (1, 2)}).cycles_at(1.5)["x_max"].max(), 1, rtol=1e-6)


def test_a_planar_flow_runs_no_batch(monkeypatch):
    monkeypatch.delattr(Batch, "__init__")
    found = bf.diagram(gause(), {"K": (0.5, 6)}).irregular
    assert found.attrs["searched"] and not found.sizes["interval"]
    assert not bf.diagram(gause(), {"K": (0.5, 6)}, cycles=False).irregular.attrs["searched"]


def test_the_budworm_loses_its_resilience():
    values = [0.2, 0.45, 0.55]
    basins = bf.diagram(budworm(), {"r": (0.1, 1)}).basins(values)
    assert_allclose(basins["share"].sum("attractor"), 1)
    refuge = basins.isel(attractor=int(basins["x_max"].sel(r=0.45).argmin("attractor")))
    assert refuge["share"].sel(r=0.2) == 1 and refuge["distance"].sel(r=0.2) == np.inf
    for r in values[1:]:
        x, threshold, _ = np.sort(np.roots([-r / 10, r, -r / 10 - 1, r]))
        slope = r * (1 - x / 5) - 2 * x / (1 + x**2) ** 2
        row = refuge.sel(r=r)
        assert row["share"] == pytest.approx(threshold / 30, abs=0.006) and row["recovery_rate"] == pytest.approx(
            -slope
        )
        assert row["distance"] == pytest.approx(threshold - x, rel=3e-3)
    for show in ("share", "distance", "recovery_rate", "x"):
        assert bf.plot.basins(basins, show).get_legend()
    with pytest.raises(ValueError, match="a count, or a list"):
        bf.diagram(budworm(), {"r": (0.1, 1)}).basins([2.0])


@slow
def test_the_distance_to_a_threshold_in_the_plane():
    """The unstable cycle has the radius a, inside a stable one of radius two."""
    growth = "-(x^2 + y^2 - a^2)*(x^2 + y^2 - 4)/4"
    model = bf.parse(f"x' = {growth}*x - y; y' = {growth}*y + x; par a=1").with_domain(x=(-3, 3), y=(-3, 3))
    basins = bf.diagram(model, {"a": (0.5, 1.5)}).basins([0.8]).squeeze("a")
    assert basins["kind"].values.tolist() == ["equilibrium", "cycle"]
    assert_allclose([basins["distance"], basins["recovery_rate"]], [[0.8, 1.2], [0.64, 2 * (4 - 0.64)]], rtol=0.01)


@slow
def test_the_orbit_diagram_of_a_flow():
    orbits = bf.orbit_diagram(RING, {"p": (-1, 4)}, values=3)
    assert_allclose([orbits["x"].min("iterate"), orbits["y"].max("iterate")], [[0, 1.5**0.5, 2]] * 2, atol=1e-3)
    assert_allclose(orbits["lyapunov"], [-1, 0, 0], atol=0.02)
    assert bf.plot.orbit_diagram(orbits).get_ylabel() == "maxima of x"
    chaos = bf.orbit_diagram(LORENZ, {"r": (28, 29)}, values=2, steps=100_000).sel(r=28)
    assert chaos["lyapunov"] == pytest.approx(0.9056, abs=0.03) and 29 < chaos["z"].min() < chaos["z"].max() < 48


@slow
def test_a_census_of_regimes_resumes_and_ignores_its_chunks(tmp_path):
    over, store = {"r": [0.5, 10, 24.5, 28, 160]}, tmp_path / "regimes.zarr"
    census = bf.census(LORENZ, over, attractors=True, store=store, chunk_size=2)
    assert census["regime"].values.tolist() == ["rest", "several", "several", "chaos", "cycle"]
    assert census["attractors"].sel(r=24.5).values.tolist() == [2, 0, 0, 1] and bf.plot.census(census)
    xr.testing.assert_identical(census, bf.census(LORENZ, over, attractors=True, store=store))
    xr.testing.assert_identical(census, bf.census(LORENZ, over, attractors=True))
    with pytest.raises(ValueError, match="another model"):
        bf.census(LORENZ, over, store=store)
