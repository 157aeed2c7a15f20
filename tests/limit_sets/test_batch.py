"""`attractors` and `basin_map`, against closed forms, published exponents and long runs by Runge-Kutta."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import bifurc as bf
from tests.common import DATA

CASES = tomllib.loads((DATA / "cases" / "attractors.toml").read_text(encoding="utf-8"))["case"]
MODELS = {case["name"]: bf.parse(case["model"]).with_domain(**case["domain"]) for case in CASES}
slow = pytest.mark.slow


def rows_of(table):
    return [table.isel(attractor=k) for k in range(table.sizes["attractor"])]


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case["name"], marks=() if case["name"] in ("allee", "henon") else slow)
        for case in CASES
        if "attractors" in case
    ],
)
def test_case(case):
    def fits(row, name, value):
        if name == "kind":
            return row[name] == value
        slack = {"share": 0.05, "lyapunov": 0.15 * abs(value), "period": 0.03 * value}.get(name)
        return abs(row[name] - value) <= (slack or 0.03 * np.ptp(case["domain"][name.split("_")[0]]))

    rows = rows_of(bf.attractors(MODELS[case["name"]]))
    assert len(rows) == len(case["attractors"])
    for wanted in case["attractors"]:
        assert sum(all(fits(row, *entry) for entry in wanted.items()) for row in rows) == 1, wanted


@slow
def test_a_cycle_is_solved_and_has_its_exponents():
    """r' = -r (r² - 1)(r² - 4)/4 has the slope -6 at r = 2, and -1 at zero."""
    cycle, rest = rows_of(bf.attractors(MODELS["rest-or-cycle"]))
    assert cycle["solved"] and rest["solved"] and abs(rest["share"] - np.pi / 25) < 3 * rest["share_error"]
    assert_allclose([cycle["period"], cycle["x_max"], cycle["y_mean"]], [2 * np.pi, 2, 0], atol=1e-6)
    assert_allclose([cycle["exponents"], rest["exponents"]], [[0, -6], [-1, -1]], atol=1e-4)


@slow
def test_the_lorenz_exponents_add_up_to_the_divergence():
    (chaos,) = rows_of(bf.attractors(MODELS["lorenz-diagram"], starts=100))
    assert_allclose(chaos["exponents"], [0.9056, 0, -14.5723], atol=0.02)
    assert abs(chaos["lyapunov"] - 0.9056) < 4 * chaos["lyapunov_error"] < 0.02


@slow
@pytest.mark.filterwarnings("ignore:.*settle on no attractor")
def test_a_long_transient_is_not_taken_for_chaos():
    """Below r = 24.06 every run comes to rest, but here only after thousands of turns."""
    table = bf.attractors(MODELS["lorenz-diagram"].with_params(r=23.4), starts=48)
    assert set(table["kind"].values) - {"unresolved"} == {"equilibrium"}


@slow
def test_a_stiff_cycle():
    """Van der Pol's relaxation, with the period that Radau's method gives."""
    model = bf.parse("x' = 1000*(y - x^3/3 + x); y' = -x").with_domain(x=(-3, 3), y=(-3, 3))
    (cycle,) = rows_of(bf.attractors(model, starts=40))

    def rates(_, u):
        return 1000 * (u[1] - u[0] ** 3 / 3 + u[0]), -u[0]

    passes = solve_ivp(rates, (0, 6), (2, 0), "Radau", events=lambda _, u: u[1], rtol=1e-9, atol=1e-11).t_events[0]
    assert cycle["solved"] and cycle["period"] == pytest.approx(passes[-1] - passes[-3], rel=1e-6)


@slow
@pytest.mark.parametrize("text", ["x' = x*(1 - y); y' = y*(x - 1)", "x' = -x*y; y' = x*y - y"])
def test_a_centre_or_a_line_of_equilibria_is_unresolved(text):
    with pytest.warns(bf.BifurcWarning, match="50 of 50 runs settle on no attractor"):
        table = bf.attractors(bf.parse(text).with_domain(x=(0, 3), y=(0, 3)), starts=50)
    assert table["kind"].values.tolist() == ["unresolved"]


def test_a_pole_is_an_escape():
    table = bf.attractors(bf.parse("x' = x^2 - 1").with_domain(x=(-2, 3)), starts=100)
    assert table["kind"].values.tolist() == ["equilibrium", "escape"]
    assert_allclose([table["share"], table["x_mean"]], [[0.6, 0.4], [-1, np.nan]])


@slow
def test_a_periodic_window_of_a_map():
    (orbit,) = rows_of(bf.attractors(bf.parse("x(t+1) = 3.83*x*(1 - x)").with_domain(x=(0, 1))))
    x = orbit["x"].values
    assert orbit["period"] == 3
    assert_allclose(3.83 * x * (1 - x), np.roll(x, -1), atol=1e-12)
    assert orbit["lyapunov"] == pytest.approx(np.log(np.abs(3.83 * (1 - 2 * x))).mean())


@slow
def test_runs_keep_to_a_conserved_total():
    model = bf.parse("S' = R/10 - 2*S*I; I' = 2*S*I - I; R' = I - R/10; init S=0.9, I=0.1, R=0")
    (endemic,) = rows_of(bf.attractors(model, starts=100))
    assert_allclose([endemic[f"{name}_mean"] for name in "SIR"], [0.5, 1 / 22, 10 / 22])


@slow
def test_a_map_of_basins_has_the_separatrix(tmp_path):
    table = bf.basin_map(MODELS["priority-effect"], resolution=21)
    x_wins = table["x_max"].values[table["basin"]] > 0.5
    assert (x_wins == (2 * table["x_start"].values[:, None] > table["y_start"].values)).all()
    bf.save(table, tmp_path / "basins.nc")
    assert bf.plot.basin_map(bf.load(tmp_path / "basins.nc")).images and bf.plot.attractors(table).lines


@pytest.mark.slow
def test_a_hundred_mixed_patches_have_the_basins_of_one():
    """Mixing is so fast that the mean decides, and that of a start is about 0.6."""

    @bf.ode(u=bf.State(0, 1.2, size=100))
    def patches(u, *, a=0.45):
        return u * (u - a) * (1 - u) + 20 * (u.mean() - u)

    found = bf.attractors(patches, starts=40)
    assert_allclose([*found["u_mean"].values[0], *found["lyapunov"].values], [*np.ones(100), -0.55, -0.45])
    assert found["share"].values.tolist() == [1, 0]
    basins = bf.diagram(patches, {"a": (0.2, 0.9)}, cycles=False).basins([0.3, 0.8], starts=8)
    levels = (basins["share"] * basins["u_max"].mean("u_index")).sum("attractor")
    assert_allclose(levels, [1, 0], atol=1e-9)


def test_bad_requests():
    with pytest.raises(ValueError, match="starts"):
        bf.attractors(MODELS["allee"], starts=0)
    with pytest.raises(ValueError, match="not available"):
        bf.attractors(MODELS["allee"], device="tpu")
    with pytest.raises(ValueError, match="minutes. There is room for .* Lower `starts`, or raise `effort`"):
        bf.attractors(bf.ode(u=bf.State(0, 1, size=300))(lambda u: -u))
    with pytest.raises(ValueError, match="The slice needs z"):
        bf.basin_map(MODELS["lorenz-three"])
    with pytest.raises(ValueError, match="two different states"):
        bf.basin_map(MODELS["lorenz-three"], "x", "x")
