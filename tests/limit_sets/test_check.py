"""The check by integration, the box that the flow sizes, and what a diagram says it has not found."""

import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.limit_sets.check import Check
from bifurc.runtime import budget
from bifurc.systems import buffers
from tests.common import gause, kinds, located

CIRCLE = "x' = x*(p - x^2 - y^2) - y\ny' = y*(p - x^2 - y^2) + x\npar p=1\n"


@pytest.mark.slow
def test_a_cycle_far_outside_the_first_guess_at_a_box_is_found():
    """The cycle has the radius 1e5 sqrt(p), and the run starts near the origin."""
    model = bf.parse(CIRCLE.replace("x^2 - y^2", "(x^2 + y^2)/1e10") + "init x=1e-3")
    assert_allclose(bf.diagram(model, {"p": (1, 4)}).cycles_at(2.25)["x_max"], [1.5e5], rtol=1e-6)


def test_a_branch_that_leaves_an_open_side_is_followed_to_its_fold():
    diagram = bf.diagram(bf.parse("x' = x/1e5*(2 - x/1e5) - p\npar p=0"), {"p": (1e-3, 2)})
    assert kinds(diagram) == ["fold"]
    assert_allclose([diagram.points["p"], diagram.points["x"]], [[1], [1e5]], rtol=1e-7)


@pytest.mark.slow
def test_a_run_held_on_an_unstable_synchronous_cycle_is_moved_off_it():
    """Two cells that start alike. Apart, each has the radius sqrt(1 + 2c); together, one."""
    cells = [f"x{a}' = x{a}*(1 - x{a}^2 - y{a}^2) - y{a} + c*(x{a} - x{b})" for a, b in ("12", "21")]
    cells += [f"y{a}' = y{a}*(1 - x{a}^2 - y{a}^2) + x{a} + c*(y{a} - y{b})" for a, b in ("12", "21")]
    cycles = bf.diagram(bf.parse("\n".join([*cells, "par c=0.1\ninit x1=1, x2=1"])), {"c": (0.05, 0.2)}).cycles_at(0.1)
    assert_allclose(cycles["x1_max"][cycles["stable"]], [1.2**0.5], rtol=1e-6)


@pytest.mark.slow
def test_mirror_images_count_twice():
    """Two oscillators exclude each other. Their cycles have the same extremes, with x = w or x = -w."""
    growth = {"1": "(p - r1 - 2*r2)", "2": "(p - r2 - 2*r1)"}
    lines = ["a = (x + w)/2", "b = (y - z)/2", "c = (x - w)/2", "d = (y + z)/2", "r1 = a^2 + b^2", "r2 = c^2 + d^2"]
    lines += [f"da = a*{growth['1']} - b", f"db = b*{growth['1']} + a"]
    lines += [f"dc = c*{growth['2']} - d", f"dd = d*{growth['2']} + c"]
    lines += ["x' = da + dc", "y' = db + dd", "z' = dd - db", "w' = da - dc", "par p=1", "init x=1, w=0.3"]
    cycles = bf.diagram(bf.parse("\n".join(lines)), {"p": (0.5, 2)}).cycles_at(1.0)
    stable = cycles.isel(point=cycles["stable"])
    assert_allclose(np.sort((stable["x"] * stable["w"]).sum("sample") > 0), [False, True])


def test_growth_without_bound_is_a_quiet_note():
    diagram = bf.diagram(bf.parse("x' = p - x*y\ny' = x*y - y/(1 + y)\npar p=1\ninit x=1, y=1"), {"p": (1.5, 3)})
    assert "grow without bound" in str(diagram) and not diagram.notes["warning"].any()
    assert diagram.domain["y"][1] < 1e10


@pytest.mark.slow
def test_a_stable_cycle_that_the_budget_does_not_reach_is_a_warning(monkeypatch):
    monkeypatch.setattr(budget, "CYCLES", budget.Budget(0))
    with pytest.warns(bf.BifurcWarning, match="stable cycle that is not in the diagram.*No attractor is known"):
        diagram = bf.diagram(bf.parse(CIRCLE + "init x=1"), {"p": (1, 2)})
    assert "unfollowed cycle" in diagram.notes["reason"]


@pytest.mark.parametrize("runs, complete", [(budget.RUNS, True), (budget.Budget(-1), False)])
def test_a_check_is_complete_only_after_the_run_past_a_lost_attractor(monkeypatch, runs, complete):
    """The lower state is lost in a fold. A complete check turns warnings of unfinished families into quiet notes."""
    checks, run = [], Check.run

    def recorded(check):
        checks.append(check)
        run(check)

    monkeypatch.setattr(Check, "run", recorded)
    monkeypatch.setattr(budget, "RUNS", runs)
    with bf.Job() as job:
        bf.diagram(bf.parse("x' = p + x - x^3\ny' = x - y\npar p=0").with_domain(x=(-3, 3), y=(-3, 3)), {"p": (0, 1)})
    assert [check.complete for check in checks] == [complete]
    assert ["effort" in message for message in job.warnings] == ([] if complete else [True])


def test_negative_amounts_are_kept_but_not_shown():
    """x settles at sqrt(p). The other root is negative, and no flow from x = 1 gets there."""
    model = bf.parse("x' = p - x^2\ny' = x - y\npar p=1\ninit x=1, y=1")
    diagram = bf.diagram(model, {"p": (1, 4)})
    rows = diagram.branches
    assert (rows["reachable"] == (rows["x"] > 0)).all() and not rows["reachable"].all()
    assert "left out: negative x, y" in str(diagram)
    assert diagram.plot().get_ylim()[0] > 0 and diagram.plot(everything=True).get_ylim()[0] < -2
    assert bf.diagram(model.with_domain(x=(-3, 3), y=(-3, 3)), {"p": (1, 4)}).branches["reachable"].all()


def test_a_gate_that_closes_only_at_high_voltage_is_no_population():
    text = "v' = p - 60 - v\nh' = heav(-40 - v)*(1 - h) - h\npar p=0\ninit v=-80, h=1"
    diagram = bf.diagram(bf.parse(text).with_domain(v=(-100, 100)), {"p": (-10, 10)})
    assert_allclose(diagram.at(0.0)["h"], [0.5])
    assert not diagram.notes.sizes["note"]


@pytest.mark.slow
def test_a_total_that_counts_a_fast_buffer():
    """Free, bound and stored calcium add up to ca + 2 ca/(ca + 0.5) + er/4, and at rest er = k ca."""
    text = "ca' = (er - k*ca + leak)/(1 + 1/(0.5 + ca)^2)\ner' = 4*(k*ca - er - leak)\nleak = v*ca\nv' = -v\npar k=1"
    diagram = bf.diagram(bf.parse(text).with_init(ca=0.5, er=2, v=1), {"k": (0.5, 6)})
    rows = diagram.branches.isel(point=diagram.branches["reachable"])
    assert rows.sizes["point"] > 5 and rows["stable"].all() and "ca/(ca + 0.5)" in str(diagram)
    assert_allclose(rows["ca"] + 2 * rows["ca"] / (rows["ca"] + 0.5) + rows["er"] / 4, 2, rtol=1e-8)
    assert_allclose(rows["er"], rows["k"] * rows["ca"], rtol=1e-8)


def test_a_law_among_states_that_start_at_zero_is_no_buffer():
    """Only the constant c starts above zero. x + y is conserved, and the caller knows of one law: c's."""

    def rates(states):
        c, x, y = states.T
        return np.column_stack([0 * c, c * y - x, x - c * y])

    assert buffers.find_laws(rates, np.array([1.0, 0, 0]), np.ones(3), linear=1, preference=np.ones(3)) is None


@pytest.mark.slow
def test_results_repeat():
    first, second = (bf.diagram(gause(), {"K": (0.5, 6)}) for _ in range(2))
    assert all(table.identical(second.tables[name]) for name, table in first.tables.items())


def test_ctrl_c_keeps_what_was_found(ctrl_c_before_cycles):
    with pytest.raises(KeyboardInterrupt) as caught:
        bf.diagram(gause(), {"K": (0.5, 6)})
    partial = caught.value.partial
    assert partial.partial and not partial.cycles.sizes["point"] and "partial" in str(partial)
    assert_allclose(located(partial, "hopf", "K"), [3])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.slow
def test_a_burst_is_followed_in_few_steps():
    """Nine spikes for I from 1.8876 to 2.0598. On a mesh that does not slide, this takes some 600 rows."""
    text = "x' = y - x^3 + 3*x^2 - z + I\ny' = 1 - 5*x^2 - y\nz' = 0.001*(4*(x + 1.6) - z)\npar I=2"
    cycles = bf.diagram(bf.parse(text).with_init(x=-1.6, y=-11.8, z=2), {"I": (1.9, 2.05)}).cycles
    assert cycles["stable"].all() and cycles.sizes["point"] < 80
    assert np.ptp(cycles["I"].values) == pytest.approx(0.15)


@pytest.mark.slow
def test_a_basin_map_in_portions_has_the_separatrix_of_algebra(monkeypatch):
    """The rivals are mirror images, so whichever starts ahead wins."""
    monkeypatch.setattr("bifurc.limit_sets.inventory.MOST_AT_ONCE", 50)
    rivals = bf.parse("x' = x*(1 - x - 2*y); y' = y*(1 - y - 2*x)").with_domain(x=(0, 1), y=(0, 1.001))
    table = bf.basin_map(rivals, resolution=20)
    winner = table["x_mean"].values[table["basin"].values].round(6)
    assert table.sizes["attractor"] == 2 and (winner == (table["x_start"] > table["y_start"]).values).all()
    with pytest.raises(ValueError, match="GB.*resolution"):
        bf.basin_map(rivals, resolution=10**7)


@pytest.mark.slow
def test_hysteresis_counts_nothing_that_is_out_of_reach():
    """Besides the positive rest there is a stable negative one, which a concentration cannot reach."""
    model = bf.parse("x' = r + x - x^3; par r=0.1; init x=1")
    window = {"r": (0.01, 1)}
    found = bf.diagram(model, window).hysteresis()
    assert not found.intervals.sizes["interval"] and not found.tipping.sizes["point"]
    whole = bf.diagram(model.with_domain(x=(-3, 3)), window).hysteresis()
    assert whole.intervals["high"].values == pytest.approx([2 / 27**0.5])


@pytest.mark.slow
def test_a_run_leaves_a_saddle_on_a_face_towards_the_invader():
    """The pair (v, w) is stable until u invades. Its unstable direction lowers both, so those must not set the sign."""
    model = bf.parse("""u' = u*(r - u - 0.1*v - 0.1*w); v' = v*(1 - 3*u - v - 0.2*w); w' = w*(1 - 3*u - 0.2*v - w)
    par r=1""").with_domain(u=(0, 10), v=(0, 10), w=(0, 10))
    assert not bf.diagram(model, {"r": (0.5, 2)}).notes["warning"].any()


@pytest.mark.slow
def test_a_slow_spiral_at_the_top_of_the_window_reaches_its_focus():
    assert not bf.diagram(bf.models.gause_linear, {"K": (0.25, 550)}).notes["warning"].any()
