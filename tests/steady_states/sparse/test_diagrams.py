"""Diagrams of large models, against closed forms for the grid, dense algebra and integration."""

import signal

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import brentq

import bifurc as bf
from bifurc.results import schema
from bifurc.runtime import budget
from bifurc.steady_states.sparse import switching
from tests.common import kinds, located
from tests.steady_states.sparse.common import (
    assert_rows_are_right,
    brusselator,
    dryland,
    integrated,
    jacobian_of,
    on_nodes,
    warnings_of,
    wavenumbers,
)

pytestmark = pytest.mark.slow


def turing_points(squares, m=0.45):
    n2 = (1 + 100 * squares) * (m - squares) / (m + squares)
    return np.sort(m * (1 + n2) / np.sqrt(n2))


def uniform(points, state):
    return points.isel(point=np.ptp(points[state].values, axis=1) < 1e-6)


def test_bratu_on_a_line():
    model = bf.ode(u=bf.State(0, 10, size=2000))(lambda u, *, heat=1.0: on_nodes(u, 1, 0.0) + heat * jnp.exp(u))
    diagram = bf.diagram(model, {"heat": (0.5, 4)}, start={"u": 0.05})
    assert kinds(diagram) == ["fold"] and not diagram.notes.sizes["note"]
    assert_allclose(diagram.points["heat"], 3.513830719, atol=1e-6)
    rows = diagram.at(2.0)
    angles = [brentq(lambda a: a - 2 * np.cosh(a / 4), *ends) for ends in ((0, 4), (4, 20))]
    assert rows["stable"].values.tolist() == [True, False]
    assert_allclose(rows["u"].max("u_index"), 2 * np.log(np.cosh(np.array(angles) / 4)), atol=1e-5)


def test_bratu_on_a_square():
    @bf.ode(u=bf.State(0, 4, size=900))
    def bratu(u, *, heat=1.0):
        return bf.laplacian(u, 1, 0.0, shape=(30, 30)) + heat * jnp.exp(u)

    diagram = bf.diagram(bratu, {"heat": (3, 7)}, start={"u": 0.1})
    assert kinds(diagram) == ["fold"] and diagram.branches["end"][-1] == "left the domain"
    assert_allclose(diagram.points["heat"], 6.808124, atol=0.01)  # the continuous problem's
    at_the_fold = jacobian_of(bratu.with_params(heat=diagram.points["heat"].item()))(diagram.points["u"].values[0])
    assert abs(np.linalg.eigvalsh(at_the_fold)[-1]) < 1e-6


def test_the_brusselators_hopf_points_and_the_note_on_its_cycles():
    with pytest.warns(bf.BifurcWarning, match="up to 500 unknowns, so those born at length = 0.513"):
        diagram = bf.diagram(brusselator(500), {"length": (0.3, 1.8)}, start={"u": 2.0, "v": 2.725})
    assert kinds(diagram) == ["hopf"] * 3
    assert_allclose(diagram.points["length"], np.sqrt(wavenumbers(501, 1, [1, 2, 3]) * 0.012 / 0.45), atol=1e-8)


def test_patterns_outlive_uniform_vegetation():
    diagram = dryland()
    plain = uniform(diagram.points, "plants")
    assert plain["kind"].values.tolist() == ["fold", "pitchfork", "pitchfork"] and not diagram.notes.sizes["note"]
    assert_allclose(plain["rain"], [0.9, *turing_points(wavenumbers(100, 12, [1, 2]))], atol=1e-7)
    rows = assert_rows_are_right(diagram, 0.7)
    start = np.append(1 + np.cos(np.linspace(0, np.pi, 100)), np.full(100, 0.5))
    settled = integrated(bf.models.klausmeier.with_params(rain=0.7), start, 500)
    assert rows["stable"].sum() == 3  # bare ground, and a patch at either end
    assert np.abs(schema.states_of(rows)[rows["stable"].values] - settled).max(axis=1).min() < 1e-7
    collapse = diagram.hysteresis().tipping.isel(point=0)
    assert collapse["kind"] == "fold" and collapse["rain"] < 0.7 and abs(collapse["plants_to"]).max() < 1e-9


def test_a_metapopulation_persists_below_the_leading_eigenvalue():
    patches, rng = 400, np.random.default_rng(0)
    ring = np.arange(patches)
    source, target = (
        np.append(ring, rng.integers(patches, size=40)),
        np.append(ring - 1, rng.integers(patches, size=40)),
    )
    links = sparse.coo_array((np.ones(len(source)), (target % patches, source)), (patches, patches)).toarray()
    links += links.T
    threshold = np.linalg.eigvalsh(links)[-1]
    model = bf.ode(p=bf.State(0, 1, size=patches))(lambda p, *, loss=1.0: links @ p * (1 - p) - loss * p)
    diagram = bf.diagram(model, {"loss": (threshold - 0.02, 6)})
    assert_allclose(located(diagram, "transcritical", "loss")[-1], threshold, atol=1e-8)
    rows = assert_rows_are_right(diagram, threshold - 0.01)
    assert rows["p"].values[rows["stable"].values].sum(axis=1) > [0]


def test_the_sparse_and_the_dense_path_give_the_same_diagram(monkeypatch):
    cells = 22

    @bf.ode(x=bf.State(0, 12, size=cells), y=bf.State(0, 12, size=cells))
    def meadow(x, y, *, K=1.0):
        eaten = x * y / (1 + x)
        growth = x * (1 - x / (K * np.linspace(0.8, 1.2, cells))) * (x - 0.1)
        return growth - eaten + bf.laplacian(x, 1), eaten - 0.5 * y + bf.laplacian(y, 1)

    meadow = meadow.with_outputs(catch=lambda x, y: y.mean() * (1 - y.mean()))
    by_sparse = bf.diagram(meadow, {"K": (0.5, 4)}, cycles=False)
    monkeypatch.setattr("bifurc.steady_states.sparse.preparation.prepare", lambda *_: None)
    with pytest.warns(bf.BifurcWarning, match="may miss branches"):
        by_dense = bf.diagram(meadow, {"K": (0.5, 4)}, cycles=False)
    monkeypatch.undo()
    assert by_sparse.branches.attrs["algebra"] == "sparse" and "algebra" not in by_dense.branches.attrs
    assert kinds(by_sparse) == kinds(by_dense) and {"transcritical", "hopf"} <= set(kinds(by_sparse))
    for name in ("K", "x", "y", "frequency", "quadratic", "cubic", "lyapunov", "catch"):
        assert_allclose(by_sparse.points[name], by_dense.points[name], rtol=1e-5, atol=1e-7, err_msg=name)
    for name in ("criticality", "observable", "invader"):
        assert (by_sparse.points[name] == by_dense.points[name]).all()
    assert list(by_sparse.branches) == list(by_dense.branches)
    assert by_sparse.extrema["K"].item() == pytest.approx(by_dense.extrema["K"].item(), abs=1e-6)
    for value in (0.7, 1.5, 3.5):
        one, other = (rows.sortby(rows["x"].mean("x_index")) for rows in (by_sparse.at(value), by_dense.at(value)))
        assert_allclose(schema.states_of(one), schema.states_of(other), atol=1e-8)
        assert_allclose(one["eigenvalues"].real, other["eigenvalues"].real, atol=1e-7)
        assert (one["stable"] == other["stable"]).all()


def test_a_double_eigenvalue_on_a_square_gives_stripes_and_diagonals():
    @bf.ode(u=bf.State(-3, 3, size=144))
    def allen_cahn(u, *, r=1.0):
        return bf.laplacian(u, np.pi, 0.0, shape=(12, 12)) + r * (u - u**3)

    diagram, (one, two) = bf.diagram(allen_cahn, {"r": (1, 6)}), wavenumbers(12, np.pi, [1, 2])
    assert kinds(diagram) == ["pitchfork", "branch_point"] and diagram.notes["reason"].values.tolist() == ["symmetry"]
    assert_allclose(diagram.points["r"], [2 * one, one + two], atol=1e-8)
    shapes = assert_rows_are_right(diagram, 5.5)["u"].values.reshape(-1, 12, 12)
    patterns = shapes[(shapes.min(axis=(1, 2)) < -0.1) & (shapes.max(axis=(1, 2)) > 0.1)]
    is_diagonal = [np.allclose(np.abs(shape), np.abs(shape.T)) for shape in patterns]
    assert set(is_diagonal) == {False, True}


def test_patterns_on_a_ring_can_slide_and_are_stable():
    @bf.ode(plants=bf.State(0, 15, size=64), water=bf.State(0, 3, size=64))
    def ring(plants, water, *, rain=1.0):
        uptake = water * plants**2
        spread = [bf.laplacian(state, 12, "periodic") for state in (plants, water)]
        return uptake - 0.45 * plants + spread[0], rain - water - uptake + 100 * spread[1]

    diagram = bf.diagram(ring, {"rain": (0.5, 1.6)})
    assert not warnings_of(diagram) and sorted(diagram.notes["reason"].values) == ["continuum", "symmetry"]
    assert_allclose(located(diagram, "branch_point", "rain"), turing_points(wavenumbers(64, 12, [2])), atol=1e-7)
    rows = assert_rows_are_right(diagram, 0.85)
    start = np.append(1.5 + np.cos(np.linspace(0.3, 0.3 + 2 * np.pi, 64)), np.full(64, 0.3))
    settled = integrated(ring.with_params(rain=0.85), start, 500)[:64]
    assert np.abs(rows["plants"].mean("plants_index")[rows["stable"]] - settled.mean()).min() < 1e-7


def test_a_conserved_mass_is_kept():
    @bf.ode(a=bf.State(0, 5, size=60, init=0.27), b=bf.State(0, 5, size=60, init=2.0))
    def polarity(a, b, *, gain=1.0):
        binding = b * (0.067 + gain * a**2 / (1 + a**2)) - a
        return 0.1 * bf.laplacian(a, 3) + binding, 10 * bf.laplacian(b, 3) - binding

    diagram = bf.diagram(polarity, {"gain": (0.5, 2)})
    assert_allclose(schema.states_of(diagram.branches).sum(axis=1), 60 * 2.27)
    assert "conserved: total = a[0] + a[1] + ... + b[59] = 136.2" in str(diagram)
    rows = assert_rows_are_right(diagram, 1.15)
    assert (np.ptp(rows["a"].values[rows["stable"].values], axis=1) > 0.5).all() and rows["stable"].sum() == 2


def test_a_fast_oscillator_behind_slow_diffusion():
    @bf.ode(u=bf.State(-2, 2, size=300), x=(-2, 2), y=(-2, 2))
    def model(u, x, y, *, r=0.0):
        growth = r - 0.3 - x**2 - y**2
        return 0.01 * bf.laplacian(u, 1) - 0.01 * u + x * y, growth * x - 5000 * y, growth * y + 5000 * x

    points = bf.diagram(model, {"r": (0, 1)}, start={"u": 0, "x": 0, "y": 0}, cycles=False).points
    assert_allclose([points[name].item() for name in ("r", "frequency", "lyapunov")], [0.3, 5000, -2 / 5000], rtol=1e-6)


def test_many_identical_patches_cross_together():
    model = bf.ode(u=bf.State(-2, 2, size=120))(lambda u, *, r=1.0: u * (r - u**2) + 0.3 * (u.mean() - u))
    diagram = bf.diagram(model, {"r": (-1, 1)}, start={"u": 0.0})
    assert kinds(diagram) == ["pitchfork", "branch_point"] and "over 40 unstable modes" in str(diagram)
    assert_allclose(diagram.points["r"], [0, 0.3], atol=1e-7)


def test_a_mode_that_crosses_twice_in_one_step_is_found():
    model = bf.ode(u=bf.State(-1, 1, size=150))(lambda u, *, r=0.0: bf.laplacian(u, 1) + (1e-4 - r**2) * u - u**3)
    diagram = bf.diagram(model, {"r": (-1.3, 1)})
    assert_allclose(located(diagram, "pitchfork", "r"), [-0.01, 0.01], atol=1e-8)
    assert_allclose(np.sort(diagram.at(0)["u"].mean("u_index")), [-0.01, 0, 0.01], atol=1e-8)


def test_what_the_budget_leaves_out_is_said(monkeypatch):
    monkeypatch.setattr(budget, "LARGE_BRANCHES", budget.Budget(0))
    with pytest.warns(bf.BifurcWarning, match=r"budget ended before the branches through \d+ branch point.*1.2688"):
        diagram = bf.diagram(bf.models.klausmeier)
    assert diagram.at(0.7)["stable"].sum() == 3


def test_ctrl_c_keeps_what_was_found(monkeypatch):
    ways = switching.ways
    monkeypatch.setattr(switching, "ways", lambda *given: signal.raise_signal(signal.SIGINT) or ways(*given))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(bf.Interrupted) as caught:
            bf.diagram(bf.models.klausmeier)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert caught.value.partial.partial and "fold" in kinds(caught.value.partial)


def test_no_equilibrium_is_said():
    model = bf.ode(u=bf.State(0, 2, size=60))(lambda u, *, r=1.0: bf.laplacian(u, 1) + r)
    with pytest.warns(bf.BifurcWarning, match="No equilibrium was found"):
        assert bf.diagram(model, {"r": (1, 2)}).plot() is not None
    with pytest.raises(ValueError, match="No equilibrium was found in the domain at r = 1"):
        bf.diagram(model, {"r": (1, 2)}, start={"u": 1.0})


def test_equilibria_says_what_it_does_not_seek():
    with pytest.warns(bf.BifurcWarning, match="unstable patterns may be missing"):
        table = bf.equilibria(bf.models.critical_patch)
    assert table["stable"].values.tolist() == [False, True] and table["type"].values.tolist() == ["saddle", "node"]
    assert_allclose(table["eigenvalues"][0, :3], 1 - wavenumbers(200, 5, [1, 2, 3]), atol=1e-9)


def test_a_saved_diagram_opens_and_knows_its_model(tmp_path):
    path = tmp_path / "dryland.nc"
    dryland().save(path)
    assert bf.load(path).branches.identical(dryland().branches)
    assert_allclose(bf.load(path, model=bf.models.klausmeier).at(0.7)["plants"], dryland().at(0.7)["plants"])

    def variant(loss, speed):
        @bf.ode(plants=bf.State(0, 15, size=100), water=bf.State(0, 3, size=100))
        def other(plants, water, *, rain=1.0, m=0.45, D=100.0, L=12.0):
            uptake = water * plants**2
            growth = uptake - loss * m * plants + bf.laplacian(plants, L)
            return speed * growth, rain - water - uptake + D * bf.laplacian(water, L)

        return other

    for model, fault in ((variant(1.01, 1), "none of this model's"), (variant(1, 1.1), "other eigenvalues")):
        with pytest.raises(ValueError, match=fault):
            bf.load(path, model=model)
    with pytest.raises(ValueError, match="'plants' has size 100"):
        bf.load(path, model=bf.models.dryland(50))


def test_measures_and_profiles_are_drawn():
    diagram = dryland()
    plants = diagram.branches["plants"].values
    for name, values in (("max(plants)", plants.max(axis=1)), ("norm(plants)", np.sqrt((plants**2).mean(axis=1)))):
        ax = diagram.plot(name)
        assert max(np.nanmax(line.get_ydata()) for line in ax.lines) == pytest.approx(values.max())
    lines = diagram.plot_profiles("plants", branch=2, length=12).lines
    assert all((plants == line.get_ydata()).all(axis=1).any() and line.get_xdata()[0] == 0.06 for line in lines)
    assert len(lines) > 5 and "0.0062791 to 2.0619" in str(diagram)
    with pytest.raises(ValueError, match="no branch 9"):
        diagram.plot_profiles(branch=9)
    with pytest.raises(ValueError, match="no profile"):
        bf.plot.profiles(bf.equilibria(bf.models.budworm))
