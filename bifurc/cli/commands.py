"""What each command computes, prints and draws."""

import argparse
import json
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import xarray as xr

import bifurc as bf
from bifurc._columns import column_label
from bifurc._memory import check_room
from bifurc.cli.arguments import assignments

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

CHAOTIC = 1e-3  # a Lyapunov exponent that is smaller may be the error of a finite run
MOST_COLUMNS = 30
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Outcome(NamedTuple):
    result: bf.Diagram | bf.Atlas | xr.Dataset
    text: str
    draw: "Callable[[], Axes] | None" = None

    @property
    def is_partial(self) -> bool:
        return "partial" in self.result.attrs if isinstance(self.result, xr.Dataset) else self.result.partial


def _so_far(analysis: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The analysis, which on Ctrl-C returns its partial result."""

    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return analysis(*arguments, **options)
        except bf.Interrupted as stop:
            return stop.partial

    return call


def _vary(args: argparse.Namespace) -> dict[str, Sequence[float] | None] | None:
    return assignments(args.vary, "--vary", 2, optional=True) or None


def _over(args: argparse.Namespace) -> "dict[str, np.ndarray] | DataFrame":
    if bool(args.samples) == bool(args.over):
        raise ValueError("Give the members either as --over NAME=LOW:HIGH:COUNT or as --samples FILE.csv.")
    if args.samples:
        return bf.read_samples(args.samples)
    axes = assignments(args.over, "--over", 3)
    if not all(count >= 1 and count.is_integer() for _, _, count in axes.values()):
        raise ValueError("The COUNT in --over NAME=LOW:HIGH:COUNT must be a positive whole number.")
    members = math.prod(count for _, _, count in axes.values())
    check_room(8 * members, f"{members:,.0f} members", "Lower the counts in --over.")
    return {name: np.linspace(low, high, int(count)) for name, (low, high, count) in axes.items()}


def _own(table: xr.Dataset, column: str) -> xr.DataArray:
    return table[column_label(table.attrs, column)]


def diagram(model: bf.Model, args: argparse.Namespace) -> Outcome:
    start = assignments(args.start, "--start", 1) or None
    found = _so_far(bf.diagram)(
        model, _vary(args), start=start, cycles=not args.no_cycles, prove=not args.no_proof, effort=args.effort
    )
    hysteresis = args.hysteresis and not found.partial
    text = f"{found}\n\n{found.hysteresis()}" if hysteresis else str(found)
    return Outcome(found, text, lambda: found.plot(args.show, hysteresis=hysteresis, undecided=args.undecided))


def atlas(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = _so_far(bf.atlas)(model, _vary(args), cycles=args.cycles, effort=args.effort)
    return Outcome(found, str(found), found.plot)


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that were given, so that the others keep the defaults of the call."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _plane(args: argparse.Namespace) -> list[str]:
    names = [name.strip() for name in args.plane.split(",") if name.strip()]
    if len(names) > 2:
        raise ValueError(f"--plane takes one or two states, as in --plane x,z, not {args.plane!r}.")
    return names


def _text(table: xr.Dataset, names: Iterable[Hashable], digits: int) -> str:
    """These variables side by side, an array state by its entries."""
    import pandas

    columns: dict[str, np.ndarray] = {}
    for name in names:
        values = table[name].values
        columns |= {str(name): values} if values.ndim == 1 else {f"{name}[{k}]": v for k, v in enumerate(values.T)}
    frame = pandas.DataFrame(columns).dropna(axis=1, how="all")
    return str(frame.to_string(index=False, na_rep="", float_format=f"{{:.{digits}g}}".format, max_cols=MOST_COLUMNS))


def equilibria(model: bf.Model, args: argparse.Namespace) -> Outcome:
    return _listed(model, _so_far(bf.equilibria)(model, prove=not args.no_proof, effort=args.effort))


def _listed(model: bf.Model, found: xr.Dataset) -> Outcome:
    obstacle = found.attrs["obstacle"] and f"\nnot proved complete: {found.attrs['obstacle']}"
    proof = "\nproved: no equilibrium is missing" if found.attrs["proved"] else obstacle
    if not _own(found, "stable").size:
        return Outcome(found, f"No equilibrium of {model.name} has {_domain(found)}.{proof}")
    names = [name for name in found if found[name].ndim == 1 or name in model.states]
    if _own(found, "reachable").all():
        names.remove(column_label(found.attrs, "reachable"))
    return Outcome(found, f"Equilibria of {model.name}, with {_domain(found)}{proof}\n\n{_text(found, names, 9)}")


def _domain(found: xr.Dataset) -> str:
    return ", ".join(f"{name} in [{a:g}, {b:g}]" for name, (a, b) in json.loads(found.attrs["domain"]).items())


def _attractor_text(model: bf.Model, found: xr.Dataset) -> str:
    names = ["kind", "share", "share_error", "lyapunov", "period"]
    names += [f"{state}_{end}" for state in model.states for end in ("min", "max")]
    table = _text(found, (column_label(found.attrs, name) for name in names), 5)
    heading = f"Attractors of {model.name}, from {_domain(found)}"
    if count := len(json.loads(found.attrs.get("unreachable", "[]"))):
        heading += f"\nleft out: {count} with a negative state, which the initial values cannot reach. Give a domain."
    return f"{heading}\n\n{table}"


def attractors(model: bf.Model, args: argparse.Namespace) -> Outcome:
    x, y, *_ = *_plane(args), None, None
    found = _so_far(bf.attractors)(model, device=args.device, **_given(args, "starts", "effort"))
    return Outcome(found, _attractor_text(model, found), lambda: bf.plot.attractors(found, x, y))


def basin_map(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = _so_far(bf.basin_map)(model, *_plane(args), device=args.device, **_given(args, "resolution", "effort"))
    return Outcome(found, _attractor_text(model, found), lambda: bf.plot.basin_map(found))


def basins(model: bf.Model, args: argparse.Namespace) -> Outcome:
    whole = _so_far(bf.diagram)(model, _vary(args), effort=args.effort)
    if whole.partial:
        return Outcome(whole, str(whole), whole.plot)
    found = _so_far(whole.basins)(**_given(args, "values", "starts", "effort"))
    names = [column_label(found.attrs, name) for name in ("attractor", "kind", "share", "distance", "recovery_rate")]
    rows = found[names[1:]].stack({"__row__": [whole.parameter, names[0]]})
    rows = rows.isel({"__row__": (rows[names[2]] > 0) | rows[names[4]].notnull()})
    text = f"Basins of {model.name}\n\n{_text(rows, [whole.parameter, *names], 4)}"
    return Outcome(found, text, lambda: bf.plot.basins(found, args.show or "share"))


def scan(model: bf.Model, args: argparse.Namespace) -> Outcome:
    start = assignments(args.start, "--start", 1) or None
    found = _so_far(bf.scan)(
        model,
        _vary(args),
        _over(args),
        start=start,
        max_events=args.max_events,
        thorough=not args.no_thorough,
        device=args.device,
        store=args.store,
        effort=args.effort,
    )
    kinds, positions = _own(found, "kind"), found[next(iter(found.data_vars))]
    lines = [f"Scan of {model.name}: {_own(found, 'status').size} members"]
    for kind in kinds.values:
        counts, own = _own(found, "found").sel({kinds.name: kind}), positions.sel({kinds.name: kind})
        if counts.any():
            lines.append(
                f"{kind}: {int(counts.sum())} in {int((counts > 0).sum())} members, {own.name} from "
                f"{float(own.min()):.6g} to {float(own.max()):.6g}"
            )
    if len(lines) == 1:
        lines.append("no bifurcations")
    return Outcome(found, "\n".join(lines), lambda: bf.plot.scan(found))


def thresholds(model: bf.Model, args: argparse.Namespace) -> Outcome:
    over = _over(args) if args.over or args.samples else None
    found = _so_far(bf.thresholds)(model, _vary(args), over, effort=args.effort)
    (parameter,), sampled = (json.loads(found.attrs[key]) for key in ("parameters", "over"))
    direction, kind = (column_label(found.attrs, name) for name in ("direction", "kind"))
    rows = (
        bf.to_frame(found[[parameter, kind]]).replace({kind: {"": "not lost"}}).groupby([direction, kind], sort=False)
    )
    summary = rows[parameter].describe(percentiles=[0.025, 0.5, 0.975])[["2.5%", "50%", "97.5%"]]
    summary.insert(0, "members", rows.size())
    parts = [f"Thresholds of {model.name} in {parameter}" + f", over {', '.join(sampled)}" * bool(sampled)]
    parts.append(summary.reset_index().to_string(index=False, na_rep="", float_format="{:.6g}".format))
    if any(found[name].std() > 0 for name in sampled):
        slopes = bf.to_frame(bf.threshold_sensitivity(found)).dropna()
        parts += [slopes.to_string(index=False, float_format="{:.3g}".format)] * bool(len(slopes))
    return Outcome(found, "\n\n".join(parts), lambda: bf.plot.thresholds(found))


def census(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = _so_far(bf.census)(
        model, _over(args), attractors=args.attractors, device=args.device, store=args.store, effort=args.effort
    )
    pairs, counts = np.unique(
        [_own(found, name).values.ravel() for name in ("equilibria", "stable")], axis=1, return_counts=True
    )
    lines = [f"{total:<12}{stable:<8}{count}" for (total, stable), count in zip(pairs.T, counts)]
    if args.attractors:
        regimes = zip(*np.unique(_own(found, "regime").values, return_counts=True))
        lines += ["", "regime      members", *(f"{regime:<12}{count}" for regime, count in regimes)]
    return Outcome(
        found,
        "\n".join([f"Census of {model.name}", "equilibria  stable  members", *lines]),
        lambda: bf.plot.census(found),
    )


def _ending(model: bf.Model, run: xr.Dataset) -> str:
    if (statuses := _own(run, "status")).ndim:
        counts = ", ".join(f"{count} {status}" for status, count in zip(*np.unique(statuses, return_counts=True)))
        ends = {name: _own(run, f"{name}_end") for name in model.states[:8]}
        lines = [
            f"{name} ends at {own.mean():.6g} on average, with a deviation of {own.std():.3g}"
            for name, own in ends.items()
        ]
        return "\n".join([f"{model.name}: of {statuses.size} runs, {counts}", *lines])
    states = ", ".join(
        f"{name} = {np.array2string(run[name].values[-1], precision=9, threshold=6)}" for name in model.states[:8]
    )
    return f"{model.name}: {_own(run, 'status').item()} at t = {float(_own(run, 'end_time')):.9g} with {states}"


def simulate(model: bf.Model, args: argparse.Namespace) -> Outcome:
    run = _so_far(bf.simulate)(model, args.time, **_given(args, "runs", "seed", "device"))
    return Outcome(run, _ending(model, run), lambda: bf.plot.time_series(run, args.show))


def sweep(model: bf.Model, args: argparse.Namespace) -> Outcome:
    options = _given(args, "duration", "runs", "seed", "device")
    run = _so_far(bf.sweep)(model, _vary(args), model.init if args.init else None, **options)

    def draw() -> "Axes":
        branches = bf.diagram(model, _vary(args), freeze_time=args.freeze_time or 0.0)
        return bf.plot.sweep(run, args.show, branches.plot(args.show))

    return Outcome(run, _ending(model, run), draw)


def warnings(model: bf.Model, args: argparse.Namespace) -> Outcome:
    if not getattr(model, "has_noise", False):
        raise ValueError(f"Early warnings need noise. Give it, as in --noise {model.states[0]}=0.01.")
    whole = _so_far(bf.diagram)(model, _vary(args), effort=args.effort)
    if whole.partial:
        return Outcome(whole, str(whole), whole.plot)
    found, shown = whole.early_warnings(lag=args.lag), args.show if args.show in model.states else model.plotted
    some = whole.early_warnings(np.linspace(*whole.window[whole.parameter], 11), lag=args.lag)
    names = ["recovery_rate", f"{shown}_variance", f"{shown}_autocorrelation", "trustworthy"]
    table = _text(some, [whole.parameter, shown, *(column_label(some.attrs, name) for name in names)], 4)
    return Outcome(
        found,
        f"Early warnings of {model.name}\n\n{table}",
        lambda: whole.plot_early_warnings(args.show, lag=args.lag)[0],
    )


def escape_time(model: bf.Model, args: argparse.Namespace) -> Outcome:
    x, y, *_ = *_plane(args), None, None
    found = _so_far(bf.escape_time)(model, seed=args.seed, device=args.device, effort=args.effort)
    mean, low, high, barrier, method = (
        _own(found, name).item() for name in ("mean", "low", "high", "barrier", "method")
    )
    text = f"{model.name}: a mean time to escape of {mean:.4g}, between {low:.4g} and {high:.4g} ({method})"
    text += f"\nbarrier: {barrier:.5g}" * math.isfinite(barrier)
    return Outcome(found, text, lambda: bf.plot.escape(found, x, y))


def critical_rate(model: bf.Model, args: argparse.Namespace) -> Outcome:
    ramp = assignments([args.ramp], "--ramp", 2)
    found = _so_far(bf.critical_rate)(model, ramp, shape=args.shape)
    rate, outcome, place, kind, time = (
        _own(found, name).item() for name in ("rate", "outcome", "lost_at", "lost_kind", "overshoot")
    )
    text = f"{model.name} {outcome}" + f" than {rate:.7g} in unit time" * (0 < rate < math.inf)
    if kind:
        text += f": its equilibrium is lost at {next(iter(ramp))} = {place:.7g} ({kind})\n"
        text += (
            f"it comes back from a stay at the last value of up to {time:.5g}"
            if math.isfinite(time)
            else "it comes back however long it stays at the last value"
        )
    return Outcome(found, text, lambda: bf.plot.ramps(found, args.show))


def orbits(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = _so_far(bf.orbit_diagram)(model, _vary(args), **_given(args, "values"))
    exponents = _own(found, "lyapunov")
    # A flow's exponents have the unit of its time, so only the picture can show which of them are zero.
    text = f"{model.name}: the largest Lyapunov exponent goes from {exponents.min():.3g} to {exponents.max():.3g}"
    if model.discrete:
        chaotic = int((exponents > CHAOTIC).sum())
        text = f"{model.name}: a positive Lyapunov exponent at {chaotic} of {exponents.size} values"
    return Outcome(found, text, lambda: bf.plot.orbit_diagram(found, args.show))


def portrait(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = _so_far(bf.phase_portrait)(model, cycles=not args.no_cycles)

    def draw() -> "Axes":
        if model.discrete:
            return bf.plot.cobweb(found, bf.simulate(model, 60))
        if len(model.states) == 1:
            return bf.plot.phase_line(found)
        return bf.plot.phase_plane(found, run=bf.simulate(model, 100) if args.init else None)

    return Outcome(found["equilibria"], _listed(model, found["equilibria"]).text, draw)
