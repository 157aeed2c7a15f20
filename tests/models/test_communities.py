import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import bifurc as bf
from bifurc import models
from bifurc.models import evolution, pieces
from studies import evolution as study
from tests.common import kinds, located

pytestmark = pytest.mark.slow


def attractors(model, **params):
    rows = bf.equilibria(model.with_params(**params))
    return np.column_stack([rows[name][rows["stable"]] for name in model.states])


def test_lakes():
    run = bf.simulate(models.two_lakes, 10, samples=20_001)
    assert float(run["y"].max()) == pytest.approx(0.4 ** (0.4 / 0.6), rel=1e-7)
    rows, volumes = bf.equilibria(models.great_lakes), np.array(models.compartments.VOLUMES)
    assert_allclose(rows["x"], [volumes])
    assert_allclose(rows["eigenvalues"][0], np.sort(-np.array(models.compartments.OUTFLOWS) / volumes)[::-1])


def test_games():
    diagram = bf.diagram(models.hawk_dove)
    assert_allclose(located(diagram, "transcritical", "C"), [1])
    for C, share in ((0.5, 1), (2, 0.5)):
        rows = diagram.at(C)
        assert_allclose(
            [rows[name][rows["stable"]].item() for name in ("x", "growth")], [share, (1 - C * share**2) / 2]
        )
    assert_allclose(attractors(models.replicator([[-0.5, 1], [0, 0.5]])), [[0.5]])
    assert_allclose(attractors(models.hawk_dove_bourgeois, C=0.5), [[1, 0]], atol=1e-9)
    rows = bf.equilibria(models.hawk_dove_bourgeois)
    assert_allclose([rows[name][rows["stable"]] for name in ("hawk", "dove")], 0, atol=1e-9)
    mixed = rows.isel(point=np.abs(rows["hawk"] - 0.5) + np.abs(rows["dove"] - 0.5) < 1e-4)
    assert_allclose(mixed["eigenvalues"], [[0, -0.25]], atol=1e-6)
    assert not mixed["stable"].any()


def test_competition_and_mutualism():
    atlas = bf.atlas(models.competition)
    assert atlas.regions.sizes["region"] == 4 and not kinds(atlas)
    assert_allclose(np.minimum(np.abs(atlas.curves["c"] - 1), np.abs(atlas.curves["gamma"] - 1)), 0, atol=1e-9)
    winners = {(0.5, 0.6): [[5 / 7, 4 / 7]], (0.5, 1.5): [[1, 0]], (1.5, 0.6): [[0, 1]], (1.5, 1.6): [[0, 1], [1, 0]]}
    for (c, gamma), states in winners.items():
        assert_allclose(attractors(models.competition, c=c, gamma=gamma), states)
    assert_allclose(attractors(models.three_competitors), [[1 / 2.8] * 3])
    assert not len(attractors(models.three_competitors, b=1.6))
    ring = [np.roll([1, 0.5, 1.3], k) for k in range(3)]
    assert (bf.equilibria(models.competitors(ring))["x"] > 0).sum("x_index").values.tolist().count(2) == 0
    assert_allclose(
        attractors(models.mutualism.with_domain(x=(0, 1e6), y=(0, 1e6)), c=1.666), [[2.666 / 4e-4, 1.6 / 4e-4]]
    )
    assert not len(attractors(models.mutualism.with_domain(x=(0, 1e6), y=(0, 1e6)), c=1.667))


def test_lotka_volterra():
    rows = bf.equilibria(models.lotka_volterra).isel(point=-1)
    assert rows["type"] == "centre" and abs(rows["eigenvalues"][0].item()) == pytest.approx(1)
    fished = models.lotka_volterra.with_params(kappa=0.2)
    assert_allclose([bf.equilibria(fished)[name][-1] for name in "RC"], [2.4, 0.8])
    run = bf.simulate(fished, 2000, samples=40_000)
    assert_allclose([run["R"].mean(), run["C"].mean()], [2.4, 0.8], rtol=3e-3)
    diagram = bf.diagram(models.logistic_prey, cycles=False)
    assert (
        kinds(diagram) == ["transcritical"]
        and diagram.points["gamma"].item() == pytest.approx(0.25)
        and diagram.at(0.9)["stable"].any()
    )


def test_gause():
    diagram = bf.diagram(models.gause.with_params(p=0.8, S=1.2, e=0.9, r=1.1), {"K": (0.5, 4)})
    prey = 0.5 * 0.8 / (0.9 * 1.2 - 0.5)
    assert kinds(diagram) == ["transcritical", "hopf"] and located(diagram, "hopf", "criticality") == "supercritical"
    assert_allclose(diagram.points["K"], [prey, 0.8 + 2 * prey])
    assert diagram.cycles_at(3.0)["stable"].values.tolist() == [True]
    sigmoid = models.predator_prey(pieces.holling_3, pieces.exponential)  # V' > V/x exactly where x < 1, or d < 1/2
    assert [len(attractors(sigmoid, d=d)) for d in (0.49, 0.51)] == [1, 0]


@pytest.mark.parametrize(
    ("name", "response"),
    [
        ("linear", 0.5 * 1.5),
        ("holling_1", 0.9),
        ("holling_3", 2.25 / 3.25),
        ("ivlev", 1 - np.exp(-1.05)),
        ("sigmoid_ivlev", 1 - np.exp(-0.7 * 2.25)),
        ("watt", 1 - np.exp(-1.05 * 2**0.2)),
        ("ramp", 0.96),
    ],
)
def test_functional_responses(name, response):
    assert models.catalogue[f"gause_{name}"].rhs({"x": 1.5, "y": 2})["x"] == pytest.approx(0.375 - 2 * response)


def test_sir():
    run, rho = bf.simulate(models.sir, 400, samples=40_001), 0.4
    assert float(run["I"].max()) == pytest.approx(1 - rho + rho * np.log(rho / 0.99), rel=1e-6)
    assert float(run["R_end"]) == pytest.approx(brentq(lambda R: 1 - 0.99 * np.exp(-R / rho) - R, 0.1, 1))
    assert bf.simulate(models.sir.with_params(alpha=0.2), 50)["I"].argmax("time") == 0
    with pytest.warns(bf.BifurcWarning, match="I = 0"):
        assert bf.equilibria(models.sir)["type"].values.tolist() == ["continuum"]


def test_the_refuge_has_a_sliding_cycle():
    assert (bf.equilibria(models.refuge.above)["eigenvalues"][-1].real > 0).all()
    run = bf.simulate(models.refuge, 60, samples=30_001)
    landings, exits = (run["switch_time"][run["switch_mode"] == mode].values for mode in ("sliding", "above"))
    assert landings[-1] - landings[-2] == pytest.approx(7.4880570566, abs=1e-6)
    assert_allclose(run["C"].sel(time=[landings[-1], exits[-1]]), [3.2214810760, 1.1], atol=1e-6)
    assert float(run["R"][-8000:].max()) == pytest.approx(6.9491672661, abs=1e-5)
    assert_allclose(run["R"][run["mode"] == "sliding"], 1, atol=1e-9)


def test_adaptive_foraging_keeps_both_prey():
    assert bf.simulate(models.fixed_foraging, 100)["R2_end"] < 1e-15
    run = bf.simulate(models.adaptive_foraging, 1000, samples=20_001).sel(time=slice(20, None))
    assert (run["mode"] == "sliding").all()
    assert_allclose(run["R1"], run["R2"] / 2, rtol=1e-7)
    assert_allclose([run[name].mean() for name in ("R1", "R2", "C")], [1, 2, 1.5], rtol=5e-3)


def test_the_stable_efficiency():
    best = evolution.stable_efficiency()
    assert_allclose([best[name] for name in "eSP"], [5, 0.01606425702811, 599.9196787149], rtol=1e-8)
    assert (evolution.invasion_fitness(np.array([4.0, 6.0]), 5.0) < 0).all() and evolution.invasion_fitness(
        4.5, 4.0
    ) > 0
    assert evolution.invasion_fitness(6.0, 5.0, trade_off=False) > 0


def test_evolution_and_its_study(compilations, monkeypatch):
    run = bf.simulate(
        evolution.community(evolution.SLOTS).with_params(e=np.linspace(0.2, 0.5, 64)),
        20_000,
        {"S": 1, "P": 1},
        tolerance=1e-7,
    )
    assert run["P_end"][:-1].max() < 1e-3 and float(run["S_end"] + run["P_end"][-1] / 0.5) == pytest.approx(
        120, rel=1e-5
    )
    compilations.clear()
    runs, evolve = [], evolution.evolve
    monkeypatch.setattr(evolution, "evolve", lambda **given: runs.append(evolve(**given)) or runs[-1])
    assert all(ax.lines for ax in study.draw().axes)
    free, bounded = runs
    assert sum("backend_compile" in event for event in compilations) <= 15  # in 500 rounds
    assert float(bounded["mean_e"][-1]) == pytest.approx(5, rel=0.05) and bounded["alive"].max() >= 50
    assert free["mean_e"][-1] > 10 * free["mean_e"][0] and free["S"][-1] < free["S"][10] / 5
