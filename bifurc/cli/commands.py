"""What each command computes, prints and draws."""

import argparse
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

import bifurc as bf
from bifurc._columns import column_label
from bifurc.cli.arguments import assignments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHAOTIC = 1e-3  # a Lyapunov exponent that is smaller may be the error of a finite run


class Outcome(NamedTuple):
    result: bf.Diagram | bf.Atlas | xr.Dataset
    text: str
    draw: "Callable[[], Axes] | None" = None
    interrupted: bool = False


def _vary(args: argparse.Namespace) -> dict[str, Sequence[float] | None] | None:
    return assignments(args.vary, "--vary", 2, optional=True) or None


def _over(args: argparse.Namespace) -> dict[str, np.ndarray]:
    axes = assignments(args.over, "--over", 3)
    if not all(count >= 1 and count.is_integer() for _, _, count in axes.values()):
        raise ValueError("The COUNT in --over NAME=LOW:HIGH:COUNT must be a positive whole number.")
    return {name: np.linspace(low, high, int(count)) for name, (low, high, count) in axes.items()}


def _own(table: xr.Dataset, column: str) -> xr.DataArray:
    return table[column_label(table.attrs, column)]


def diagram(model: bf.Model, args: argparse.Namespace) -> Outcome:
    start = assignments(args.start, "--start", 1) or None
    try:
        found = bf.diagram(model, _vary(args), start=start, cycles=not args.no_cycles)
    except bf.Interrupted as interruption:
        partial = interruption.partial
        return Outcome(partial, str(partial), lambda: partial.plot(args.show), interrupted=True)
    text = f"{found}\n\n{found.hysteresis()}" if args.hysteresis else str(found)
    return Outcome(found, text, lambda: found.plot(args.show, hysteresis=args.hysteresis))


def atlas(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = bf.atlas(model, _vary(args))
    return Outcome(found, str(found), found.plot)


def equilibria(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = bf.equilibria(model)
    frame = found[[name for name in found if found[name].ndim == 1]].to_dataframe()
    if not len(frame):
        return Outcome(found, "No equilibrium in the domain.")
    return Outcome(found, frame.to_string(index=False, float_format="{:.9g}".format))


def scan(model: bf.Model, args: argparse.Namespace) -> Outcome:
    start = assignments(args.start, "--start", 1) or None
    found = bf.scan(
        model, _vary(args), _over(args), start=start, max_events=args.max_events, device=args.device, store=args.store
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


def census(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = bf.census(model, _over(args), device=args.device, store=args.store)
    pairs, counts = np.unique(
        [_own(found, name).values.ravel() for name in ("equilibria", "stable")], axis=1, return_counts=True
    )
    lines = [f"{total:<12}{stable:<8}{count}" for (total, stable), count in zip(pairs.T, counts)]
    return Outcome(
        found,
        "\n".join([f"Census of {model.name}", "equilibria  stable  members", *lines]),
        lambda: bf.plot.census(found),
    )


def _ending(model: bf.Model, run: xr.Dataset) -> str:
    states = ", ".join(
        f"{name} = {np.array2string(run[name].values[-1], precision=9, threshold=6)}" for name in model.states[:8]
    )
    return f"{model.name}: {_own(run, 'status').item()} at t = {float(_own(run, 'end_time')):.9g} with {states}"


def simulate(model: bf.Model, args: argparse.Namespace) -> Outcome:
    run = bf.simulate(model, args.time)
    return Outcome(run, _ending(model, run), lambda: bf.plot.time_series(run, args.show))


def sweep(model: bf.Model, args: argparse.Namespace) -> Outcome:
    run = bf.sweep(model, _vary(args), model.init if args.init else None, duration=args.duration)

    def draw() -> "Axes":
        branches = bf.diagram(model, _vary(args), freeze_time=args.freeze_time or 0.0)
        return bf.plot.sweep(run, args.show, branches.plot(args.show))

    return Outcome(run, _ending(model, run), draw)


def orbits(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = bf.orbit_diagram(model, _vary(args), values=args.values)
    chaotic = int((_own(found, "lyapunov") > CHAOTIC).sum())
    return Outcome(
        found,
        f"{model.name}: a positive Lyapunov exponent at {chaotic} of {args.values} values",
        lambda: bf.plot.orbit_diagram(found, args.show),
    )


def portrait(model: bf.Model, args: argparse.Namespace) -> Outcome:
    found = bf.phase_portrait(model, cycles=not args.no_cycles)

    def draw() -> "Axes":
        if model.discrete:
            return bf.plot.cobweb(found, bf.simulate(model, 60))
        if len(model.states) == 1:
            return bf.plot.phase_line(found)
        return bf.plot.phase_plane(found, run=bf.simulate(model, 100) if args.init else None)

    return Outcome(found["equilibria"], equilibria(model, args).text, draw)
