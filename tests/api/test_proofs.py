import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import bifurc as bf
from benchmarks import proofs, random_models
from bifurc.cli.main import main
from bifurc.steady_states import branches
from tests.common import budworm, budworm_folds, gause, kinds, located

LINE, PLANE = {"x": (-3, 3)}, {"x": (-3, 3), "y": (-3, 3)}
HALF_WIDTH = np.sqrt(np.log(2))  # of a Gaussian at half its height


def drawn(text, domain, window, **options):
    return bf.diagram(bf.parse(f"{text}\npar p=1").with_domain(**domain), {"p": window}, cycles=False, **options)


def bump(centre, width):
    return f"exp(-((p - {centre})/{width})^2)"


def isola(width):
    return f"x' = 1 - x + 8*exp(-((x - 7.3)^2 + (p - 3.7)^2)/{width**2})"


def test_the_classic_models_are_proved():
    outbreak, cycling = bf.diagram(budworm(), {"r": (0.1, 1)}), bf.diagram(gause(), {"K": (0.5, 6)}, cycles=False)
    assert outbreak.proved and cycling.proved and not outbreak.undecided.sizes["box"]
    assert "there are no cycles" in str(outbreak) and "cycles are not covered" in str(cycling)
    assert drawn("x' = p - 0.92*x + 0.64*x^18/(x^18 + 1.235^18)", {"x": (0, 100)}, (0, 10)).proved


@pytest.mark.parametrize(
    ("text", "domain", "window", "points"),
    [
        ("x' = tanh(p*x) - x", LINE, (0, 2), {"pitchfork": 1}),
        ("x' = y; y' = p*x - x^3 - y/4", PLANE, (-1, 1), {"pitchfork": 0}),
        ("x' = p - x^3", LINE, (-1, 1), {}),
        ("x' = p^2 - x^2", LINE, (-1, 1), {"transcritical": 0}),
        ("x' = x^2*(1 - x) - p*x^2", {"x": (0, 2)}, (0, 2), {"branch_point": 1}),
        ("x' = x*(1 - x) - p", {"x": (0, 1e9)}, (0, 1000), {"fold": 0.25}),
        ("x' = if(x > 10)then(0)else(p - x^2)", LINE, (-1, 1), {"fold": 0}),
        ("x' = 1 - (p + 1)*x + x^2*y; y' = p*x - x^2*y", {"x": (0, 5), "y": (0, 5)}, (0.5, 4), {"hopf": 2}),
        ("x(t+1) = 1 - p*x^2 + y; y(t+1) = 0.3*x", PLANE, (-0.2, 1), {"fold": -0.1225, "period_doubling": 0.3675}),
        ("x(t+1) = p*x*(1 - y); y(t+1) = x", PLANE, (0.5, 2.2), {"transcritical": 1, "neimark_sacker": 2}),
        (
            "S' = R/10 - p*S*I; I' = p*S*I - I/2; R' = I/2 - R/10; init S=0.99, I=0.01, R=0",
            dict.fromkeys("SIR", (0, 1)),
            (0.1, 2),
            {"transcritical": 0.5},
        ),
    ],
)
def test_each_kind_of_point_is_proved(text, domain, window, points):
    diagram = drawn(text, domain, window)
    assert diagram.proved and kinds(diagram) == list(points)
    assert_allclose(diagram.points["p"], list(points.values()), atol=1e-8)


@pytest.mark.parametrize("width", [1e-3, 1e-5])
def test_a_hidden_isola_is_drawn(width):
    widest = minimize_scalar(lambda z: z**2 + np.log((6.3 + z * width) / 8), bracket=(-0.1, 0.1), tol=1e-12)
    diagram = drawn(isola(width), {"x": (0, 10)}, (0, 10))
    assert diagram.proved and diagram.at(3.7).sizes["point"] == 3
    assert_allclose((located(diagram, "fold", "p") - 3.7) / width, np.sqrt(-widest.fun) * np.array([-1, 1]), atol=1e-6)
    assert not kinds(drawn(isola(width), {"x": (0, 10)}, (0, 10), prove=False))


@pytest.mark.parametrize("bumps", [{5.21: 1e-3}, {2.3: 1e-7}, {2.3: 1e-3, 7.7: 3e-4, 8.1: 1e-3}])
def test_hidden_pairs_of_hopf_points_are_listed(bumps):
    gain = " + ".join(bump(*own) for own in bumps.items())
    diagram = drawn(f"g = {gain} - 0.5 - x^2 - y^2; x' = g*x - y; y' = g*y + x", PLANE, (0, 10))
    exact = [centre + side * width * HALF_WIDTH for centre, width in bumps.items() for side in (-1, 1)]
    assert diagram.proved and set(kinds(diagram)) == {"hopf"}
    assert_allclose(diagram.points["p"], exact, atol=1e-9, rtol=0)


def test_a_brief_invasion_is_listed():
    diagram = drawn(f"x' = x*(2*{bump(4.4, 1e-3)} - 1 - x)", {"x": (0, 10)}, (0, 10))
    assert diagram.proved and diagram.at(4.4)["x"].max() == pytest.approx(1)
    assert_allclose(located(diagram, "transcritical", "p"), 4.4 + np.array([-1e-3, 1e-3]) * HALF_WIDTH, atol=1e-9)


@pytest.fixture
def a_branch_is_lost(monkeypatch):
    search = branches.all_branches

    def careless(system):
        found = search(system)
        found.survey.network.curves.remove(max(found.curves, key=len))
        found.rename()
        return found

    monkeypatch.setattr(branches, "all_branches", careless)


def test_a_branch_that_the_search_lost_is_restored(a_branch_is_lost):
    assert not kinds(bf.diagram(budworm(), {"r": (0.1, 1)}, prove=False))
    diagram = bf.diagram(budworm(), {"r": (0.1, 1)})
    assert diagram.proved and located(diagram, "fold", "r") == pytest.approx(budworm_folds(10))


def test_a_branch_that_cannot_be_restored_gives_a_warning(a_branch_is_lost, monkeypatch):
    monkeypatch.setattr(branches.Branches, "extend", lambda *_: False)
    with pytest.warns(bf.BifurcWarning, match="proved to exist"):
        diagram = bf.diagram(budworm(), {"r": (0.1, 1)})
    assert not diagram.proved and np.isclose(diagram.undecided["r_min"], budworm_folds(10)[0]).any()


@pytest.mark.parametrize(
    ("text", "domain", "said"),
    [
        ("x' = p - x", {}, "needs a bounded domain"),
        ("x' = p - mod(x, 7)", {"x": (0, 5)}, "cannot bound the operation 'rem'"),
        ("x' = p - 1 - abs(x)", LINE, "at p = 1\n"),
    ],
)
def test_an_unfinished_proof_says_why_and_gives_no_warning(text, domain, said):
    diagram = drawn(text, domain, (0.5, 2))
    assert not diagram.proved and said in str(diagram)


@pytest.mark.filterwarnings("ignore::bifurc.BifurcWarning")
@pytest.mark.parametrize(
    "text",
    [
        pytest.param("x' = p - x*sin(1/x)", marks=pytest.mark.slow),
        "x' = p - x + heav(x - 0.05)/100",
        "x' = p*x*(1 - x)",
    ],
)
def test_no_claim_where_equilibria_pile_up_jump_or_fill_a_line(text):
    diagram = drawn(text, {"x": (0, 1)}, (-0.1, 0.1))
    assert not diagram.proved and "not proved complete" in str(diagram)


def test_undecided_boxes_are_saved_and_plotted(tmp_path):
    drawn("x' = p - 1 - abs(x)", LINE, (0.5, 2)).save(tmp_path / "kink.nc")
    diagram = bf.load(tmp_path / "kink.nc")
    assert_allclose(diagram.undecided["p_min"], 1, atol=1e-9)
    assert_allclose(diagram.undecided["x_max"], 0, atol=1e-7)
    assert "undecided" in diagram.plot(undecided=True).get_legend_handles_labels()[1]


def test_effort_buys_a_proof():
    lorenz = "x' = 10*(y - x); y' = x*(p - z) - y; z' = x*y - 8*z/3", dict.fromkeys("xyz", (-40, 40)), (0, 30)
    assert not drawn(*lorenz).proved and drawn(*lorenz, effort=2).proved
    poor = bf.diagram(budworm(), {"r": (0.1, 1)}, effort=1e-3)
    assert not poor.proved and "effort" in poor.undecided.attrs["obstacle"]


@pytest.mark.parametrize(
    ("text", "has_none"),
    [("x' = x*(1 - x - p*y); y' = y*(x - 0.5)", True), ("x' = x*(1 - p*y); y' = y*(x - 0.5)", False)],
)
def test_dulac_s_criterion_rules_out_cycles_but_not_around_a_centre(text, has_none):
    diagram = drawn(text, {"x": (0, 4), "y": (0, 4)}, (0.5, 2))
    assert diagram.proved and ("there are no cycles" in str(diagram)) == has_none


def test_a_python_model_with_arrays_is_proved():
    @bf.ode(x=bf.State(0, 3, size=2))
    def rivals(x, *, p=1.0):
        return x * (1 - jnp.array([[1.0, p], [0.5, 1.0]]) @ x)

    diagram = bf.diagram(rivals, {"p": (0.1, 1.5)}, cycles=False)
    assert diagram.proved and located(diagram, "transcritical", "p") == pytest.approx([1])


def test_equilibria_are_proved_and_completed(capsys):
    model = bf.parse(f"{isola(1e-5)}; par p=3.7").with_domain(x=(0, 10))
    table = bf.equilibria(model)
    assert table.attrs["proved"] and table["stable"].values.tolist() == [True, False, True]
    assert_allclose((table["x"][1:] - 7.3) / 1e-5, np.sqrt(np.log(8 / 6.3)) * np.array([-1, 1]), atol=1e-5)
    assert not bf.equilibria(model, prove=False).attrs["proved"]
    main(["equilibria", "budworm"])
    assert "proved: no equilibrium is missing" in capsys.readouterr().out


@pytest.mark.slow
def test_nine_in_ten_of_the_catalogue_s_smooth_flows_are_proved():
    models = [bf.models.catalogue[name] for name in proofs.SMOOTH_FLOWS]
    assert np.mean([bf.diagram(model, next(iter(model.window)), cycles=False).proved for model in models]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("family", proofs.FAMILIES)
def test_random_models_are_proved_and_agree_with_algebra(family):
    for seed in range(8):
        diagram, faults = random_models.judged(family, seed)
        assert diagram.proved and not faults, seed
