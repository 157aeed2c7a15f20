"""Events on cycles against closed forms. Most models are built on the circle x = cos t, y = sin t."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import bifurc as bf
from benchmarks import oscillators
from bifurc.orbits.distance import repeats
from bifurc.orbits.orbit import Orbit, node_times
from tests.common import kinds, located

CIRCLE = "x' = x*(1 - x^2 - y^2) - y\ny' = y*(1 - x^2 - y^2) + x\n"
pytestmark = pytest.mark.slow


def on_the_circle(text, window=(-0.3, 0.4), params=None, **domain):
    model = bf.parse(f"{CIRCLE}{text}\npar p=0").with_domain(x=(-2, 2), y=(-2, 2), **domain)
    return bf.diagram(model.with_params(**params or {}), {"p": window})


def on_cycles(diagram):
    points = diagram.points
    of_equilibria = np.isin(points["kind"], ["fold", "hopf", "pitchfork", "transcritical", "branch_point"])
    return points.isel(point=~of_equilibria)


def twisted(cubic, growth="p"):
    """The axis that turns at half the circle's speed grows at this rate, and the one across it decays at rate 1."""
    mean, half = f"(({growth} - 1)/2 + {cubic}*(u^2 + v^2))", f"(({growth} + 1)/2)"
    return f"u' = {mean}*u - v/2 + {half}*(x*u + y*v)\nv' = {mean}*v + u/2 + {half}*(y*u - x*v)"


def twisted_diagram(reach, **params):
    """One text serves several tests, so it compiles once."""
    text = twisted("(cubic + quintic*(u^2 + v^2))", "(level + slope*p + bend*p^2)")
    text += "\npar cubic=0, quintic=0, level=0, slope=1, bend=0"
    return on_the_circle(text, params=params, u=(-reach, reach), v=(-reach, reach))


@pytest.mark.parametrize(("cubic", "side"), [(-1, "supercritical"), (1, "subcritical")])
def test_a_doubling_its_criticality_and_its_family(cubic, side):
    diagram = twisted_diagram(0.8, cubic=cubic)
    points = on_cycles(diagram)
    assert points["kind"].values.tolist() == ["period_doubling"]
    assert points["criticality"].item() == side
    assert points["p"].item() == pytest.approx(0, abs=1e-7)
    rows = diagram.cycles_at(-cubic * 0.09).sortby("period")
    assert_allclose(rows["period"], [2 * np.pi, 4 * np.pi], rtol=1e-6)
    assert_allclose(rows["u_max"], [0, 0.3], atol=1e-5)


def test_a_fold_close_to_a_doubling_is_not_taken_for_it():
    """The doubled cycles have p = 1000 r² (r² - a), which turns at r² = a/2."""
    diagram = twisted_diagram(2, cubic=1000 * 0.0002, quintic=-1000)
    assert on_cycles(diagram)["kind"].values.tolist() == ["cycle_fold", "period_doubling"]
    assert_allclose(on_cycles(diagram)["p"], [-1000 * 0.0002**2 / 4, 0], atol=1e-7)
    assert diagram.cycles_at(0.2)["stable"].sum() == 1


def test_two_crossings_that_leave_the_count_unchanged_are_both_found():
    """One multiplier leaves the circle at -1 just as another enters it at +1."""
    text = twisted("1") + "\nw' = 5*(p + 0.2)*(1e-7 - p)*w + w^3"
    points = on_cycles(on_the_circle(text, u=(-1, 1), v=(-1, 1), w=(-1, 1)))
    points = points.isel(point=(np.abs(points["w"].values) < 1e-6) & (points["period"].values < 7))
    assert points["kind"].values.tolist() == ["cycle_branch_point", "period_doubling", "cycle_branch_point"]
    assert_allclose(points["p"], [-0.2, 0, 1e-7], atol=1e-8)


def test_a_doubled_family_between_two_doublings_is_listed_once():
    diagram = twisted_diagram(1, cubic=-1, level=0.04, slope=0, bend=-1)
    assert_allclose(on_cycles(diagram)["p"], [-0.2, 0.2], atol=1e-7)
    assert_allclose(np.sort(diagram.cycles_at(0.0)["u_max"]), [0, 0.2], atol=1e-5)


@pytest.mark.parametrize(("feedback", "side"), [(0.5, "supercritical"), (1.5, "subcritical")])
def test_the_criticality_of_a_torus_counts_the_quadratic_terms(feedback, side):
    """The state w settles at r², so the cubic coefficient is feedback - 1."""
    rate = "(p - u^2 - v^2 + feedback*w)"
    text = f"u' = {rate}*u - 0.37*v\nv' = {rate}*v + 0.37*u\nw' = u^2 + v^2 - w\npar feedback=0"
    points = on_the_circle(text, (-0.3, 1e-4), {"feedback": feedback}, u=(-1, 1), v=(-1, 1), w=(-1, 1)).points
    torus = points.isel(point=points["kind"].values == "neimark_sacker")
    assert torus["criticality"].item() == side
    assert torus["p"].item() == pytest.approx(0, abs=1e-7)


def test_a_pitchfork_of_cycles_gives_both_mirror_images():
    diagram = on_the_circle("z' = z*(p + x^2 - 0.5 - z^2)", z=(-2, 2))
    assert on_cycles(diagram)["kind"].values.tolist() == ["cycle_branch_point"]
    assert on_cycles(diagram)["p"].item() == pytest.approx(0, abs=1e-7)
    rows = diagram.cycles_at(0.3).sortby("z_max")
    assert rows["stable"].values.tolist() == [True, False, True]
    assert_allclose(rows["z_max"][2], -rows["z_min"][0], rtol=1e-5)


def test_a_brief_loss_of_stability_beside_a_collision_of_multipliers():
    """The exponents are -0.02 ± sqrt(0.0005 - p²), so the larger is positive for |p| < 0.01."""
    text = "u' = -0.02*u + v - u^3\nv' = (0.0005 - p^2)*u - 0.02*v"
    diagram = on_the_circle(text, u=(-1, 1), v=(-1, 1))
    assert_allclose(located(diagram, "cycle_branch_point", "p"), [-0.01, 0.01], atol=1e-7)


def test_each_multiplier_is_within_its_error_beside_a_strongly_repelling_direction():
    text = "u' = (p + 3 + x)*u\nv' = u - 0.024*v\nw' = v - 9*w"
    model = bf.parse(f"{CIRCLE.replace('(1 -', '(p -')}{text}\npar p=0")
    diagram = bf.diagram(model.with_domain(**dict.fromkeys("xyuvw", (-2, 2))), {"p": (-0.5, 2)})
    assert kinds(diagram) == ["hopf"]
    rows = diagram.cycles_at(1.0)
    sizes, errors = np.abs(rows["multipliers"].values[0]), rows["multiplier_errors"].values[0]
    exact = np.exp(2 * np.pi * np.array([0, 4, -0.024, -2, -9]))
    assert (np.abs(np.log(sizes / exact)) <= errors + 1e-5).all()  # the orbit has an error of its own
    assert errors.max() < 1e-4


def test_three_coupled_oscillators_have_their_rotating_and_standing_waves():
    """With the symmetry of a triangle there are two rotating waves, and two kinds of standing ones with three each."""
    lines = []
    for own, left, right in ("abc", "bca", "cab"):
        x, y, size = f"x{own}", f"y{own}", f"(x{own}^2 + y{own}^2)"
        lines.append(f"{x}' = (p - {size})*{x} - (1 + 0.3*{size})*{y} - 0.3*(x{left} + x{right})")
        lines.append(f"{y}' = (p - {size})*{y} + (1 + 0.3*{size})*{x} - 0.3*(y{left} + y{right})")
    domain = {state + own: (-2, 2) for state in "xy" for own in "abc"}
    diagram = bf.diagram(bf.parse("\n".join([*lines, "par p=0"])).with_domain(**domain), {"p": (-0.5, -0.2)})
    rows = diagram.cycles_at(-0.26)
    sizes = np.sort([rows[f"x{own}_max"].values for own in "abc"], axis=0).T
    rotating = np.isclose(sizes, 0.2, atol=1e-5).all(axis=1)
    one_at_rest = np.isclose(sizes, [0, 0.2, 0.2], atol=1e-5).all(axis=1)
    assert (len(sizes), rotating.sum(), one_at_rest.sum()) == (8, 2, 3)


def test_a_cycle_through_a_kink_is_accurate():
    """The radius grows at the rate |x| - p r², so its reciprocal obeys an equation that is solved here directly."""
    rate = "(abs(x) - p*(x^2 + y^2))"
    model = bf.parse(f"x' = x*{rate} - y\ny' = y*{rate} + x\npar p=1").with_domain(x=(-4, 4), y=(-4, 4))
    rows = bf.diagram(model, {"p": (0.5, 2)}).cycles_at(1.0)
    quarter = np.linspace(0, np.pi, 2001) - np.pi / 2
    radius = [0.5]
    for _ in range(30):
        run = solve_ivp(lambda t, r: r**2 * (np.cos(t) - r), quarter[[0, -1]], radius, "DOP853", quarter, rtol=1e-12)
        radius = run.y[:, -1]
    assert rows["x_max"].item() == pytest.approx(np.max(run.y[0] * np.cos(quarter)), rel=1e-5)
    assert rows["period"].item() == pytest.approx(2 * np.pi, rel=1e-7)


def test_a_fold_of_cycles_through_a_kink():
    """The prey's intake is Holling's type I. A fold is where the return map, here by SciPy, touches the diagonal."""
    text = "x' = x*(1 - x/K) - min(x, 1)*y\ny' = y*(min(x, 1) - 0.5)\npar K=3"
    diagram = bf.diagram(bf.parse(text).with_domain(x=(0, 12), y=(0, 12)), {"K": (2, 8)})
    fold = located(diagram, "cycle_fold", "K").item()

    def greatest_gain(capacity):
        def rates(t, u):
            return [u[0] * (1 - u[0] / capacity) - min(u[0], 1) * u[1], u[1] * (min(u[0], 1) - 0.5)]

        def section(t, u):
            return u[0] - 0.5

        def loss(y):
            run = solve_ivp(rates, (0, 60), [0.5 - 1e-12, y], "LSODA", events=section, rtol=1e-11, atol=1e-13)
            return y - run.y_events[0][0, 1]

        section.direction = -1
        return -minimize_scalar(loss, bounds=(1.5, 4), options={"xatol": 1e-4}).fun

    assert greatest_gain(fold - 1e-4) < 0 < greatest_gain(fold + 1e-4)
    assert diagram.cycles_at(fold + 0.5).sortby("x_max")["stable"].values.tolist() == [False, True]


def test_a_centre_beside_a_fast_state_has_no_event_of_its_own():
    """The equations are linear near the equilibrium, so at tau = 4 the cycles form a continuum up to the kink."""
    text = "x' = -x + max(0, 1.5*x - 1.5*y + 1)\ny' = (-y + max(0, 2*x - y))/tau\nz' = 105.66*(x/20 - z)\npar tau=1"
    diagram = bf.diagram(bf.parse(text).with_domain(x=(0, 20), y=(0, 20), z=(-1.5, 1.5)), {"tau": (0.5, 8)})
    assert kinds(diagram) == ["cycle_fold", "hopf"]


def test_a_cycle_that_is_run_many_times_is_reduced_to_one_turn():
    mesh = np.linspace(0, 1, 17 * 12 + 1)
    angles = 2 * np.pi * 17 * node_times(mesh)
    orbit = Orbit(mesh, np.column_stack([np.cos(angles), np.sin(angles)]), 0.0, 0.0, np.zeros(2, bool))
    assert repeats(orbit, np.ones(2)) == 17
    assert repeats(orbit.shortened(17), np.ones(2)) == 1


def test_shooting_confirms_the_events_of_a_random_oscillator():
    outcomes = oscillators.outcomes(seed=23, with_auto=False)
    assert outcomes and {outcome for outcome, _ in outcomes} == {"right"}
