"""The manual's examples run, and what its prose says of them is true. `make docs` checks its links."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from docs.site import examples
from tests.common import ROOT, budworm_folds


def assert_points(diagram, **wanted):
    points = diagram.points
    assert set(points["kind"].values) == set(wanted)
    for kind, place in wanted.items():
        if place is not ...:
            assert_allclose(points[diagram.parameter][points["kind"] == kind].min(), place, atol=1e-6)


def readme(names):
    assert_points(names["diagram"], transcritical=1, hopf=3)


def tutorial(names):
    refuge, outbreak = 4 - 11**0.5, 4 + 11**0.5
    assert_allclose(names["equilibria"]["x"], [0, refuge, 2, outbreak], atol=1e-9)
    assert_allclose(names["runs"]["x_end"], [refuge] * 2 + [outbreak] * 3, atol=0.01)
    assert_allclose(names["folds"], budworm_folds(10))
    assert_allclose(names["atlas"].points["k"], 27**0.5)
    assert_allclose([names["collapse"][-1], names["outbreak"][-1]], budworm_folds(40))


def bifurcations(names):
    assert_points(names["fold"], fold=1 / 4)
    assert_points(names["transcritical"], transcritical=1)
    assert_points(names["pitchfork"], pitchfork=3 / 4, transcritical=1)
    assert_points(names["hopf"], hopf=3)
    assert_points(names["subcritical"], hopf=np.sqrt(0.06**2 + 0.06) - 0.06, cycle_fold=...)
    assert_points(names["loop"], hopf=0.65, homoclinic=...)
    assert_points(names["doubling"], period_doubling=2)
    assert_points(names["torus"], neimark_sacker=2)
    assert_points(names["crossing"], cycle_branch_point=2 / 3)


def models(names):
    assert_allclose(names["harvest"].extrema["catch"], 1 / 4)


def jumps(names):
    assert_points(names["quota"], cycle_fold=np.tanh(1 / 4))
    assert_allclose(names["spikes"].cycles_at(2)["period"], np.log(2))
    assert_points(names["policy"], boundary_equilibrium=0.21, fold=1 / 4)


def delays(names):
    assert_points(names["lags"], hopf=np.pi / 2)
    early = names["arrival"].sel(time=slice(0, 2))
    assert_allclose(early["x"], 0.1 * np.exp(early["time"]), rtol=1e-8)


def tipping(names):
    assert_allclose(names["ramp"]["rate"], 3, rtol=1e-6)


CLAIMS = {check.__name__: check for check in (readme, tutorial, bifurcations, models, jumps, delays, tipping)}


@pytest.mark.parametrize("page", examples.pages(), ids=str)
@pytest.mark.slow
def test_the_examples_run_and_draw_the_pictures_below_them(page, tmp_path):
    text, names = examples.run(page, tmp_path)
    assert all((tmp_path / file).exists() for file in re.findall(r"(figures/manual/[\w-]+\.png)", text))
    if check := CLAIMS.get(page.stem.lower()):
        check(names)


@pytest.mark.parametrize("page", [*examples.pages(), Path("CHANGELOG.md")], ids=str)
def test_the_plain_files_have_all_that_they_link_to(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", (ROOT / page).read_text(encoding="utf-8"))
    assert not [target for target in targets if not (ROOT / page.parent / target).exists()]


def test_the_reference_names_every_call():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")))
    assert {*bf.__all__, *bf.plot.__all__} <= named


def test_the_citation_is_of_this_version():
    assert f"\nversion: {bf.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_tour_names_only_files_that_exist():
    names = re.findall(
        r"`(?!build/)(\w+/[\w/]+(?:\.py)?)`", (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    )
    assert len(names) > 40 and not [
        name for name in names if not any((top / name).exists() for top in (ROOT, ROOT / "bifurc"))
    ]
