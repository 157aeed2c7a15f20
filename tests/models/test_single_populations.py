import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models
from bifurc.models import pieces
from tests.common import kinds, located

pytestmark = pytest.mark.slow


def census(model, **params):
    rows = bf.equilibria(model.with_params(**params))
    return [
        (pytest.approx(x, abs=1e-10), bool(stable))
        for x, stable in zip(rows[model.states[0]].values, rows["stable"].values)
    ]


def points(model, name, window, **params):
    found = bf.diagram(model.with_params(**params), {name: window}).points
    return [
        (kind, pytest.approx(p, abs=1e-8), pytest.approx(x, abs=1e-8))
        for kind, p, x in zip(*(found[n].values for n in ("kind", name, "x")))
    ]


def test_normal_forms():
    for name, value in (("fold", 0), ("transcritical", 0), ("pitchfork", 0), ("exponential_fold", 1)):
        diagram = bf.diagram(models.catalogue[name])
        assert kinds(diagram) == [name.removeprefix("exponential_")] and diagram.points[
            diagram.parameter
        ].item() == pytest.approx(value, abs=1e-10)


def test_exponential_growth():
    assert census(models.exponential_constant, beta=0.7) == [(0.7, False)]
    run = bf.simulate(models.exponential_constant.with_params(beta=0.7), 10, {"x": 0.5})
    assert run["status"] == "extinct" and float(run["end_time"]) == pytest.approx(np.log(0.7 / 0.2), abs=1e-8)
    assert census(models.exponential_power, beta=0.8, m=0.5) == [(0, True), (0.64, False)]
    assert census(models.exponential_power, beta=0.8, m=2) == [(0, False), (1.25, True)]
    with pytest.warns(bf.BifurcWarning, match="continuum"):
        assert bf.equilibria(models.exponential_power.with_params(beta=1, m=1))["type"].values.tolist() == ["continuum"]
    assert points(models.exponential_saturating, "beta", (0.1, 1), gamma=0.5) == [("transcritical", 0.5, 0)]
    assert census(models.exponential_saturating, beta=0.8, gamma=0.5) == [(0, True), (0.3, False)]
    assert census(models.exponential_saturating, beta=0.4, gamma=0.5) == [(0, False)]


def test_logistic_growth():
    assert points(models.logistic_constant, "beta", (0.01, 1)) == [("fold", 0.25, 0.5)]
    for m in (0.3, 0.5):
        assert points(models.logistic_power, "beta", (0.01, 1), m=m) == [
            ("fold", (2 - m) ** (m - 2) * (1 - m) ** (1 - m), (1 - m) / (2 - m))
        ]
        assert census(models.logistic_power, m=m)[0] == (0, True)
    assert points(models.logistic_power, "beta", (0.01, 2), m=1) == [("transcritical", 1, 0)]
    assert points(models.logistic_power, "beta", (0.01, 2), m=1.5) == []


def test_allee_growth():
    x = (1.3 + np.sqrt(0.79)) / 3
    most = x * (x - 0.3) * (1 - x)
    assert points(models.allee_constant, "beta", (0.01, 0.5)) == [("fold", most, x)]
    for m, beta in ((0.5, 0.100438091059851), (1, 0.1225), (2, 0.204554884989668), (3, 49 / 120)):
        roots = np.roots([3 - m, -(2 - m) * 1.3, (1 - m) * 0.3])
        assert points(models.allee_power, "beta", (0.01, 0.5), m=m) == [("fold", beta, roots[roots > 0.3].min())]
    low, high = (
        bf.diagram(models.allee_saturating.with_params(beta=f * most), {"gamma": (0.01, 3)}) for f in (0.99, 1.5)
    )
    assert not kinds(low) and low.at(0.5).sizes["point"] == 3 and low.branches["stable"][low.branches["x"] == 0].all()
    assert kinds(high) == ["fold"] and [high.at(g).sizes["point"] for g in (0.01, 3)] == [1, 3]


def test_the_cusp_of_saturating_predation():
    model = models.logistic_saturating
    atlas = bf.atlas(model, {"beta": (0.02, 2), "gamma": (0.02, 2)})
    assert_allclose([located(atlas, "cusp", name) for name in ("beta", "gamma")], 1, atol=1e-8)
    assert [int(atlas.region_at(beta=b, gamma=0.5)["equilibria"]) for b in (0.4, 0.55, 0.6)] == [2, 3, 1]
    root = np.sqrt(1.5**2 - 4 * 0.55)
    assert census(model, beta=0.55, gamma=0.5) == [(0, True), ((0.5 - root) / 2, False), ((0.5 + root) / 2, True)]
    slices = {
        0.15: ["transcritical"],
        0.25: ["transcritical"],
        0.5: ["fold", "transcritical"],
        1: ["pitchfork"],
        1.4: ["transcritical"],
    }
    assert {beta: [p[0] for p in points(model, "gamma", (0.01, 2), beta=beta)] for beta in slices} == slices
    slices = {0.3: ["transcritical", "fold"], 1: ["pitchfork"], 1.5: ["transcritical"]}
    assert {gamma: [p[0] for p in points(model, "beta", (0.01, 2), gamma=gamma)] for gamma in slices} == slices


def test_paths_through_the_cusp():
    from studies.paths import PATHS

    expected = [
        [("fold", 0.1845511930924277), ("transcritical", (5 - 17**0.5) / 4), ("transcritical", (5 + 17**0.5) / 4)],
        [("transcritical", 0.0692222506593872), ("fold", 0.1593786883262576), ("transcritical", 1.805777749340613)],
        [("branch_point", 1)],
    ]
    for (beta, gamma, window), events in zip(PATHS, expected):
        diagram = bf.diagram(models.logistic_saturating.along("s", beta=beta, gamma=gamma), {"s": window})
        assert kinds(diagram) == [kind for kind, _ in events]
        assert_allclose(diagram.points["s"], [s for _, s in events], atol=1e-7)
    assert_allclose(np.sort(diagram.at(0.5)["x"]), [0, 0.25 * (1 - 0.5**0.5), 0.25 * (1 + 0.5**0.5)])
    assert all(diagram.at(s).sortby("x")["stable"][0] for s in (0.5, 1.5))


def test_harvesting():
    assert points(models.daphnia_quota, "H", (0, 1)) == [("fold", 0.6815546837378, 4.820250902576)]
    assert points(models.daphnia_quota, "H", (0, 2), a=0) == [("fold", 0.44 * 15 / 4, 7.5)]
    effort = bf.diagram(models.daphnia_effort)
    assert_allclose(located(effort, "transcritical", "E"), [0.44])
    assert_allclose(effort.at(0.2)["x"].max(), 15 * 0.24 / (0.44 + 3.46 * 0.2))
    for diagram, best in (
        (effort, [0.1413940264756, 0.6815546837378]),
        (bf.diagram(models.logistic_effort), [0.5, 0.25]),
    ):
        peak = diagram.extrema.isel(point=diagram.extrema["output"] == "loss")
        assert peak["kind"].item() == "maximum" and "fold" not in kinds(diagram)
        assert_allclose([peak["E"].item(), peak["loss"].item()], best, atol=1e-10)
    weak, critical = (
        bf.diagram(model).hysteresis().tipping for model in (models.depensatory_effort, models.allee_effort)
    )
    assert weak["direction"].values.tolist() == ["falling", "rising"] and critical["direction"].values.tolist() == [
        "rising"
    ]
    time = np.log(10 * 14**4.46 / 5**4.46) / 0.44
    assert float(bf.simulate(models.daphnia_quota.with_params(H=0), time, {"x": 1})["x_end"]) == pytest.approx(10)


def test_budworm_island_patches_and_lake():
    atlas = bf.atlas(models.budworm)
    folds = atlas.curves.isel(point=atlas.curves["kind"] == "fold")
    assert_allclose(
        [folds["r"], folds["k"]],
        [2 * folds["x"] ** 3 / (1 + folds["x"] ** 2) ** 2, 2 * folds["x"] ** 3 / (folds["x"] ** 2 - 1)],
        rtol=1e-8,
    )
    assert_allclose([located(atlas, "cusp", name) for name in "rk"], [[27**0.5 / 8], [27**0.5]])
    assert census(models.island) == [(26.58474355303, True)] and census(models.lake, c=3, k=2) == [(1.5, True)]
    assert points(models.metapopulation, "nu", (0.01, 0.6), alpha=2, beta=0.5, gamma=0.5) == [
        ("fold", 0.75**1.5 * 0.25**0.5, 0.75)
    ]
    assert census(models.metapopulation)[0] == (0, True)
    assert [stable for _, stable in census(models.metapopulation, alpha=0.5)] == [False, True]


def test_the_cascade_to_period_16():
    diagram = bf.diagram(models.discrete_logistic)
    assert_allclose(diagram.points["r"], [2, 6**0.5, 2.54409035955192, 2.56440726609543, 2.56875941954383], atol=1e-9)
    assert diagram.points["period"].values.tolist() == [1, 2, 4, 8, 16] and set(
        diagram.points["criticality"].values
    ) == {"supercritical"}
    rows = diagram.cycles_at(2.3)
    assert_allclose([rows["x_min"].item(), rows["x_max"].item()], (4.3 + np.array([-1, 1]) * np.sqrt(2.3**2 - 4)) / 4.6)


def test_pieces_combine_with_a_users_own():
    def gompertz_like(x, *, g=2.0):
        return g * x * (1 - x**2)

    assert census(models.population(gompertz_like, pieces.renamed(pieces.linear, b="E")), E=1.5) == [
        (0, False),
        (0.5, True),
    ]
    assert census(models.logistic_hill, beta=0.5, gamma=0.5) == [(0, False), (0.5, True)]
    with pytest.raises(ValueError, match="Rename one"):
        models.population(pieces.logistic, pieces.exponential)


def test_every_model_is_described_and_has_a_domain():
    for model in models.catalogue.values():
        assert model.description and np.isfinite(list(model.domain.values())).all()
