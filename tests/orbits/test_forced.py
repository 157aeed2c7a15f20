"""Forced models against closed forms, SciPy's integration and their own autonomous form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import i0e

import bifurc as bf
from bifurc import models
from bifurc.cli.main import main
from tests.common import kinds, located

pytestmark = pytest.mark.slow
DUFFING = "x' = y\ny' = -0.1*y - x - 0.25*x^3 + 0.3*cos(omega*t)\npar omega=1\n"
PREDATORS = """x' = 2*pi*(x*(1 - x) - 2*x*y/(b*(1 + 0.3*{0}) + x))
y' = 2*pi*(2*x*y/(b*(1 + 0.3*{0}) + x) - y)
par b=0.5
"""


def run(rates, start, times):
    return solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-11, atol=1e-12).y


def test_a_clock_gives_the_same_points():
    window, domain = {"b": (0.36, 0.42)}, {"x": (0, 1.2), "y": (0, 1)}
    clock = "c' = 5*c*(1 - c^2 - s^2) - 2*pi*s\ns' = 5*s*(1 - c^2 - s^2) + 2*pi*c\ninit x=0.4, y=0.3, c=1\n"
    autonomous = bf.parse(PREDATORS.format("s") + clock).with_domain(**domain, c=(-1.1, 1.1), s=(-1.1, 1.1))
    theirs = bf.diagram(autonomous, window).points
    theirs = theirs.isel(point=theirs["observable"])
    ours = bf.diagram(bf.parse(PREDATORS.format("sin(2*pi*t)")).with_domain(**domain), window)
    assert kinds(ours) == theirs["kind"].values.tolist() == ["period_doubling", "period_doubling", "cycle_fold"]
    assert ours.points["criticality"].values.tolist() == theirs["criticality"].values.tolist()
    assert_allclose(ours.points[["b", "period"]].to_array(), theirs[["b", "period"]].to_array(), rtol=1e-7)


def test_a_closed_season_of_any_length():
    """1/x obeys a linear equation in each season."""
    diagram = bf.diagram(models.closed_season)
    assert diagram.points["invader"].item() == "x" and diagram.points["observable"].item()
    assert diagram.at(0.3)["stable"].item() and diagram.at(0.3)["eigenvalues"].item() == pytest.approx(1 - 3 * 0.7)
    for closed in (0.7, 0.9, 0.9999):
        recovery, loss = np.exp(-closed), np.exp(2 * (1 - closed))
        least = (1 - recovery * loss) / ((1 - recovery) * loss + (loss - 1) / 2)
        cycle = diagram.cycles_at(closed).isel(point=0)
        assert_allclose([cycle["x"][0], cycle["x_min"]], least, rtol=1e-7)
        assert cycle["x_max"] == pytest.approx(1 / (1 + (1 / least - 1) * recovery), rel=1e-7)
        assert cycle["time"][0] == 0 and np.abs(cycle["time"] - closed).min() < 1e-9
    found = bf.attractors(models.closed_season.with_params(closed=0.5), starts=16)
    assert found["kind"].item() == "equilibrium" and found["lyapunov"].item() == pytest.approx(-0.5)


def test_a_pulse_of_nine_hours():
    model = bf.parse("x' = x*(1 - x) - E*x*heav(0.001 - mod(t - 0.37, 1)); par E=1500").with_domain(x=(0, 2))
    assert located(bf.diagram(model, {"E": (0, 2000)}), "cycle_branch_point", "E") == pytest.approx([1000], rel=1e-8)
    assert bf.attractors(model, starts=16)["x_max"].item() == 0


def test_a_stock_that_collapses_where_the_model_is_undefined():
    model = bf.parse("x' = sqrt(x)*(1 - x) - h*(1 + 0.5*sin(2*pi*t)); par h=0.1").with_domain(x=(0, 2))
    diagram = bf.diagram(model, {"h": (0.1, 0.6)})
    assert 0.38 < located(diagram, "cycle_fold", "h").item() < 2 / 27**0.5  # which an even catch would reach
    assert diagram.notes["reason"].values.tolist() == ["no attractor"] and "leave the domain" in str(diagram)


def test_a_smooth_pulse():
    model = bf.parse("x' = x*(1 - x) - E*x*exp(k*(cos(2*pi*(t - 0.37)) - 1)); par E=1, k=200").with_domain(x=(0, 3))
    diagram = bf.diagram(model, {"E": (0, 60)})
    assert diagram.points["E"].item() == pytest.approx(1 / i0e(200), rel=1e-7)
    assert_allclose(diagram.branches["eigenvalues"][:, 0], 1 - i0e(200) * diagram.branches["E"], atol=1e-5)
    assert diagram.at(50)["eigenvalues"].item() == pytest.approx(1 - 50 * i0e(200), abs=1e-6)
    with pytest.warns(bf.BifurcWarning, match="changes abruptly at about 0.36"):
        bf.orbit_diagram(model.with_params(k=1e5), {"E": (0, 1)}, values=2, steps=100, keep=2)


def test_deep_troughs_keep_their_digits():
    model = bf.parse("x' = x*(1 + A*cos(2*pi*t) - x); par A=100").with_domain(x=(0, 200))
    cycle = bf.diagram(model, {"A": (50, 150)}).cycles_at(120).isel(point=0)

    def exact(t):
        def growth(s):
            return s + 120 / (2 * np.pi) * (np.sin(2 * np.pi * t) - np.sin(2 * np.pi * (t - s)))

        return (1 - np.exp(-1)) / quad(lambda s: np.exp(-growth(s)), 0, 1, epsabs=0, epsrel=1e-11)[0]

    assert cycle["x_min"] < 1e-14
    assert_allclose(cycle["x"][::8], [exact(t) for t in cycle["time"].values[::8]], rtol=1e-6)


def test_the_exposed_and_the_infectious_keep_theirs():
    def rates(t, z):
        S, E, I = np.exp(z)
        contact = 1575 * (1 + 0.22 * np.cos(2 * np.pi * t))
        return 0.02 / S - 0.02 - contact * I, contact * S * I / E - 0.02 - 1 / 0.0279, E / I / 0.0279 - 100.02

    start = (0.0659205, 0.0131528, 0.0043552)
    diagram = bf.diagram(models.measles, {"eps": (0.22, 0.225)}, start=dict(zip("SEI", start)))
    cycle = diagram.cycles_at(0.22).isel(point=0)
    times, rows = np.unique(cycle["time"], return_index=True)
    assert cycle["multiple"] == 5 and cycle["I_min"] < 1e-11
    assert_allclose(cycle["I"][rows], np.exp(run(rates, np.log([cycle[s][0] for s in "SEI"]), times)[2]), rtol=1e-4)


def test_a_threshold_that_repels_too_fast_to_shoot_at():
    """Its multiplier is about e^128. Run backwards, it attracts."""
    model = bf.parse("x' = 0.5*x*(x/(A*(1 + 0.3*sin(2*pi*t/365))) - 1)*(1 - x); par A=0.2").with_domain(x=(0, 2))
    diagram = bf.diagram(model, {"A": (0.1, 0.6)})
    assert sorted(diagram.at(0.3)["x"].values.round(9)) == [0, 1] and diagram.at(0.3)["stable"].all()
    end = run(lambda t, x: -0.5 * x * (x / (0.3 * (1 - 0.3 * np.sin(2 * np.pi * t / 365))) - 1) * (1 - x), [0.3], [365])
    cycle = diagram.cycles_at(0.3).isel(point=0)
    assert not cycle["stable"] and cycle["x"][0] == pytest.approx(end.item(), rel=1e-6)


def test_a_constant_solution_doubles():
    model = bf.parse("x' = y; y' = -0.1*y - (a + 0.5*cos(t))*x - x^3; par a=0.3").with_domain(x=(-3, 3), y=(-3, 3))
    diagram = bf.diagram(model, {"a": (0.2, 0.7)})

    def flip(a):
        ends = [run(lambda t, z: [z[1], -0.1 * z[1] - (a + 0.5 * np.cos(t)) * z[0]], z, [2 * np.pi]) for z in np.eye(2)]
        return np.linalg.det(np.hstack(ends) + np.eye(2))

    assert located(diagram, "period_doubling", "a") == pytest.approx([brentq(flip, 0.3, 0.6)], abs=1e-8)
    assert diagram.points["observable"].item() and diagram.cycles_at(0.3)["multiple"].item() == 2  # not twice
    only_constant = bf.diagram(model, {"a": (0.2, 0.7)}, cycles=False)
    assert kinds(only_constant) == ["period_doubling"] and not only_constant.cycles.sizes["point"]


def test_an_isola_with_a_conserved_total():
    text = """c = b*(1 + 0.5*sin(2*pi*t))*S*I; S' = 0.5*R - c; I' = c - 20*I; R' = 20*I - 0.5*R
    par b=30; init S=0.9, I=0.1, R=0"""
    diagram = bf.diagram(bf.parse(text).with_domain(S=(0, 1), I=(0, 1), R=(0, 1)), {"b": (10, 50)})
    assert located(diagram, "cycle_branch_point", "b") == pytest.approx([20], abs=1e-7)
    cycles = diagram.cycles_at(34)
    assert sorted(zip(cycles["multiple"].values, cycles["stable"].values)) == [
        (1, False),
        (2, True),
        (3, False),
        (3, True),
    ]
    assert "closed" in diagram.cycles["end"][diagram.cycles["multiple"] == 3]

    def rates(t, z):
        contact = 34 * (1 + 0.5 * np.sin(2 * np.pi * t))
        return 0.5 * (1 - z[0] - np.exp(z[1])) - contact * z[0] * np.exp(z[1]), contact * z[0] - 20

    for S, I, period in zip(cycles["S"].values[:, 0], cycles["I"].values[:, 0], cycles["period"].values):
        assert_allclose(run(rates, [S, np.log(I)], [period])[:, 0], [S, np.log(I)], atol=1e-5)


def test_tori_beside_entrainment():
    model = bf.parse("x' = y; y' = 0.3*(1 - x^2)*y - x + 0.3*cos(w*t); par w=1")
    diagram = bf.diagram(model, {"w": (0.95, 1.3)})
    assert diagram.irregular["kind"].values.tolist() == ["torus"] and diagram.irregular["high"].item() == 1.3
    assert diagram.irregular["low"].item() == pytest.approx(located(diagram, "cycle_fold", "w").max(), abs=1e-3)


def test_chaos():
    """Ueda's attractor, whose exponents add up to the damping."""
    model = bf.parse("x' = y; y' = -0.05*y - x^3 + 7.5*cos(t)").with_domain(x=(-5, 5), y=(-10, 10))
    found = bf.attractors(model, starts=200)
    assert found["kind"].item() == "chaos" and found["lyapunov"].item() == pytest.approx(0.1, abs=0.015)
    assert found["exponents"].sum() == pytest.approx(-0.05, abs=0.01)


@pytest.fixture(scope="module")
def duffing():
    model = bf.parse(DUFFING).with_domain(x=(-4, 4), y=(-5, 5)).with_period("2*pi/omega")
    return model, bf.diagram(model, {"omega": (0.7, 2)})


def test_the_two_responses_of_a_resonance(duffing):
    model, diagram = duffing
    tipping = diagram.hysteresis().tipping
    assert_allclose(tipping["omega"], [1.209029218, 1.379781874], atol=1e-8)
    assert (tipping["x_to"] > tipping["x"]).values.tolist() == [True, False]
    found = bf.attractors(model.with_params(omega=1.3), starts=400).sortby("x_max")
    assert_allclose(found["x_max"], [0.4518069772, 2.038633872], rtol=1e-6)
    assert_allclose(found["period"], 2 * np.pi / 1.3, rtol=1e-14)
    basins = diagram.basins([1.3], starts=400).isel(omega=0).sortby("x_max")
    assert_allclose(basins["share"], found["share"], atol=0.08)
    assert_allclose(basins["recovery_rate"], 0.05, rtol=1e-3)  # half the damping, for a complex pair

    def rates(t, z):
        return z[1], -0.1 * z[1] - z[0] - 0.25 * z[0] ** 3 + 0.3 * np.cos(1.3 * t)

    orbits = bf.orbit_diagram(model, {"omega": (1.3, 2)}, {"x": 1, "y": 2}, values=2, keep=20)
    assert_allclose(orbits["x"][0], run(rates, [1, 2], [120 * 2 * np.pi / 1.3])[0, 0], atol=1e-4)


def test_files_and_plots(duffing, tmp_path):
    model, diagram = duffing
    diagram.save(tmp_path / "d.nc")
    for given in (None, model):
        assert_allclose(bf.load(tmp_path / "d.nc", given).cycles_at(1.7)["x_max"], [0.158493632], rtol=1e-6)
    with pytest.raises(ValueError, match="other equations"):
        bf.load(tmp_path / "d.nc", bf.parse(DUFFING.replace("cos", "sin")))
    assert "T" in [text.get_text() for text in diagram.plot().texts]
    ax = diagram.plot_cycles_at(1.3)
    assert len(ax.lines) == 3 and ax.get_xlim() == pytest.approx((0, 2 * np.pi / 1.3))
    with pytest.raises(ValueError, match="no such cycle"):
        diagram.plot_cycles_at(1.3, branch=7)


def test_the_command(capsys):
    line = ["diagram", "x' = 5*x*(1 - x) - h*(1 + sin(2*pi*t))", "--vary", "h=0.1:1.5", "--domain", "x=-0.5:1.5"]
    assert main([*line, "--period", "1"]) == 0 and "1.16487364" in capsys.readouterr().out
    assert main([*line, "--period", "0.7"]) != 0 and "do not have the period 0.7" in capsys.readouterr().err
