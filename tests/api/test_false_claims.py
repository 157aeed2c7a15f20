"""Models that tempt a search to list what is not there, or to lose what is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import mathieu_a, mathieu_b

import bifurc as bf
from tests.common import located

pytestmark = pytest.mark.slow


def test_a_species_that_starts_absent_gives_no_exponent():
    """Without the top predator, R = 1/3 and the pair's real part is -1/30 at K = 1."""
    text = """R' = R*(1 - R/K) - 2*R*C/(1 + 2*R); C' = C*(2*R/(1 + 2*R) - 0.4 - 0.5*P/(1 + C))
    P' = P*(0.5*C/(1 + C) - 0.1); par K=1; init R=0.5, C=0.2, P=0"""
    model = bf.parse(text).with_domain(R=(0, 3), C=(0, 3), P=(0, 3))
    found = bf.basin_map(model, "R", "C", resolution=4)
    assert found["kind"].values.tolist() == ["equilibrium"]
    assert_allclose([found["R_mean"], found["P_max"], found["lyapunov"]], [[1 / 3], [0], [-1 / 30]])
    assert_allclose(bf.orbit_diagram(model, {"K": (1, 1.6)}, values=3, keep=3)["lyapunov"], [-1 / 30, 0, 0], atol=3e-3)


def test_the_jump_of_an_invertible_circle_map_is_no_chaos():
    model = bf.parse("x(t+1) = mod(x + 2.058232068 + 0.9*sin(x), 2*pi)").with_domain(x=(0, 2 * np.pi))
    assert bf.attractors(model, starts=50)["kind"].values.tolist() == ["torus"]


def test_the_jump_of_an_expanding_map_leaves_its_exponent():
    found = bf.attractors(bf.parse("x(t+1) = mod(2.5*x + 0.1, 1)").with_domain(x=(0, 1)), starts=20)
    assert found["kind"].item() == "chaos" and found["lyapunov"].item() == pytest.approx(np.log(2.5), rel=1e-3)


def test_the_orbits_of_a_map_with_one_hump_never_cross():
    diagram = bf.diagram(bf.parse("x(t+1) = x + r*x*(1 - x); par r=2").with_domain(x=(0, 1.5)), {"r": (1.5, 3)})
    orbits = diagram.cycles_at(2.835)
    assert orbits["period"].values[orbits["stable"].values].tolist() == [3]
    assert not len(located(diagram, "cycle_branch_point", "r"))


def test_each_point_on_the_orbits_of_an_odd_map_has_its_multiplier():
    text = "x(t+1) = 5.821*tanh(1.487*x) - r*tanh(0.2223*x); par r=10; init x=0.1"
    diagram = bf.diagram(bf.parse(text), {"r": (5, 30)})
    points = diagram.points.isel(point=diagram.points["on_cycle"])
    x, r, periods, multipliers = points["x"].values, points["r"].values, points["period"].values, 1.0
    for step in range(int(periods.max())):
        slope = 5.821 * 1.487 / np.cosh(1.487 * x) ** 2 - r * 0.2223 / np.cosh(0.2223 * x) ** 2
        multipliers *= np.where(step < periods, slope, 1.0)
        x = 5.821 * np.tanh(1.487 * x) - r * np.tanh(0.2223 * x)
    assert_allclose(multipliers, np.where(points["kind"] == "period_doubling", -1, 1), atol=0.1)
    orbits = diagram.cycles_at(13.0)
    assert orbits["period"].values[orbits["stable"].values].tolist() == [4]


def test_a_cycle_that_lingers_is_listed_once():
    """Lorenz's model of 1984. The period is from shooting."""
    text = "x' = 0.255*(6.886 - x) - y^2 - z^2; y' = x*y - y - 4*x*z + 1.347; z' = 4*x*y + x*z - z"
    table = bf.attractors(bf.parse(text).with_domain(x=(-3, 3), y=(-3, 3), z=(-3, 3)))
    assert_allclose(table["period"].values[table["kind"].values == "cycle"], [9.20429251], atol=1e-5)


def test_no_equilibrium_lies_beside_a_singular_origin():
    """With S > 0 there are two, by a root in B/S."""
    text = """B' = 1.52*B*(1 - B/(355*S)) - 43200*B^2/((1.11*S)^2 + B^2); S' = 0.095*S*(1 - S/(25440*E))
    E' = 0.92*E*(1 - E) - 0.00195*B/S; init B=1, S=1, E=1"""
    found = bf.equilibria(bf.parse(text).with_domain(B=(0, 1e7), S=(0, 3e4), E=(0, 1)))["S"].values
    assert_allclose(np.sort(found[found > 0]), [1313.15894, 25440])


@pytest.mark.filterwarnings("ignore:The atlas is incomplete. A fold curve stalled")
def test_mirrored_folds_leave_every_region():
    """A parametric resonator, whose squared amplitude solves a quadratic."""
    text = """R = u^2 + v^2; D = 1 - w^2 + 0.75*R; G = w*(0.01 + 0.3*R/4); par w=1, lam=0.03
    u' = ((D + lam/2)*v - G*u)/(2*w); v' = (-(D - lam/2)*u - G*v)/(2*w)"""
    atlas = bf.atlas(bf.parse(text).with_domain(u=(-1, 1), v=(-1, 1)), {"w": (0.95, 1.05), "lam": (1e-6, 0.06)})
    for w, lam in np.random.default_rng(1).uniform([0.95, 0], [1.05, 0.06], (100, 2)):
        roots = (np.poly1d([0.75, 1 - w**2]) ** 2 + np.poly1d([0.075 * w, 0.01 * w]) ** 2 - lam**2 / 4).roots
        assert atlas.region_at(w=w, lam=lam)["equilibria"] == 1 + 2 * np.sum(roots[np.isreal(roots)].real > 0)
    assert_allclose([atlas.points["w"], atlas.points["lam"]], [[1.00050038], [0.0201099083]], atol=1e-6)


def test_rest_without_friction_turns_unstable_at_mathieus_characteristic_values():
    model = bf.parse("y' = v; v' = -(a - 4*cos(2*t))*y; par a=1").with_domain(y=(-1, 1), v=(-1, 1)).with_period(np.pi)
    points = bf.diagram(model, {"a": (-10, 10)}).points
    edges = [mathieu_a(0, 2), *(edge(order, 2) for order in (1, 2, 3) for edge in (mathieu_b, mathieu_a))]
    assert_allclose(points["a"], edges, atol=1e-6)
    assert (points["kind"] == "period_doubling").values.tolist() == [False, True, True, False, False, True, True]


def test_a_food_chain_coexists_up_to_its_crisis():
    """McCann and Yodzis (1994) put it at K = 0.99976. By SciPy all three species persist at each of these K."""
    model = bf.parse("""eaten = 0.4*2.009*C*R/(R + 0.16129); hunted = 0.08*2.876*P*C/(C + 0.5); par K=0.9
    R' = R*(1 - R/K) - eaten; C' = eaten - 0.4*C - hunted; P' = hunted - 0.08*P; init R=0.55, C=0.35, P=0.8""")
    diagram = bf.diagram(model.with_domain(R=(0, 1.2), C=(0, 1.2), P=(0, 2)), {"K": (0.1, 1.1)})
    bands = diagram.irregular
    for K in (0.972, 0.975, 0.984, 0.988, 0.99, 0.999):
        cycles = diagram.cycles_at(K)
        assert (cycles["stable"] & (cycles["P_min"] > 0.3)).any() or ((bands["low"] <= K) & (bands["high"] >= K)).any()
    assert (np.abs(bands["high"] - 0.99976) < bands["high_error"]).sum() == 1


@pytest.mark.filterwarnings("ignore:The diagram is incomplete")
def test_there_is_no_chaos_where_the_energy_is_monotone():
    """Three bodies with friction e. The energy changes at the rate e(u² + v²)."""
    model = bf.parse("""par e=0, mu=0.01215; p = (1 - mu)/((x + mu)^2 + y^2)^1.5; q = mu/((x - 1 + mu)^2 + y^2)^1.5
    x' = u; y' = v; u' = 2*v + x - p*(x + mu) - q*(x - 1 + mu) + e*u; v' = -2*u + y - (p + q)*y + e*v""")
    model = model.with_domain(x=(-1.5, 1.5), y=(-1.5, 1.5), u=(-2, 2), v=(-2, 2))
    assert not bf.diagram(model, {"e": (-0.01, 0.01)}).irregular.sizes["interval"]


def test_a_model_of_twelve_states_is_searched_for_chaos_beside_its_rest():
    """Lorenz's chaos coexists with two stable equilibria from r = 24.06 to 24.74, and the initial values rest."""
    chain = "; ".join(f"u{k + 1}' = u{k} - u{k + 1}" for k in range(8))
    model = bf.parse(f"""x' = 10*(y - x); y' = r*x - y - x*z; z' = x*y - 8/3*z; u0' = x - u0; {chain}
    par r=24.3; init x=7.9, y=7.9, z=23.3""")
    bands = bf.diagram(model, {"r": (24.2, 24.6)}).irregular
    assert bands["kind"].values.tolist() == ["chaos"]
    assert_allclose([bands["low"], bands["high"]], [[24.2], [24.6]])
