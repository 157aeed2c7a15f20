"""Reference values: closed forms, 30-digit roots, shooting, AUTO-07p's output and MatCont's published points."""

import contextlib
import tomllib

import numpy as np
import pytest
import sympy
from scipy.optimize import linear_sum_assignment

import bifurc as bf
from bifurc.results.schema import ON_CYCLES
from tests.common import DATA


def cases_in(name):
    return tomllib.loads((DATA / "cases" / name).read_text(encoding="utf-8"))["case"]


CASES = [case for path in sorted((DATA / "cases").glob("*.toml")) for case in cases_in(path.name)]
CASES = [
    case for case in CASES if "vary" in case and "regimes" not in case
]  # `tests/analyses/atlas` has those with regimes
CHAOTIC = "lorenz lorenz-diagram burster small-basin-map food-chain-cascade fast-cascade izhikevich-doubling".split()
IRREGULAR = {name: {"torus"} for name in ("torus", "delayed-logistic", "forced-phase")} | {
    name: {"chaos"} for name in [*CHAOTIC, "mackey-glass"]
}
WARNINGS = dict.fromkeys(["small-basin-map", "seasonal-seir"], "cascade goes on")
WARNINGS["thirteen-state-neuron"] = "No attractor is known|settles on no attractor"
WARNINGS["symmetric-triple"] = "A continuum of equilibria"
WARNINGS["burster"] = "budget for cycles was used up.*effort"
IN_A_PLANE = ("saddle_node_loop", "cycle_cusp")
# One or two of each sort, for the quick suite.
QUICK = set("budworm budworm-cusp gause gause-cycles gause-plane subcritical-pitchfork discrete-logistic".split())
QUICK.add("integrate-and-fire")


def leftovers(wanted, table, fits):
    """Pair every wanted entry with a row of its own; the rows that remain."""
    rows = [table.isel(point=k) for k in range(table.sizes["point"])]
    misfit = np.array(
        [[not all(fits(want, name, row[name].item()) for name in want) for row in rows] for want in wanted]
    )
    paired = linear_sum_assignment(misfit.reshape(len(wanted), len(rows)))
    assert len(paired[0]) == len(wanted) and not (len(wanted) and misfit[paired].any()), (
        f"{wanted}\n{table.to_dict()['data_vars'].get('kind')}"
    )
    return [row for k, row in enumerate(rows) if k not in paired[1]]


def check_points(case, result):
    widths = {name: high - low for name, (low, high) in (case.get("domain", {}) | case["vary"]).items()}

    def fits(want, name, got):
        if isinstance(got, str):
            return got == want[name]
        least = 1e-5 if want["kind"] == "homoclinic" else 1e-6 if want["kind"] in ON_CYCLES + IN_A_PLANE else 0
        return abs(got - want[name]) <= (
            max(least, case.get("tol", 1e-8)) * widths[name] if name in widths else 1e-4 * want[name]
        )

    low, high = case.get("listed_between", (-np.inf, np.inf))
    for row in leftovers(case.get("points", []), result.points, fits):
        if not low <= row[next(iter(case["vary"]))] <= high:
            continue
        assert not case.get("all_cycle_points") if row["kind"].item() in ON_CYCLES else case.get("partial"), row


def check_regions_by_brute_force(model, case, regions):
    """At each region's own point, count the roots that plain Newton's method finds from many starts."""
    low, high = np.array([case["domain"][name] for name in model.states], float).T
    shares = np.random.default_rng(0).random((600, len(low)))
    for number in range(regions.sizes["region"]):
        region = regions.isel(region=number)
        here = model.with_params(**{name: float(region[name]) for name in case["vary"]})
        x = low + np.vstack([shares, shares**4]) * (high - low)
        x = np.vstack([x, np.clip(x / 4, low, high)])
        for _ in range(60):
            state = dict(zip(model.states, np.moveaxis(x, -1, 0)))
            matrices, rates = here.jacobian(state), np.stack(list(here.rhs(state).values()), axis=-1)
            x = np.clip(x - np.linalg.solve(matrices, rates[..., None])[..., 0], low - 1e-3, high + 1e-3)
        is_a_root = (np.abs(rates).max(axis=-1) < 1e-12) & ((x > low - 1e-9) & (x < high + 1e-9)).all(axis=-1)
        first = np.unique((x[is_a_root] / (high - low)).round(6) + 0.0, axis=0, return_index=True)[1]
        stable = np.linalg.eigvals(matrices[is_a_root][first]).real.max(axis=-1) < 0
        assert (region["equilibria"], region["stable"]) == (len(first), stable.sum()), region


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=case["name"], marks=() if case["name"] in QUICK else pytest.mark.slow) for case in CASES],
)
def test_case(case):
    model = bf.parse(case["model"]).with_domain(**case.get("domain", {}))
    if "forcing_period" in case:
        model = model.with_period(case["forcing_period"])
    warning = WARNINGS.get(case["name"])
    with pytest.warns(bf.BifurcWarning, match=warning) if warning else contextlib.nullcontext():
        result = (bf.diagram if len(case["vary"]) == 1 else bf.atlas)(model, case["vary"])
    check_points(case, result)
    if len(case["vary"]) == 2:
        for *place, total, stable in case["census"]:
            region = result.region_at(**dict(zip(case["vary"], place)))
            assert (region["equilibria"], region["stable"]) == (total, stable)
        if "regions" in case:
            assert result.regions.sizes["region"] == case["regions"]
        if not model.has_delays:  # whose stability the Jacobian does not decide
            check_regions_by_brute_force(model, case, result.regions)
        for curve in case.get("curves", []):
            rows = result.curves.isel(point=result.curves["kind"] == curve["kind"])
            zero = sympy.lambdify(
                list(case["vary"]), sympy.sympify(curve["zero"], {name: sympy.Symbol(name) for name in case["vary"]})
            )
            assert rows.sizes["point"] >= 10 and np.abs(zero(*(rows[name] for name in case["vary"]))).max() < 1e-7
        return
    found = result.irregular
    assert set(found["kind"].values) == IRREGULAR.get(case["name"], set())
    for value, kind in case.get("irregular", []):
        assert set(found["kind"].values[(found["low"] <= value) & (value <= found["high"])]) == {kind} - {""}
    values, branch = result.branches[result.parameter].values, result.branches["branch"].values
    for rest in case.get("rests", []):
        wanted = {name: value for name, value in rest.items() if name != "at"}
        leftovers([wanted], result.at(rest["at"]), lambda want, name, got: got == pytest.approx(want[name], rel=1e-6))
    for value, total, stable in case.get("census", []):
        rows, crossings = result.at(value), np.sum(np.diff(values > value) & (np.diff(branch) == 0))
        assert (rows.sizes["point"], crossings, rows["stable"].sum()) == (total, total, stable)
    for value in {cycle["at"] for cycle in case.get("cycles", [])}:
        wanted = [
            {name: v for name, v in cycle.items() if name != "at"} for cycle in case["cycles"] if cycle["at"] == value
        ]

        def fits(want, name, got):
            return got == pytest.approx(want[name], rel=1e-6 if name == "period" else 1e-5, abs=0)

        spare = leftovers(wanted, result.cycles_at(value), fits)
        assert not [row for row in spare if row["stable"] or not case.get("stable_cycles_only")]


@pytest.mark.slow
@pytest.mark.parametrize("case", cases_in("equilibria.toml") + cases_in("hard.toml"), ids=lambda case: case["name"])
def test_a_scan_has_the_same_points(case):
    ((name, (low, high)),) = case["vary"].items()
    model = bf.parse(case["model"] + "par idle=0\n").with_domain(**case.get("domain", {}))
    member = bf.scan(model, case["vary"], {"idle": [0.0]}, max_events=24).isel(idle=0)
    for kind in member["kind"].values:
        found = member[name].sel(kind=kind).dropna("event").values
        wanted = sorted(point[name] for point in case["points"] if point["kind"] == kind)
        if case.get("partial") and wanted:
            found = found[np.abs(found[:, None] - wanted).argmin(axis=0)]
        assert found == pytest.approx(wanted, abs=case.get("tol", 1e-7) * (high - low)), kind
