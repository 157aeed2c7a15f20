"""What each study's figure shows, read from its lines and compared with algebra or with SciPy's integration."""

import importlib
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

from studies import NAMES
from tests.common import ROOT, budworm_folds, lake_hopf_loads
from tests.delays import by_steps, hopf_gain


def lines(ax, label):
    """The points of each line whose label starts so."""
    found = [line.get_xydata() for line in ax.lines if line.get_label().startswith(label)]
    assert found, f"{ax.get_title()!r} has no {label!r}"
    return found


def drawn(ax, label):
    points = np.vstack(lines(ax, label))
    return points[np.isfinite(points).all(axis=1)].T


def assert_marks(ax, atol=1e-7, **wanted):
    """All marked bifurcations of a panel, by their codes and their places along the horizontal axis."""
    marks = [(line.get_label().split("  ")[0], line.get_xdata()) for line in ax.lines if "  " in line.get_label()]
    assert {code for code, _ in marks} == set(wanted), ax.get_title()
    for code, places in wanted.items():
        found = np.sort(np.concatenate([x for own, x in marks if own == code]))
        assert_allclose(found, np.atleast_1d(places), atol=atol, err_msg=ax.get_title())


def longest(ax):
    return max((line.get_xydata() for line in ax.lines), key=len).T


def texts(ax):
    return {text.get_text() for text in ax.texts}


def integrated(rates, span, start):
    return solve_ivp(rates, span, start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def slopes(function, u):
    return np.array([(function(u + step) - function(u - step)) / 2e-5 for step in 1e-5 * np.eye(len(u))]).T


def normal_forms(axes):
    for ax, code in zip(axes, ("F", "TC", "PF")):
        assert_marks(ax, **{code: 0})
    b, x = drawn(axes[0], "stable")
    assert_allclose(x, np.sqrt(np.abs(b)), atol=1e-6)


def discrete_logistic(axes):
    assert_marks(axes[0], PD=[2, 6**0.5, 2.54409035955192, 2.56440726609543])
    r, exponent = longest(axes[2])
    assert exponent[-1] == pytest.approx(np.log(2), abs=0.01) and (exponent[r < 2.56] < 1e-3).all()


def lags(axes):
    assert_marks(axes[0], H=np.pi / 2)
    assert_allclose(np.prod(drawn(axes[2], "Hopf"), axis=0), np.pi / 2, rtol=1e-8)
    assert_allclose(drawn(axes[3], "H  ")[0], 0.175 * np.exp(1 - hopf_gain(0.175, 15, 0) / 0.175))
    exact = by_steps(lambda N, parents: 8 * parents * np.exp(-parents / 600) - 0.175 * N, [15], lambda t: 100, 300)
    days, flies = longest(axes[4])
    assert_allclose(flies, [exact(day)[0] for day in days], rtol=1e-6)


def refuge(axes):
    """On the edge R = Rc, the predators gain e r Rc and lose m C."""
    assert_marks(axes[0], BE=2.5)
    size, predators = drawn(axes[1], "stable sliding")
    assert_allclose(predators, size / 2, atol=1e-9)
    assert (size.min(), size.max()) == pytest.approx((2.5, 4))


def lake_warnings(axes):
    def slope(P):
        return 8 * P**7 / (1 + P**8) ** 2 - 0.7

    clear = brentq(slope, 0.5, 0.9)
    assert drawn(axes[0], "F  ")[0].max() == pytest.approx(0.7 * clear - clear**8 / (1 + clear**8))
    recovery = next(ax for ax in axes if ax.get_ylabel() == "recovery rate")
    loads, rates = min((line.get_xydata() for line in recovery.lines), key=lambda rows: rows[:, 0].min()).T
    assert_allclose(
        rates, [-slope(brentq(lambda P, a=a: a - 0.7 * P + P**8 / (1 + P**8), 0, clear)) for a in loads], atol=1e-6
    )


def too_fast(axes):
    rate = float(axes[1].get_title().split()[-1])

    def plants_left(speed):
        def rates(t, z):
            return max(1 - speed * t, 0.4) * z[0] * (z[0] / 0.2 - 1) * (1 - z[0]) - z[0] * z[1], 0.05 * z[1] * (
                z[0] - 0.7
            )

        return integrated(rates, (0, 1.5 / rate + 500), [0.7, 0.75])[0]

    assert plants_left(0.99 * rate) > 0.6 and plants_left(1.01 * rate) < 0.01
    assert_marks(axes[0])


def behaviour(axes):
    prey, predators = drawn(axes[1], "sliding")
    assert_allclose(prey, 1, atol=1e-8)
    assert predators.min() == pytest.approx(1.1, abs=0.02)
    assert drawn(axes[1], "trajectory")[0, -2000:].max() == pytest.approx(6.949167, abs=1e-2)
    assert drawn(axes[2], "R2")[1, -1] < 1e-4 < 0.1 < min(drawn(axes[3], name)[1].min() for name in ("R1", "R2"))


def resilience(axes):
    r, rate = drawn(axes[3], "equilibrium, x ≈ 0.5")
    refuge, threshold, _ = np.sort([np.roots([-one / 10, one, -one / 10 - 1, one]) for one in r]).T
    x = np.array([min(roots, key=lambda root: abs(root.imag)) for roots in zip(refuge, threshold)]).real
    assert_allclose(rate, 2 * x / (1 + x**2) ** 2 - r * (1 - x / 5), rtol=1e-6)
    bistable = r > budworm_folds(10)[0] + 0.01
    values, distance = drawn(axes[2], "equilibrium, x ≈ 0.5")
    assert_allclose(distance[np.isin(values, r[bistable])], (threshold - refuge).real[bistable], rtol=0.01)


def harvesting(axes):
    r, K, a = 0.44, 15, 3.46
    assert_marks(axes[0], F=r * K * (np.sqrt(1 + a) - 1) ** 2 / a**2)
    assert_marks(axes[2], TC=r, max=r * (np.sqrt(1 + a) - 1) / a)
    assert_marks(axes[3], TC=1, max=0.5)
    assert_allclose(drawn(axes[5], "F ")[0], (1 - 0.3) ** 2 / 4)


def paths(axes):
    assert_marks(axes[1], F=0.1845511930924277, TC=[(5 - 17**0.5) / 4, (5 + 17**0.5) / 4])
    assert_marks(axes[4], F=0.1593786883262576, TC=[0.0692222506593872, 1.805777749340613])
    (up, rising), (down, falling) = drawn(axes[2], "sweep up"), drawn(axes[2], "sweep down")
    assert 0 < up[rising > 0.2].min() - (5 - 17**0.5) / 4 < 0.01 and 0 < 0.18456 - down[falling > 0.1].min() < 0.01


def games(axes):
    assert_marks(axes[0], TC=1)
    for ax, winner in zip(axes[1:], ([0, 0], [0.5, 0.75**0.5])):  # the hawks' corner, and then the bourgeois'
        assert_allclose([line.get_xydata()[-1] for line in ax.lines], [winner] * 12, atol=0.05)


def seasons(axes):
    assert_marks(axes[5], CB=2 / 3, atol=1e-6)
    h, x = drawn(axes[3], "CF ")[:, 0]

    def year(x):
        return integrated(lambda t, x: 5 * x * (1 - x) - h * (1 + np.sin(2 * np.pi * t)), (0, 1), x)

    start = fsolve(lambda x: slopes(year, x)[0] - 1, [0.6])
    assert_allclose(year(start), start, atol=1e-5)


def patches_and_epidemics(axes):
    assert_marks(axes[0], F=0.25)
    assert_allclose(drawn(axes[1], "stable")[0], 26.58474355303)
    years, left = drawn(axes[2], "Superior")
    assert_allclose(left, np.exp(-15 / 2900 * years), rtol=1e-8)
    ratio, size = axes[5].lines[0].get_xydata().T
    assert_allclose(size, 1 - 0.999 * np.exp(-size * ratio / 0.999), atol=1e-6)


def cusp(axes):
    beta, gamma = drawn(axes[0], "fold")
    assert_allclose(4 * beta, (1 + gamma) ** 2, atol=1e-7)
    assert_marks(axes[5], F=2**0.5 - 1, TC=0.5)
    assert_marks(axes[6], PF=1)
    assert_marks(axes[8], TC=0.3, F=1.3**2 / 4)


def budworm(axes):
    assert_marks(axes[0], F=budworm_folds(10))
    assert_allclose(drawn(axes[1], "CP ")[:, 0], [3 * 3**0.5 / 8, 27**0.5])
    k, width = axes[2].lines[0].get_xydata()[::5000].T
    assert_allclose(width, [np.ptp(budworm_folds(one)) for one in k], atol=1e-8)


def mapk(axes):
    def folds(total):
        """At rest M Mpp = c Mp², so the ratio Mpp/Mp gives all states, and then the kinase."""
        ratio, c = np.geomspace(0.1, 1000, 200_001), (0.06 / 18) * (15 / 500) / (0.01 / 50) / (0.084 / 22)
        M, Mp, Mpp = total * np.array([c / ratio, 1 + 0 * ratio, ratio]) / (c / ratio + 1 + ratio)
        kinase = 6 * Mp / 18 / (1 + Mpp / 22 + Mp / 18 + M / 78) * (1 + M / 50 + Mp / 500) / (0.01 * M / 50)
        return np.sort(kinase[1:-1][np.diff(np.sign(np.diff(kinase))) != 0])

    assert_marks(axes[0], F=folds(500), atol=1e-6)
    totals, places = drawn(axes[1], "fold")
    assert totals.min() == 150 and not len(folds(140))
    assert_allclose(np.sort(places[totals == 1000]), folds(1000), atol=1e-6)


def lake_threshold(axes):
    samples = np.loadtxt(ROOT / "studies" / "lake_samples.csv", delimiter=",", skiprows=2)
    loads = np.array([lake_hopf_loads(*row) for row in samples])
    for bar, own in zip(axes[1].lines, loads.T, strict=True):
        assert_allclose(bar.get_xdata(), np.quantile(own, [0.025, 0.5, 0.975]), atol=1e-8)
    assert_allclose(np.sort(drawn(axes[0], "H ")[0]), np.sort(lake_hopf_loads(0.019, 0.001)), atol=1e-8)
    assert len((ROOT / "studies" / "lake_threshold.py").read_text(encoding="utf-8").splitlines()) < 25


def chain_yield(axes):
    def mean_catch(effort):
        def rates(_, u):
            x, y, z, _ = u
            grazed, hunted = 5 * x * y / (1 + 2 * x), 2 * y * z / (1 + 2 * y)
            return [x * (1 - x) - grazed, grazed - hunted - 0.4 * y, hunted - (0.05 + effort) * z, effort * z]

        def peak(t, u):
            return rates(t, u)[2]

        peak.direction = -1
        run = solve_ivp(rates, (0, 1500), [0.5, 0.2, 0.5, 0], "DOP853", events=peak, rtol=1e-10, atol=1e-12)
        return np.diff(run.y_events[0][-2:, 3])[0] / np.diff(run.t_events[0][-2:])[0]

    (effort, catch), (_, promised) = sorted(drawn(axes[0], "max ").T.tolist())
    assert_allclose(catch, mean_catch(effort), rtol=1e-5)
    assert max(mean_catch(effort - 0.001), mean_catch(effort + 0.001)) < catch < promised / 2


def dryland(axes):
    assert np.isclose(drawn(axes[0], "F ")[0], 2 * 0.45).any()
    assert drawn(axes[2], "from an even cover")[1, -1] < 1e-9 < 0.5 < drawn(axes[2], "from a patch")[1, -1]
    assert_marks(axes[3], TC=np.pi, atol=1e-4)


def bazykin(axes):
    def rates(u, alpha, delta):
        eaten = u[0] * u[1] / (1 + alpha * u[0])
        return np.array([u[0] - eaten - 0.01 * u[0] ** 2, eaten - u[1] - delta * u[1] ** 2])

    def double_zero(v):
        matrix = slopes(lambda u: rates(u, *v[2:]), v[:2])
        return [*rates(v[:2], *v[2:]), np.trace(matrix), np.linalg.det(matrix)]

    assert_allclose(
        drawn(axes[0], "BT ")[:, 0], fsolve(double_zero, [6, 3.5, 0.45, 0.175], epsfcn=1e-10)[2:], atol=1e-5
    )
    for ax in axes[1:]:  # each portrait shows what its region's label says
        labels = [line.get_label() for line in ax.lines]
        assert ("stable cycle" in labels) == ("cycle" in ax.get_title())
        rests = sum(len(line.get_xdata()) for line in ax.lines if line.get_label() in ("stable node", "stable focus"))
        assert rests == ("x + y" in ax.get_title()) + ("2 levels" in ax.get_title())


def growth_and_predation(axes):
    allee = (1.3 + np.sqrt(0.3**2 - 0.3 + 1)) / 3
    folds = {5: 0.25, 6: 2 / 27**0.5, 10: allee * (allee - 0.3) * (1 - allee), 11: 0.100438091059851, 12: 0.1225}
    for panel, place in folds.items():
        assert_marks(axes[panel], F=place)
    assert_marks(axes[8])
    logistic = [axes[15].tables[0][2, column].get_text().get_text() for column in range(1, 6)]
    assert logistic == ["threshold / dies"] * 2 + ["persists / dies", "persists / persists", "persists / dies"]


def communities(axes):
    centres = [line.get_xydata()[0] for line in axes[0].lines if line.get_marker() == "s"]
    assert_allclose(centres, [[2, 1], [2.8, 0.6]])
    assert np.isclose(drawn(axes[3], "H ")[0], 1.5).any()
    for ax, stable in zip(axes[5:], ([[5 / 7, 4 / 7]], [[1, 0]], [[0, 1]], [[0, 1], [1, 0]])):
        assert_allclose(sorted(drawn(ax, "stable").T.tolist()), stable, atol=1e-9)


def gause(axes):
    assert_marks(axes[0], TC=1, H=3)
    K, d = drawn(axes[3], "Hopf")
    assert_allclose(K, (1 + d) / (1 - d), rtol=1e-8)
    K, growth = axes[5].lines[2].get_xydata().T  # Holling II, whose equilibrium is a focus there
    assert_allclose(growth, (K - 3) / (4 * K), atol=1e-8)


def node_or_focus(axes):
    K, d = drawn(axes[0], "node to focus")
    x = d / (1 - d)
    trace, determinant = d * (1 - x / K) - x / K, d * (1 - d) * (1 - x / K)
    assert_allclose(trace**2, 4 * determinant, atol=1e-9)
    assert drawn(axes[1], "K = 1.25")[1].min() > 1 > 0.9 > drawn(axes[1], "K = 2.2")[1].min()


def food_chain(axes):
    def growth(b):
        def rates(u):
            grazed, hunted = 5 * u[0] * u[1] / (1 + b * u[0]), 0.1 * u[1] * u[2] / (1 + 2 * u[1])
            return np.array([u[0] * (1 - u[0]) - grazed, grazed - hunted - 0.4 * u[1], hunted - 0.01 * u[2]])

        return np.linalg.eigvals(slopes(rates, fsolve(rates, [0.76, 0.125, 13]))).real.max()

    assert np.isclose(drawn(axes[0], "H ")[0], brentq(growth, 2, 2.3), atol=1e-6).any()
    exponents = next(ax for ax in axes if ax.get_ylabel() == "exponent")
    b, exponent = longest(exponents)
    assert exponent[b < 2.25].max() < 1e-3 < np.median(exponent[np.abs(b - 3) < 0.05])


def epidemic_plane(axes):
    def is_a_doubling_of_the_annual_orbit(eps, beta):
        def rates(t, logs):
            S, E, I = np.exp(logs)
            infections = beta * (1 + eps * np.cos(2 * np.pi * t)) * S * I
            return [(0.02 * (1 - S) - infections) / S, infections / E - 0.02 - 1 / 0.0279, E / 0.0279 / I - 100.02]

        def year(logs):
            return integrated(rates, (0, 1), logs)

        start = fsolve(lambda logs: year(logs) - logs, np.log([100 / beta, 5e-4, 2e-4]))
        return np.abs(np.linalg.eigvals(slopes(year, start)) + 1).min() < 1e-3

    assert any(is_a_doubling_of_the_annual_orbit(*line[len(line) // 2]) for line in lines(axes[0], "period doubling"))
    assert {"annual", "biennial", "annual or triennial"} <= {text.replace("\n", " ") for text in texts(axes[0])}


# The evolution study runs with the tests of its model.
@pytest.mark.parametrize("name", [name for name in NAMES if name != "evolution"])
@pytest.mark.slow
def test_the_figure_shows_what_is_true(name):
    with warnings.catch_warnings():
        if name == "food_chain":  # amid its chaos, a run may chance on one of the countless periodic windows
            warnings.filterwarnings(
                "ignore", r"The diagram is incomplete\. At b = [\d.]+ a run settles on a stable cycle"
            )
        figure = importlib.import_module(f"studies.{name}").draw()
    figure.canvas.draw()
    assert all(ax.lines or ax.collections or ax.tables for ax in figure.axes)
    assert (ROOT / "figures" / f"{name}.png").exists()
    globals()[name](figure.axes)
