import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from benchmarks import agreement, random_models
from tests.common import budworm, budworm_folds, gause, kinds, located


def drawn(text, vary, **domain):
    return bf.diagram(bf.parse(text, declare=vary).with_domain(**domain), vary, cycles=False)


def test_new_numbers_compile_nothing(compilations):
    bf.diagram(gause(), {"K": (0.5, 6)})
    compilations.clear()
    moved = bf.diagram(gause().with_params(d=0.4).with_domain(x=(0, 9)), {"K": (0.4, 5)})
    other = bf.diagram(gause().with_params(K=4), {"d": (0.45, 0.9)})
    assert not compilations
    assert_allclose([located(moved, "hopf", "K"), located(other, "hopf", "d")], [[1.4 / 0.6], [0.6]], atol=1e-9)


def test_first_lyapunov_coefficient_is_kuznetsovs():
    assert_allclose(
        located(bf.diagram(gause(), {"K": (0.5, 6)}, cycles=False), "hopf", "lyapunov"), -0.24494897, atol=1e-8
    )


@pytest.mark.parametrize("window", [(0.1, 1), (1, 0.1)])
def test_start_follows_one_branch_to_the_exact_edge(window):
    diagram = bf.diagram(budworm(), {"r": window}, start={"x": 0.1 if window[0] < 1 else 9})
    assert set(diagram.branches["branch"].values) == {0}
    assert tuple(diagram.branches["r"].values[[0, -1]]) == window
    assert diagram.branches["end"].values[[0, -1]].tolist() == ["left the window"] * 2
    assert_allclose(located(diagram, "fold", "r"), budworm_folds(10), atol=1e-11)


def test_at_a_fold_gives_the_fold_once():
    diagram = bf.diagram(budworm(), {"r": (0.1, 1)})
    rows = diagram.at(located(diagram, "fold", "r")[0])
    assert sorted(rows["stable"].values) == [False, False, True]
    with pytest.raises(ValueError, match="outside the window"):
        diagram.at(2)


def test_a_closed_branch_ends_on_its_first_row():
    branches = drawn("x' = 1 - x^2 - p^2", {"p": (-2, 2)}, x=(-3, 3)).branches
    assert branches["x"][0] == branches["x"][-1] and branches["end"][-1] == "closed"


def test_array_states_and_a_large_system():
    nodes = 12

    @bf.ode(u=bf.State(0, 10, size=nodes), v=bf.State(0, 10, size=nodes))
    def brusselator(u, v, *, length=0.3):
        def spread(w, edge):
            return jnp.diff(jnp.pad(w, 1, constant_values=edge), 2) * ((nodes + 1) / length) ** 2

        return 0.008 * spread(u, 2.0) + 2 - 6.45 * u + u**2 * v, 0.004 * spread(v, 2.725) + 5.45 * u - u**2 * v

    diagram = bf.diagram(brusselator, {"length": (0.3, 1.8)}, start={"u": 2.0, "v": 2.725}, cycles=False)
    waves = 2 * (nodes + 1) * np.sin(np.arange(1, 4) * np.pi / (2 * nodes + 2))
    assert_allclose(located(diagram, "hopf", "length"), waves * np.sqrt(0.012 / 0.45), atol=1e-9)
    assert diagram.branches["u"].dims == ("point", "u_index")
    assert diagram.plot("u[3]").get_ylabel() == "u[3]"


def test_a_users_name_wins_over_a_column():
    diagram = drawn("stable' = period - stable^2", {"period": (-1, 1)}, stable=(-2, 2))
    assert_allclose(diagram.points["period"], 0, atol=1e-12)
    assert np.isnan(diagram.points["period_"]).all() and diagram.at(0.25)["stable_"].sum() == 1
    assert "fold" in str(diagram) and "<table>" in diagram._repr_html_()


def test_corners_are_passed_and_not_named_as_smooth_bifurcations():
    diagram = drawn("x' = p - x + 2*max(min(x, 1), -1)", {"p": (-2, 2)}, x=(-6, 6))
    assert kinds(diagram) == ["nonsmooth"] * 2 and set(diagram.branches["branch"].values) == {0}
    assert_allclose(diagram.points["p"], [-1, 1], atol=1e-5)
    assert diagram.at(0.3)["stable"].sum() == 2


def test_a_continuum_is_reported_as_one():
    model = bf.parse("S' = -b*S*I\nI' = b*S*I - 0.2*I\npar b=0.5").with_domain(S=(0, 1), I=(0, 1))
    with pytest.warns(bf.BifurcWarning, match="continuum"):
        diagram, rows = bf.diagram(model, {"b": (0.1, 1)}, cycles=False), bf.equilibria(model)
    assert diagram.notes["reason"].values.tolist() == ["continuum"] == rows["type"].values.tolist()
    assert not kinds(diagram) and "continuum" in str(diagram)


def test_a_conserved_total_can_be_varied():
    text = "S' = -0.01*S*I + 0.05*R\nI' = 0.01*S*I - 0.2*I\nR' = 0.2*I - 0.05*R\ninit S=99, I=1"
    model = bf.parse(text).with_domain(S=(0, 200), I=(0, 200), R=(0, 200))
    assert bf.conservation_laws(model) == {"total": {"S": 1, "I": 1, "R": 1}}
    diagram = bf.diagram(model, {"total": (5, 150)}, cycles=False)
    assert_allclose(located(diagram, "transcritical", "total"), [20], atol=1e-8)
    assert_allclose(
        diagram.branches["S"] + diagram.branches["I"] + diagram.branches["R"], diagram.branches["total"], atol=1e-9
    )


def test_without_a_domain_the_box_is_recorded_and_infinity_is_an_end():
    diagram = drawn("x' = 1 - p*x\ninit x=2", {"p": (-1, 1)})
    assert np.abs(diagram.domain["x"]).min() >= 2000
    assert_allclose([diagram.branches["x"].min(), diagram.branches["x"].max()], diagram.domain["x"])
    assert (diagram.branches["end"] == "left the domain").sum() == 2


def test_a_stall_is_shown_everywhere_and_the_rest_is_kept():
    with pytest.warns(bf.BifurcWarning, match="stalled"):
        diagram = drawn("x' = p - x + heav(x)", {"p": (-2, 1)}, x=(-3, 3))
    assert "stalled" in str(diagram) and (diagram.branches["end"] == "failed").sum() == 2
    assert "unresolved" in diagram.plot().get_legend_handles_labels()[1]
    assert_allclose(np.sort(diagram.at(-0.5)["x"]), [-0.5, 0.5])


def test_a_symmetric_ring_has_one_branch_point_with_twelve_branches():
    text = "x' = -x + p*tanh(y) + p*tanh(z)\ny' = -y + p*tanh(x) + p*tanh(z)\nz' = -z + p*tanh(x) + p*tanh(y)"
    diagram = drawn(text, {"p": (-2, 1)}, x=(-5, 5), y=(-5, 5), z=(-5, 5))
    assert kinds(diagram) == ["branch_point", "pitchfork"] and diagram.at(-1.5).sizes["point"] == 13
    assert_allclose(diagram.points["p"], [-1, 0.5], atol=1e-8)


def test_equilibria_have_types():
    rows = bf.equilibria(gause().with_params(K=4))
    assert sorted(rows["type"].values) == ["focus", "saddle", "saddle"] and not rows["stable"].any()
    assert_allclose(rows["eigenvalues"][0], [1, -0.5])


def test_many_equilibria_and_a_double_one():
    model = bf.parse("x' = sin(w*x)^2*a + sin(w*x)*(1 - a)\npar w=40, a=0").with_domain(x=(0.01, 6))
    assert_allclose(bf.equilibria(model)["x"], np.arange(1, 77) * np.pi / 40)
    assert bf.equilibria(model.with_params(w=1, a=1))["type"].values.tolist() == ["non-hyperbolic"]


@pytest.mark.parametrize("family", random_models.FAMILIES)
@pytest.mark.slow
def test_rescaled_random_models_match_exact_algebra(family):
    assert [random_models.faults(family, seed) for seed in (0, 1, 2, 3, 7, 53)] == [([], False)] * 6


def test_reordering_states_changes_nothing():
    rng = np.random.default_rng(5)
    for _ in range(4):
        model, order = random_models.random_species(rng).model.with_domain(u=(0, 10), v=(0, 10), w=(0, 10)), [2, 0, 1]
        shuffled = model.with_params(A=model.params["A"][np.ix_(order, order)], r=model.params["r"][order])
        one, other = (bf.diagram(m, {"q": (-1, 1)}, cycles=False) for m in (model, shuffled))
        assert sorted(kinds(one)) == sorted(kinds(other))
        assert_allclose(one.points["q"], other.points["q"], atol=1e-9)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"rr": (0, 1)}, "Did you mean 'r'"),
        ({"x": (0, 1)}, "is a state"),
        ({"r": (1, 1)}, "empty"),
        ({"r": (0, np.inf)}, "finite"),
        ({"r": 3}, "pair"),
        ({"r": (0, 1), "k": (1, 2)}, "atlas"),
        (None, "Say what to vary"),
    ],
)
def test_bad_windows(vary, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bf.diagram(budworm(), vary)


@pytest.mark.slow
def test_a_pair_that_turns_real_at_an_invasion_is_no_hopf_point():
    """Just before the last species dies out, a slow focus becomes a node. Both happen within one step."""
    model = agreement.random_model(agreement.competitors, 4, np.random.default_rng([0, 4]))
    points = bf.diagram(
        model.with_params(a=1.259956763893642, b=0.9171105776233245), {"p": (0, 2)}, cycles=False
    ).points
    assert points["kind"].values[points["p"] > 1.96].tolist() == ["transcritical"] * 4
