"""A scan is never quietly worse than a diagram."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from benchmarks import agreement
from bifurc.analyses.scan import job, seeds
from bifurc.api.second_look import ThoroughSearch

THREE_CROSSING = "x' = x*(1 - x) - (s^2/8 + 3*s/4 + c)*x/(s + x)\npar s=1, c=0.125"


def test_a_member_that_fails_its_checks_is_searched_thoroughly_or_flagged():
    """On x = 0 the growth rate is -((s - 1)² + 8c - 1)/(8s): it has no zero, a double one, or two."""
    model, over = bf.parse(THREE_CROSSING).with_domain(x=(0, 2)), {"c": [0.2, 0.125, 0.12]}
    with pytest.warns(bf.BifurcWarning, match="1 with status 7"):
        flagged = bf.scan(model, {"s": (0.1, 2)}, over, thorough=False)
    assert flagged["status"].values.tolist() == [0, 7, 0]
    scan = bf.scan(model, {"s": (0.1, 2)}, over)
    assert not scan["status"].any() and scan["found"].sel(c=0.125).sum() == 1
    assert_allclose(scan["s"].sel(c=0.125, kind="branch_point").dropna("event"), [1], atol=1e-4)
    assert_allclose(scan["s"].sel(c=0.12, kind="transcritical"), [0.8, 1.2])


def test_the_fresh_slices_show_a_branch_that_the_search_missed(monkeypatch):
    model = bf.parse("x' = 0.01 - (x - 3)^2 - (p - c)^2; par p=0, c=0").with_domain(x=(0, 6))
    monkeypatch.setattr(seeds, "tilted_normals", lambda nearest, size, _: np.tile(np.eye(size)[-1], (len(nearest), 1)))
    drawn = seeds._round

    def only_on_slices(*given):
        starts = drawn(*given)
        return type(starts)(*(part[~starts.nearest] for part in starts))

    monkeypatch.setattr(seeds, "_round", only_on_slices)
    on_a_fresh_slice = 5 * (3 - seeds.GOLDEN) / seeds.FRESH_SLICES
    with pytest.warns(bf.BifurcWarning, match="status 7"):
        bf.scan(model, {"p": (0, 5)}, {"c": [on_a_fresh_slice]}, thorough=False)
    folds = bf.scan(model, {"p": (0, 5)}, {"c": [on_a_fresh_slice]})["p"].sel(kind="fold")
    assert_allclose(folds, [[on_a_fresh_slice - 0.1, on_a_fresh_slice + 0.1]])


def test_two_folds_on_an_almost_vertical_branch():
    """The walk closes in on the first until its test is noise, and must not stride over the second from there."""
    model, sizes = (
        bf.parse("x' = p - a*x*(x^2 - 0.01); par p=0, a=1").with_domain(x=(-3, 3)),
        np.geomspace(2e-3, 1, 200),
    )
    scan = bf.scan(model, {"p": (-1, 1)}, {"a": sizes})
    assert_allclose(scan["p"].sel(kind="fold"), sizes[:, None] * [-2e-3, 2e-3] / 27**0.5, atol=1e-12)


@pytest.mark.slow
def test_a_model_that_no_search_can_settle_is_soon_given_up(monkeypatch):
    looks, look = [], ThoroughSearch.__call__
    monkeypatch.setattr(ThoroughSearch, "__call__", lambda *given: looks.append(1) or look(*given))
    model = bf.parse("x' = a*y - p*x; y' = p*x - a*y; par p=1, a=1").with_domain(x=(0, 1), y=(0, 1))
    with pytest.warns(bf.BifurcWarning, match="40 of 40 members are incomplete"):
        scan = bf.scan(model, {"p": (1, 2)}, {"a": np.linspace(1, 2, 40)})
    assert len(looks) == job.MOST_FAILURES and scan["status"][0] == 6


@pytest.mark.slow
@pytest.mark.parametrize(("family", "n"), [(agreement.polynomials, 3), (agreement.competitors, 5)])
def test_random_members_agree_with_their_diagrams(family, n):
    rng = np.random.default_rng([1, n])
    model = agreement.random_model(family, n, rng)
    scan = bf.scan(model, agreement.WINDOW, agreement.random_members(12, rng), max_events=32)
    assert scan["found"].sum() > 24
    assert all(agreement.agrees(scan.isel(member=k), model) for k in range(12))


@pytest.mark.slow
def test_an_isola_between_the_slices_is_found_by_its_folds():
    model = agreement.random_model(agreement.polynomials, 3, np.random.default_rng([1, 3]))
    member = bf.scan(model, agreement.WINDOW, {"a": [0.60874], "b": [0.94053]}).squeeze(["a", "b"])
    folds = member.sel(kind="fold")["p"]
    assert ((folds > 0.92) & (folds < 0.96)).sum() == 2 and agreement.agrees(member, model)
