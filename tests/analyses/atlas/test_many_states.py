"""Atlases of models that are too large for determinants, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import bifurc as bf

pytestmark = pytest.mark.slow


def rows_of(atlas, kind):
    rows = atlas.curves.isel(point=atlas.curves["kind"] == kind)
    assert rows.sizes["point"] > 10
    return rows


def counts(atlas, **place):
    region = atlas.region_at(**place)
    return int(region["equilibria"]), int(region["stable"])


def test_the_cusp_of_heat_release_on_a_line():
    @bf.ode(u=bf.State(0, 60, size=99, init=0.1))
    def model(u, *, heat=3.3, b=0.01):
        padded = jnp.concatenate([jnp.array([b]), u, jnp.array([b])])
        return 1e4 * (padded[2:] - 2 * u + padded[:-2]) + heat * (1 + (u + u**2 / 2) / (1 + b * u**2))

    def heat_for(peak, b):
        """By marching the difference equation outwards from its peak."""

        def miss(heat):
            def source(u):
                return heat * (1 + (u + u**2 / 2) / (1 + b * u**2)) / 1e4

            inner, outer = peak, peak - source(peak) / 2
            for _ in range(49):
                inner, outer = outer, 2 * outer - inner - source(outer)
            return outer - b

        return brentq(miss, 2, 5.5, xtol=1e-14)

    atlas = bf.atlas(model, {"heat": (2, 5), "b": (0.005, 0.04)})
    folds = [
        sign * minimize_scalar(lambda peak: sign * heat_for(peak, 0.01), bounds=peaks).fun  # noqa: B023
        for sign, peaks in ((1, (5, 30)), (-1, (1, 5)))
    ]
    assert_allclose(np.sort(atlas.at(b=0.01)["heat"]), folds, atol=1e-6)
    assert (counts(atlas, heat=3.6, b=0.01), counts(atlas, heat=2.5, b=0.02)) == ((3, 2), (1, 1))
    assert atlas.points["kind"].values.tolist() == ["cusp"]
    peak, b = float(atlas.points["u"].max()), float(atlas.points["b"][0])
    assert_allclose([heat_for(peak + shift, b) for shift in (-0.01, 0, 0.01)], atlas.points["heat"][0], atol=1e-7)


@pytest.mark.parametrize("cells", [10, 30])
def test_fast_mixing_keeps_the_plane_of_bogdanov_and_takens(cells):
    @bf.ode(x=bf.State(-3, 3, size=cells), y=bf.State(-3, 3, size=cells))
    def model(x, y, *, a=0.0, b=0.0):
        return y + 5 * bf.laplacian(x, 1), a + b * x + x**2 - x * y + 5 * bf.laplacian(y, 1)

    with bf.Job() as job:
        atlas = bf.atlas(model, {"a": (-0.3, 0.4), "b": (-1, 0.9)})
    assert len(job.warnings) == (cells == 10) and all("over 16 states" in message for message in job.warnings)
    folds, hopfs = rows_of(atlas, "fold"), rows_of(atlas, "hopf")
    assert_allclose(folds["a"], folds["b"] ** 2 / 4, atol=1e-8)
    assert_allclose([hopfs["a"], hopfs["frequency"] ** 2 + hopfs["b"]], 0, atol=1e-7)
    assert atlas.points["kind"].values.tolist() == ["bogdanov_takens"]
    assert_allclose([atlas.points["a"], atlas.points["b"]], 0, atol=1e-7)
    found = [counts(atlas, a=a, b=-0.8) for a in (-0.1, 0.1, 0.3)]
    assert found == [(2, 0), (2, 1), (0, 0)] and atlas.regions.sizes["region"] == 3


def test_the_critical_size_of_a_patch():
    @bf.ode(u=bf.State(0, 2, size=60, init=0.5))
    def model(u, *, r=1.0, D=1.0):
        padded = jnp.pad(u, 1)
        return D * 61**2 * (padded[2:] - 2 * u + padded[:-2]) + r * u * (1 - u)

    atlas = bf.atlas(model, {"r": (2, 14), "D": (0.5, 1.5)})
    rows = rows_of(atlas, "transcritical")
    assert_allclose(rows["r"] / rows["D"], (122 * np.sin(np.pi / 122)) ** 2, rtol=1e-8)
    assert (counts(atlas, r=3, D=1), counts(atlas, r=13, D=1)) == ((1, 1), (2, 1))


def test_a_well_mixed_map_doubles_and_turns_as_one_patch_does():
    """For x(t+1) = a + y - x², y(t+1) = b x, the multipliers have the product -b."""

    @bf.discrete(x=bf.State(-0.3, 4, size=9), y=bf.State(-6, 6, size=9))
    def model(x, y, *, a=0.5, b=0.0):
        x, y = 0.9 * x.mean() + 0.1 * x, 0.9 * y.mean() + 0.1 * y
        return a + y - x**2, b * x

    with pytest.warns(bf.BifurcWarning, match="over 16 states"):
        atlas = bf.atlas(model, {"a": (0.1, 4), "b": (-1.2, 0.3)})
    flips, tori = rows_of(atlas, "period_doubling"), rows_of(atlas, "neimark_sacker")
    assert_allclose(flips["a"], 3 * (1 - flips["b"]) ** 2 / 4, atol=1e-8)
    assert_allclose(tori["b"], -1, atol=1e-8)
