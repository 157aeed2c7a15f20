"""Orbits with jumps or turns of an angle, against closed forms and SciPy's integration."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import bifurc as bf
from bifurc import models
from tests.common import kinds, located

pytestmark = pytest.mark.slow
QUOTA = "x' = r*x*(1 - x)\nglobal 1 sin(2*pi*t) {x=x - H}\npar H=0.2, r=1\naux square=x^2"


def pendulum():
    angle = bf.State(-np.pi, np.pi, angle=True)
    return bf.ode(x=angle, v=(-5, 5))(lambda x, v, *, I=0.8: (v, I - v / 2 - jnp.sin(x)))


def test_a_pulsed_harvest():
    """Over a period the mean of 1 - x makes up for the harvest, and that is also the rate of return."""
    found, growth = bf.attractors(models.pulsed_harvest, starts=32), 1 + np.log(0.7)
    assert_allclose([found["x_mean"][0], -found["lyapunov"][0]], growth, rtol=1e-6)
    assert found["x_min"].item() == pytest.approx((0.7 * np.e - 1) / (np.e - 1), rel=1e-7)


def test_an_invader_that_grows_by_many_decades():
    model = models.pulse_vaccination.with_params(beta=400, gamma=100)
    diagram = bf.diagram(model, {"p": (0.1, 0.2)}, start={"S": 0.6, "I": 0})
    cycle = diagram.cycles_at(0.1)
    assert_allclose(diagram.cycles["multipliers"][0], cycle["multipliers"][0], rtol=1e-5)
    mean = 1 - 0.1 * np.expm1(0.2) / (0.2 * (0.1 + np.expm1(0.2)))
    clear = cycle.isel(point=int(np.argmin(cycle["I_max"].values)))
    assert_allclose(np.log(np.abs(clear["multipliers"])), [2 * (400 * mean - 100.1), np.log(0.9) - 0.2], rtol=1e-6)


def test_the_multiplier_of_a_spray_at_a_threshold():
    model = bf.parse("x' = x*(1 - x/5) - x*y; y' = y*(x/2 - 1); par ET=1.5; init x=1, y=0.5").with_domain(
        x=(0, 5), y=(0, 5)
    )
    sprayed = model.with_jump({"x": lambda x: x / 2, "y": lambda y: y + 0.1}, when=lambda x, ET: x - ET)
    diagram = bf.diagram(sprayed, {"ET": (1, 3.5)})
    assert located(diagram, "boundary_equilibrium", "ET") == pytest.approx([2], abs=1e-8)

    def next_time(y):
        def threshold(_, z):
            return z[0] - 2.2

        def rates(_, z):
            return z[0] * (1 - z[0] / 5 - z[1]), z[1] * (z[0] / 2 - 1)

        threshold.terminal = True
        run = solve_ivp(rates, (0, 50), [1.1, y], "DOP853", events=threshold, rtol=1e-12, atol=1e-13)
        return np.array([run.y[1, -1] + 0.1, run.t[-1]])

    cycle = diagram.cycles_at(2.2).isel(point=0)
    y = cycle["y_max"].item()
    assert_allclose(next_time(y), [y, cycle["period"]], rtol=1e-6)
    assert_allclose(cycle["multipliers"], [1, (next_time(y + 1e-5) - next_time(y - 1e-5))[0] / 2e-5], rtol=1e-5)


def test_a_driven_spring_grazes_its_wall():
    spring = "x' = v\nv' = -x - 0.4*v + F*cos(1.5*t)\nglobal 1 x - 1 {v=-0.8*v}\npar F=1\ninit x=0, v=0"
    diagram = bf.diagram(bf.parse(spring).with_domain(x=(-6, 1), v=(-8, 8)), {"F": (0.8, 2.5)})
    assert kinds(diagram) == ["cycle_fold", "grazing"] and diagram.points["on_cycle"].all()
    assert diagram.points["F"][1] == pytest.approx(np.hypot(1.25, 0.6), abs=1e-5)
    assert diagram.hysteresis().tipping["lands_on"].values.tolist() == ["cycle", "cycle"]


def test_basins_of_a_quota_and_its_file(tmp_path):
    """After a catch H the stock is a root of x² - (1 - H) x + H/(e - 1), and the lower one is the threshold."""
    bf.diagram(bf.parse(QUOTA).with_domain(x=(0, 1.5)), {"H": (0.05, 0.3)}).save(tmp_path / "quota.nc")
    diagram, roots = bf.load(tmp_path / "quota.nc"), np.sort(np.roots([1, -0.8, 0.2 / (np.e - 1)]))
    assert_allclose(np.sort(diagram.cycles_at(0.2)["x_min"]), roots, rtol=1e-7)
    assert diagram.basins([0.2], starts=400)["share"].values[0, 0] == pytest.approx(1 - roots[0] / 1.5, abs=0.01)


def test_an_atlas_of_a_quota(tmp_path):
    model = bf.parse(QUOTA).with_domain(x=(0, 1.5))
    bf.atlas(model, {"r": (0.5, 3), "H": (0.05, 0.7)}).save(tmp_path / "atlas.nc")
    atlas = bf.load(tmp_path / "atlas.nc", model=model)
    assert_allclose(atlas.curves["H"], np.tanh(atlas.curves["r"] / 4), atol=1e-7)
    assert atlas.at(r=2)["H"].item() == pytest.approx(np.tanh(1 / 2), abs=1e-7) and atlas.plot()
    assert [int(atlas.region_at(r=2, H=H)["stable_cycles"]) for H in (0.4, 0.5)] == [1, 0]


def test_an_atlas_of_birth_pulses():
    """From pulse to pulse it is the map x -> exp(-m) x (1 + b exp(-x))."""
    model = bf.parse("x' = -m*x\nglobal 1 sin(2*pi*t) {x=x + b*x*exp(-x)}\npar m=2, b=30").with_domain(x=(0, 100))
    atlas = bf.atlas(model, {"m": (1, 3), "b": (1, 110)})
    m, b, kind = (atlas.curves[name].values for name in ("m", "b", "kind"))
    assert set(kind) == {"cycle_branch_point", "period_doubling"}
    assert_allclose(b, np.expm1(m) * np.where(kind == "period_doubling", np.exp(-2 / np.expm1(-m)), 1), rtol=1e-6)
    assert sorted(atlas.regions["label"].values) == ["none", "period 1T", "period 2T"]


def test_the_cusp_of_a_pulsed_switch():
    """The gain's slope has its peak 9/(8√3) at x = 1/√3, where it must just make up for the decay."""
    model = bf.parse("x' = -x\nglobal 1 sin(2*pi*t) {x=x + a + b*x^2/(1 + x^2)}\npar a=0.1, b=3")
    cusp = bf.atlas(model.with_domain(x=(0, 12)), {"a": (0.02, 1), "b": (2, 5)}).points
    b = (np.e - 1) * 8 * 3**0.5 / 9
    assert_allclose([cusp["a"].item(), cusp["b"].item()], [(np.e - 1) / 3**0.5 - b / 4, b], atol=1e-5)


def test_a_pendulum_rests_or_turns():
    found = bf.attractors(pendulum().with_params(I=-0.8), starts=200).sortby("kind")
    assert found["kind"].values.tolist() == ["cycle", "equilibrium"]
    assert_allclose([found["x_min"], found["x_max"]], [[-np.pi, -np.arcsin(0.8)], [np.pi, -np.arcsin(0.8)]], atol=1e-8)
    assert found["period"][0] == pytest.approx(4.269961361) == -2 * np.pi / found["v_mean"][0].item()
    diagram = bf.diagram(pendulum(), {"I": (-1.4, -0.1)})
    assert (diagram.cycles["x_winding"] == -1).all()
    assert diagram.hysteresis().tipping["lands_on"].values.tolist() == ["cycle", "equilibrium"]


@pytest.mark.parametrize("wrapped", ["{}", "mod({}, 1)"])
def test_the_locked_ranges_of_a_circle_map(wrapped):
    step = wrapped.format("x + w - 0.9*sin(2*pi*x)/(2*pi)")
    diagram = bf.diagram(bf.parse(f"x(t+1) = {step}\npar w=0.5\n@ fold=x, tor_per=1"), {"w": (0.45, 0.68)})

    def lag(x, w, period, winding):
        start = x
        for _ in range(period):
            x = x + w - 0.9 * np.sin(2 * np.pi * x) / (2 * np.pi)
        return x - start - winding

    grid = np.linspace(0, 1, 2001)
    for period, winding in ((2, 1), (3, 2), (5, 3)):
        edges = diagram.points["w"].values[diagram.points["period"] == period]
        assert len(edges) == 2
        for w, sign in zip(edges, (-1, 1)):
            near = grid[np.argmin(sign * lag(grid, w, period, winding))]
            least = minimize_scalar(
                lambda x, *given: given[0] * lag(x, *given[1:]),
                (near - 1e-3, near + 1e-3),
                args=(sign, w, period, winding),
            )
            assert abs(least.fun) < 1e-8
        cycles = diagram.cycles_at(edges.mean())
        assert cycles["x_winding"].values.tolist() == [winding] * 2 and cycles["stable"].sum() == 1
    iterates = bf.orbit_diagram(diagram.model, {"w": (0.49, 0.5)}, values=2, keep=2)["x"]
    assert_allclose(np.sort(iterates[0]), np.sort(diagram.cycles_at(0.49).sortby("stable")["x"][1, :2]), atol=1e-8)
