"""Every model's default command runs without a warning, and gives what algebra or SciPy says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar
from scipy.special import mathieu_a

import bifurc as bf
from bifurc import models
from bifurc.cli.main import main
from tests.common import budworm_folds, kinds, located
from tests.delays import hopf_gain

TC, FOLD, HOPF = "transcritical", "fold", "hopf"


def peak(function, low, high):
    """A fold of x' = g(x) - p h(x) lies where p = g/h turns."""
    return -minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-12}).fun


def allee(x):
    return x * (x - 0.3) * (1 - x)


def gause(response, slope, d=0.5):
    """The predator invades at K = x*, and the Hopf point is where the prey's nullcline is level at x*."""
    x = brentq(lambda x: response(x) - d, 1e-9, 10, xtol=1e-14)
    hopf = x * (2 * d - x * slope(x)) / (d - x * slope(x)) if d > x * slope(x) else np.inf
    return [(TC, x), (HOPF, hopf)] if hopf < 6 else [(TC, x)]


def watt():
    """Along the branch x y^0.2 = c, with K = x/(1 - y/(2x))."""
    c = np.log(2) / 0.7

    def capacity(x):
        return x / (1 - 0.5 * (c / x) ** 5 / x)

    def trace(x):
        y = (c / x) ** 5
        return 1 - 2 * x / capacity(x) - 0.35 * y**1.2 + 0.35 * 0.2 * c

    return [(FOLD, -peak(lambda x: -capacity(x), 1, 2)), (HOPF, capacity(brentq(trace, 0.9, 1.1, xtol=1e-14)))]


def mean_susceptible(p, births=0.2):
    """Without the disease, 1 - S decays by exp(-births) between two pulses."""
    return 1 - p * np.expm1(births) / (births * (p + np.expm1(births)))


def blowflies(decay=0.175):
    """The feedback is P where there are none, up to the last Hopf point that is sought; and else δ (1 - ln(P/δ))."""
    places = [decay * np.exp(1 - hopf_gain(decay, 15, 0) / decay), *(hopf_gain(decay, 15, k) for k in range(1, 33, 2))]
    return [(TC, decay), *((HOPF, place) for place in sorted(places))]


POINTS = {
    "fold": [(FOLD, 0)],
    "transcritical": [(TC, 0)],
    "pitchfork": [("pitchfork", 0)],
    "exponential_fold": [(FOLD, 1)],
    "exponential_constant": [],
    "exponential_power": [],
    "exponential_saturating": [(TC, 0.5)],
    "exponential_hill": [(FOLD, 0.2)],
    "logistic_constant": [(FOLD, 0.25)],
    "logistic_power": [(FOLD, 2 / 27**0.5)],
    "logistic_saturating": [(TC, 0.5), (FOLD, 0.5625)],
    "logistic_hill": [
        (FOLD, -peak(lambda x: -(1 - x) * (0.01 + x**2) / x, 0.05, 0.3)),
        (FOLD, peak(lambda x: (1 - x) * (0.01 + x**2) / x, 0.3, 0.9)),
    ],
    "allee_constant": [(FOLD, peak(allee, 0.3, 1))],
    "allee_power": [(FOLD, 0.100438091059851)],
    "allee_saturating": [(FOLD, peak(lambda x: allee(x) * (0.5 + x) / x, 0.3, 1))],
    "allee_hill": [(FOLD, peak(lambda x: allee(x) * (0.01 + x**2) / x**2, 0.3, 1))],
    "daphnia_quota": [(FOLD, 0.6815546837378)],
    "daphnia_effort": [(TC, 0.44)],
    "logistic_effort": [(TC, 1)],
    "depensatory_effort": [(TC, 0.3), (FOLD, 0.4225)],
    "allee_effort": [(FOLD, 0.1225)],
    "budworm": [(FOLD, r) for r in budworm_folds(10)],
    "island": [],
    "metapopulation": [(FOLD, 0.25)],
    "discrete_logistic": [("period_doubling", r) for r in (2, 6**0.5, 2.544090360, 2.564407266, 2.568759420)],
    "competition": [(TC, 1)],
    "mutualism": [],
    "three_competitors": [],
    "lotka_volterra": [],
    "logistic_prey": [(TC, 0.25)],
    "gause": [(TC, 1), (HOPF, 3)],
    "gause_linear": [(TC, 1)],
    "gause_holling_1": [(TC, 5 / 6)],
    "gause_holling_3": gause(lambda x: x**2 / (1 + x**2), lambda x: 2 * x / (1 + x**2) ** 2, 0.7),
    "gause_ivlev": gause(lambda x: 1 - np.exp(-0.7 * x), lambda x: 0.7 * np.exp(-0.7 * x)),
    "gause_sigmoid_ivlev": gause(lambda x: 1 - np.exp(-0.7 * x**2), lambda x: 1.4 * x * np.exp(-0.7 * x**2), 0.85),
    "gause_watt": watt(),
    "gause_ramp": [(TC, 0.925)],
    "lake": [],
    "great_lakes": [],
    # With x = y'/(r y) the fishery is Mathieu's equation, and collapses at its first characteristic value.
    "seasonal_fishery": [
        (
            "cycle_fold",
            brentq(lambda h: mathieu_a(0, 2.5 * h / np.pi**2) - (5 * h - 6.25) / np.pi**2, 1, 1.25, xtol=1e-14),
        )
    ],
    "closed_season": [("cycle_branch_point", 2 / 3)],
    "measles": [("cycle_fold", 0.07190128035), ("period_doubling", 0.114810245)],
    "pulsed_harvest": [("cycle_branch_point", 1 - np.exp(-1))],
    "pulse_vaccination": [
        ("cycle_branch_point", brentq(lambda p: mean_susceptible(p) - 4.1 / 20, 0.05, 0.9, xtol=1e-14))
    ],
    "hutchinson": [(HOPF, np.pi / 2)],
    "nicholson": blowflies(),
    "refuge": [("boundary_equilibrium", 2.5)],
    "hawk_dove": [(TC, 1)],
    "hawk_dove_bourgeois": [("branch_point", 1), ("branch_point", 1)],
    "chemostat": [(TC, 0.2)],
    "critical_patch": [(TC, 400 * np.sin(np.pi / 400))],
}
# The food chain's diagram is among the reference cases.
SIMULATED = ["food_chain", "two_lakes", "sir", "refuge", "fixed_foraging", "adaptive_foraging"]
ELSEWHERE = ["klausmeier"]  # with the tests of large models


def result_of(line, tmp_path, capsys):
    assert main([*line, "--save", str(tmp_path / "r.nc")]) == 0
    printed = capsys.readouterr()
    assert not printed.err and "warning" not in printed.out
    return bf.load(tmp_path / "r.nc")


def test_no_model_is_left_out():
    assert sorted({*POINTS, *SIMULATED, *ELSEWHERE}) == sorted(models.catalogue)


@pytest.mark.parametrize("name", POINTS)
@pytest.mark.slow
def test_the_default_diagram(name, tmp_path, capsys):
    diagram = result_of(["diagram", name], tmp_path, capsys)
    assert kinds(diagram) == [kind for kind, _ in POINTS[name]]
    assert diagram.branches.sizes["point"] or name in ("seasonal_fishery", "measles", "pulse_vaccination")
    assert_allclose(diagram.points[diagram.parameter], [value for _, value in POINTS[name]], atol=1e-8)
    assert bf.load(tmp_path / "r.nc", model=models.catalogue[name]).model


@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.slow
def test_the_default_run(name, tmp_path, capsys):
    run, model = result_of(["simulate", name], tmp_path, capsys), models.catalogue[name]
    assert run["status"] == "finished" and run["end_time"] == 100
    if isinstance(model, bf.Model):

        def rates(_, x):
            return list(model.rhs(dict(zip(model.states, x))).values())

        exact = solve_ivp(rates, (0, 100), list(model.init.values()), "DOP853", rtol=1e-10, atol=1e-30).y[:, -1]
        assert_allclose([run[state][-1] for state in model.states], exact, rtol=1e-6, atol=1e-12)
    elif name == "refuge":
        assert run["R"].min() == pytest.approx(1)  # the prey never fall into their refuge
    else:
        assert run["R1"][-1] == pytest.approx(0.5 * run["R2"][-1])  # the two prey end equally profitable


@pytest.mark.slow
def test_shares_never_add_to_more_than_one():
    """With fitnesses 1 - x, 1 - y and q, the inner equilibrium x = y = 1 - q leaves the simplex below q = 1/2."""
    payoffs = np.array([[0.0, 1, 1], [1, 0, 1], [0, 0, 0]])
    model = models.replicator(payoffs).along("q", A=lambda q: payoffs + q * np.array([[0.0], [0], [1]]))
    on_the_edges = [[0, 0], [0, 0.75], [0, 1], [0.5, 0.5], [0.75, 0], [1, 0]]
    assert_allclose(bf.equilibria(model.with_params(q=0.25))["x"], on_the_edges, atol=1e-10)
    diagram = bf.diagram(model, {"q": (0.1, 0.9)})
    assert diagram.branches["last"].min() > -1e-12 and kinds(diagram) == [TC]
    assert located(diagram, TC, "q") == pytest.approx([0.5], abs=1e-9)
    assert bf.census(model, {"q": [0.25, 0.75]})["equilibria"].values.tolist() == [6, 7]
    with pytest.raises(ValueError, match="add up to 1.4"):
        bf.simulate(models.hawk_dove_bourgeois, 1, {"hawk": 0.7, "dove": 0.7})


@pytest.mark.slow
def test_a_branch_that_leaves_the_shares_domain_ends_there():
    share = bf.State(0, 1, share=True)
    model = bf.ode(x=share, y=share)(lambda x, y, *, a=0.2, b=0.3: (a - x, b - y))
    assert bf.diagram(model, {"a": (0.1, 0.9)}).branches["a"].max() == pytest.approx(0.7)
    assert bf.diagram(model.freeze(y=0.4), {"a": (0.1, 0.9)}).branches["a"].max() == pytest.approx(0.6)
    atlas = bf.atlas(model, {"a": (0.1, 0.8), "b": (0.1, 0.8)})
    assert_allclose(atlas.curves["a"] + atlas.curves["b"], 1)
    assert [int(atlas.region_at(a=value, b=value)["equilibria"]) for value in (0.4, 0.6)] == [1, 0]


@pytest.mark.slow
def test_a_double_root_that_attracts_still_warns():
    """Run backwards, the mixed population draws in its neighbours, although no eigenvalue says so."""
    backwards = models.hawk_dove_bourgeois.with_params(V=-1)
    with pytest.warns(bf.BifurcWarning, match="multiple root"):
        bf.diagram(backwards, {"C": (-3, -1.5)}, cycles=False)
