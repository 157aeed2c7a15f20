"""Analyses of models with delays, against their characteristic equations and the method of steps."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from scipy.special import lambertw

import bifurc as bf
from bifurc import models
from tests.common import kinds, located
from tests.delays import by_steps, hopf_gain, last_cycle

pytestmark = pytest.mark.slow


def test_the_roots_in_a_table():
    model, rng = bf.parse("x' = a*x + b*delay(x, lag); par a=0, b=0, lag=1"), np.random.default_rng(3)
    for a, b, lag in zip(*rng.normal(size=(2, 20)), 10 ** rng.uniform(-3, 1, 20)):
        found = bf.equilibria(model.with_domain(x=(-1, 1)).with_params(a=a, b=b, lag=lag)).isel(point=0)
        first = a + lambertw(b * lag * np.exp(-a * lag), tol=1e-15) / lag
        assert found["eigenvalues"][0].item() == pytest.approx(first, abs=1e-9)
        assert found["stable"] == (first.real < 0)


def test_a_delay_too_long_to_resolve_warns():
    with pytest.warns(bf.BifurcWarning, match="delay is too long"):
        bf.equilibria(bf.parse("x' = -x - 2*delay(x, 1000)").with_domain(x=(-1, 1)))


def test_hutchinsons_coefficient_and_its_gradient():
    """The square of the amplitude grows as 40/(3π - 2) times r - π/2 (Hassard, Kazarinoff and Wan, 1981)."""
    diagram = bf.diagram(models.hutchinson, {"r": (1, 2)})
    growth, frequency = np.pi / 2 / (1 + np.pi**2 / 4), np.pi / 2
    assert diagram.points["lyapunov"].item() == pytest.approx(-growth / frequency * (3 * np.pi - 2) / 10, rel=1e-7)
    assert_allclose(diagram.sensitivity()["r"].sel(by=["tau", "K"]), [[-np.pi / 2, 0]], atol=1e-8)
    assert diagram.plot_orbits().lines[-1].get_xdata()[-1] == pytest.approx(diagram.cycles_at(2)["period"].item())


@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_gradient_of_a_hopf_point_in_any_units(unit):
    """There k = 1 + ω², with 2 arctan ω + ω (lag + 1/2) = π."""
    model = bf.parse(f"x' = -x - k*tanh(delay(y, lag)/{unit}); y' = {unit}*tanh(delay(x, 0.5)) - y; par k=2, lag=1")
    diagram = bf.diagram(model.with_domain(x=(-6, 6), y=(-2 * unit, 2 * unit)), {"k": (1, 4)}, cycles=False)
    k = 1 + fsolve(lambda w: 2 * np.arctan(w) + 1.5 * w - np.pi, 1.0).item() ** 2
    assert diagram.points["k"].item() == pytest.approx(k, rel=1e-7)
    assert diagram.sensitivity()["k"].item() == pytest.approx(-2 * (k - 1) / (2 / k + 1.5), rel=1e-7)


def test_a_fixed_time_of_immunity_warns_and_its_remedy_works():
    text = "S' = m*(1 - S) - 3*S*I + exp(-m*lag)*delay(I, lag); I' = 3*S*I - (1 + m)*I; par m=0, lag=5"
    sirs, m = bf.parse(text).with_domain(S=(0, 1), I=(0, 1)), 0.01
    with pytest.warns(bf.BifurcWarning, match="add slow births and deaths"):
        bf.diagram(sirs, {"lag": (1, 10)}, cycles=False)

    def characteristic(guess):
        lag, root = guess[0], 1j * guess[1]
        force = m * (2 - m) / (1 + m - np.exp(-m * lag))
        value = (root + m + force) * root + force * (1 + m - np.exp(-(m + root) * lag))
        return value.real, value.imag

    points = bf.diagram(sirs.with_params(m=m), {"lag": (1, 10)}, cycles=False).points
    assert_allclose([points["lag"].item(), points["frequency"].item()], fsolve(characteristic, [6, 0.7]), rtol=1e-7)


def test_stability_that_switches_many_times():
    """Roots cross at the two frequencies at which |1 - ω² + 0.05 i ω| = 0.12."""
    model = bf.parse("x' = y; y' = -0.05*y - x - 0.12*delay(x, lag) - x^3; par lag=1")
    diagram = bf.diagram(model.with_domain(x=(-3, 3), y=(-3, 3)), {"lag": (0, 30)}, cycles=False)
    frequencies = np.sqrt(np.roots([1, 0.05**2 - 2, 1 - 0.12**2]))[:, None]
    angles = -np.angle(frequencies**2 - 1 - 0.05j * frequencies) % (2 * np.pi) + 2 * np.pi * np.arange(6)
    lost, regained = angles / frequencies
    wanted = np.sort(np.append(lost, regained))
    assert_allclose(located(diagram, "hopf", "lag"), wanted[wanted < 30], rtol=1e-9)
    for lag in np.arange(0.25, 30, 0.5):
        assert diagram.at(lag)["stable"].item() == (np.sum(lost < lag) == np.sum(regained < lag))


CYCLES = {
    "blowflies": (
        models.nicholson,
        {"P": (1, 9)},
        8,
        (lambda N, parents: 8 * parents * np.exp(-parents / 600) - 0.175 * N, [15], 1000, 900),
    ),
    "predators that breed late": (
        bf.parse("x' = x*(1 - x/K) - x*y/(1 + x); y' = 2*delay(x*y/(1 + x), 0.5) - y; par K=2").with_domain(
            x=(0, 10), y=(0, 20)
        ),
        {"K": (0.5, 4)},
        3.5,
        (
            lambda u, v: (u[0] * (1 - u[0] / 3.5 - u[1] / (1 + u[0])), 2 * v[0] * v[1] / (1 + v[0]) - u[1]),
            [0.5],
            (2, 1),
            300,
        ),
    ),
    "a feedback with a kink": (
        bf.parse("x' = b*min(1, 2/(1 + delay(x, 3)^4)) - x; par b=1").with_domain(x=(0, 6)),
        {"b": (2, 4)},
        3,
        (lambda x, before: 3 * np.minimum(1, 2 / (1 + before**4)) - x, [3], 0.5, 150),
    ),
}


@pytest.mark.parametrize("name", CYCLES)
def test_cycles_against_the_method_of_steps(name):
    model, window, value, (rates, lags, start, end) = CYCLES[name]
    (cycle,) = bf.to_frame(bf.diagram(model, window).cycles_at(value)).query("stable").to_dict("records")
    exact = last_cycle(by_steps(rates, lags, lambda t: start, end), end, 1.2 * cycle["period"])
    state = model.states[0]
    assert_allclose([cycle["period"], cycle[f"{state}_min"], cycle[f"{state}_max"]], exact, rtol=2e-5)


def test_the_multiplier_is_the_rate_at_which_a_run_closes_in():
    cycle = bf.diagram(models.hutchinson, {"r": (1, 2)}).cycles_at(1.7).isel(point=0)
    run = by_steps(lambda x, before: 1.7 * x * (1 - before), [1], lambda t: 0.4, 120, 1e-13)
    period = cycle["period"].item()
    gaps = np.diff([last_cycle(run, 70 + k * period, 5)[0] for k in range(3)])
    assert_allclose(cycle["multipliers"][:2], [1, gaps[1] / gaps[0]], rtol=2e-3)


def test_a_fold_of_cycles_and_its_hysteresis():
    model = bf.parse("u = delay(x, 1); x' = -a*u - u^3 + 0.3*u^5 - 0.1*x^5; par a=1").with_domain(x=(-3, 3))
    diagram = bf.diagram(model, {"a": (0.2, 2)})
    observable = bf.to_frame(diagram.points).query("observable")
    assert list(observable["kind"]) == ["cycle_fold", "hopf"] and observable["criticality"].iloc[1] == "subcritical"
    fold = observable["a"].iloc[0]
    assert diagram.hysteresis().tipping["lands_on"].values.tolist() == ["equilibrium", "cycle"]

    def swing(a):
        run = by_steps(lambda x, u: -a * u - u**3 + 0.3 * u**5 - 0.1 * x**5, [1], lambda t: 1.3, 300, 1e-8)
        return max(run(t)[0] for t in np.linspace(290, 300, 99))

    assert swing(fold - 0.002) < 0.01 and swing(fold + 0.002) > 1


@pytest.mark.parametrize("lag", [1e-9, 0.2])
def test_stable_cycles_end_in_a_homoclinic_loop(lag):
    """They stay stable, since the saddle draws in faster than it drives out."""
    model = bf.parse(f"x' = y; y' = m*y - 1 + delay(x, {lag})^2 - x*y; par m=0").with_domain(x=(-4, 4), y=(-6, 6))
    diagram = bf.diagram(model, {"m": (-2, 1)})
    assert kinds(diagram) == ["hopf", "homoclinic"] and diagram.points["observable"].all()
    assert np.abs(diagram.cycles["multipliers"][1:, 1]).max() < 1
    loop = diagram.points["m"][1].item()
    if lag < 1e-3:
        plain = bf.parse("x' = y; y' = m*y - 1 + x^2 - x*y; par m=0").with_domain(x=(-4, 4), y=(-6, 6))
        assert located(bf.diagram(plain, {"m": (-2, 1)}), "homoclinic", "m") == pytest.approx([loop], abs=1e-5)
    else:
        stays = by_steps(
            lambda u, v: (u[1], (loop - 1e-4) * u[1] - 1 + v[0] ** 2 - u[0] * u[1]), [lag], lambda t: (0, 0), 200
        )
        assert 0.98 < max(stays(t)[0] for t in np.linspace(150, 200, 999)) < 1


def test_unstable_cycles_end_in_two_homoclinic_loops():
    """In Suarez and Schopf's El Niño, their multiplier grows with the period at the sum of the saddle's roots."""
    model = bf.parse("T' = T - T^3 - a*delay(T, 4); par a=0.5").with_domain(T=(-3, 3))
    diagram = bf.diagram(model, {"a": (0.3, 0.9)})
    loops = located(diagram, "homoclinic", "a")
    assert "unclassified" not in kinds(diagram) and len(loops) >= 2 and np.ptp(loops) < 1e-4
    cycles = diagram.cycles.isel(point=(diagram.cycles["period"] > 40) & (diagram.cycles["branch"] == 0))
    rate = sum(1 + lambertw(-4 * loops[0] * np.exp(-4), k).real / 4 for k in (0, -1))
    assert np.polyfit(cycles["period"], np.log(abs(cycles["multipliers"][:, 1])), 1)[0] == pytest.approx(rate, rel=0.05)


def test_a_doubled_cycle_between_two_doublings():
    model = bf.parse("x' = p*delay(x, 3)^2*exp(-delay(x, 3)) - x; par p=4").with_domain(x=(0, 30))
    diagram = bf.diagram(model, {"p": (5, 30)})
    doublings = bf.to_frame(diagram.points).query("kind == 'period_doubling'")
    assert doublings["criticality"].tolist() == ["supercritical"] * 2
    for p in (*(doublings["p"] - 0.6), *(doublings["p"] + 0.6)):
        run = by_steps(lambda x, u, p=p: p * u**2 * np.exp(-u) - x, [3], lambda t: 3.0, 2400, 1e-8)
        (period,) = bf.to_frame(diagram.cycles_at(p)).query("stable")["period"]
        assert run(2380 + period) == pytest.approx(run(2380), abs=0.01)
        assert abs(run(2380 + period / 2) - run(2380)) > 0.02


def test_a_ring_of_patches_has_double_hopf_points():
    @bf.ode(u=bf.State(0, 5, size=3, init=[0.5, 0.6, 0.7]))
    def ring(u, *, r=1.0):
        return r * u * (1 - bf.delay(u, 1)) + 0.1 * (jnp.roll(u, 1) + jnp.roll(u, -1) - 2 * u)

    points = bf.diagram(ring, {"r": (1, 2.2)}, cycles=False).points
    assert_allclose(points["r"][points["u"][:, 0] > 0.5], [np.pi / 2, -hopf_gain(0.3, 1, 0)], rtol=1e-7)


def test_the_exponents_of_mackey_and_glass():
    """Those that are published for a delay of 17 are about 0.005, 0 and -0.04."""
    model = bf.parse("x' = 0.2*delay(x, 17)/(1 + delay(x, 17)^10) - 0.1*x").with_domain(x=(0, 2))
    found = bf.attractors(model, starts=32)
    assert found["kind"].values.tolist() == ["chaos"]
    assert_allclose(found["exponents"][0, :3], [0.005, 0, -0.04], atol=2e-3)


def test_a_saved_diagram_keeps_its_delays(tmp_path):
    text = "x' = r*x*(1 - delay(x, {})); par r=1; aux product=x*delay(x, 1)"
    bf.diagram(bf.parse(text.format(1)).with_domain(x=(0, 12)), {"r": (1, 2.5)}).save(tmp_path / "d.nc")
    # Neither ln x nor x changes over a period, which gives the two means.
    assert_allclose(bf.load(tmp_path / "d.nc").cycles_at(2)[["x_mean", "product_mean"]].to_dataarray(), 1, rtol=1e-6)
    with pytest.raises(ValueError, match="other equations"):
        bf.load(tmp_path / "d.nc", bf.parse(text.format(1.1)))


def test_an_atlas_with_a_bogdanov_takens_point():
    model = bf.parse("x' = p + b*delay(x, 1) + x^2; par p=0, b=0").with_domain(x=(-3, 3))
    atlas = bf.atlas(model, {"p": (-2, 2), "b": (-3, 1)})
    assert_allclose([located(atlas, "bogdanov_takens", name) for name in "pb"], [[1 / 4], [-1]], atol=1e-7)
    hopf = atlas.curves.isel(point=atlas.curves["kind"] == "hopf")
    root = 1j * hopf["frequency"].values
    assert_allclose(root, 2 * hopf["x"] + hopf["b"] * np.exp(-root), atol=1e-7)


def test_a_scan_and_thresholds_of_hopf_points():
    rates = np.linspace(0.5, 1.9, 50)
    scan = bf.scan(models.hutchinson, {"tau": (0, 4)}, {"r": rates}).sel(kind="hopf")
    assert_allclose(scan["tau"][:, 0], np.pi / 2 / rates, rtol=1e-9)
    assert (scan["criticality"][:, 0] == "supercritical").all()
    first = bf.thresholds(models.hutchinson, {"tau": (0, 3)}, {"r": [0.3, 2.0]})["tau"][:, 0]
    assert_allclose(first, [np.nan, np.pi / 4], rtol=1e-9)


def test_a_scan_says_if_it_leaves_hopf_points_out():
    with pytest.warns(bf.BifurcWarning, match="status 9"):
        scan = bf.scan(models.nicholson, {"P": (0, 10)}, {"tau": [5.0, 15.0]}).sel(kind="hopf")
    assert scan["status"].values.tolist() == [0, 9]
    wanted = [0.175 * np.exp(1 - hopf_gain(0.175, lag, 0) / 0.175) for lag in (5, 15)]
    assert_allclose(scan["P"].values[scan["observable"].values], wanted, rtol=1e-8)
