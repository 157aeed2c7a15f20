"""The look that all plots share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.font_manager import FontProperties

from bifurc._messages import resolve
from bifurc._rows import groups
from bifurc.plot import provenance
from bifurc.results import schema

BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
INK, GREY = "#222222", "#8a8a8a"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
DASHED = (0, (3.5, 2.2))
IRREGULAR = {"chaos": VERMILION, "torus": PURPLE}
LONGEST_LINE = 48  # characters in the name of an axis
LOGARITHMIC = 999.999  # the ratio of a window's ends from which it is drawn so
MOST_INSIDE = 6  # entries of a legend that lies over the plot
# A long legend gets smaller type, so that it fits the figure. In points, and in sizes of the type with a margin.
SMALLEST_TYPE, ENTRY_HEIGHT = 5, 1.7
# kind: short label, name in the legend, marker, colour
MARKS = {
    "fold": ("F", "fold", "o", VERMILION),
    "transcritical": ("TC", "transcritical", "s", ORANGE),
    "pitchfork": ("PF", "pitchfork", "D", ORANGE),
    "branch_point": ("BP", "branch point", "P", ORANGE),
    "hopf": ("H", "Hopf", "^", PURPLE),
    "nonsmooth": ("K", "kink", "v", GREY),
    "unclassified": ("?", "unclassified", "X", GREY),
    "cycle_fold": ("CF", "fold of cycles", "h", VERMILION),
    "cycle_branch_point": ("CB", "cycle branch point", "p", ORANGE),
    "period_doubling": ("PD", "period doubling", "d", SKY),
    "neimark_sacker": ("NS", "Neimark-Sacker", ">", YELLOW),
    "homoclinic": ("HC", "homoclinic", "*", INK),
    "grazing": ("GR", "grazing", "<", GREEN),
    "boundary_equilibrium": ("BE", "boundary equilibrium", "s", SKY),
    "two_fold": ("TF", "two-fold", "D", PURPLE),
    "cusp": ("CP", "cusp", "o", INK),
    "bogdanov_takens": ("BT", "Bogdanov-Takens", "s", SKY),
    "generalized_hopf": ("GH", "generalized Hopf", "^", YELLOW),
    "zero_hopf": ("ZH", "zero-Hopf", "D", GREEN),
    "double_hopf": ("HH", "double Hopf", "v", ORANGE),
    "saddle_node_loop": ("SNL", "saddle-node loop", "p", GREEN),
    "cycle_cusp": ("CC", "cusp of cycles", "h", ORANGE),
    "maximum": ("max", "maximum", "*", YELLOW),
    "minimum": ("min", "minimum", "*", SKY),
}
_GREEK = dict(zip(
    "alpha beta gamma delta epsilon eta theta kappa lambda mu nu rho sigma tau phi omega".split(), "αβγδεηθκλμνρστφω"
))  # fmt: skip

MEASURES = ("mean", "max", "min", "norm")  # of an array state


class Quantity(NamedTuple):
    """What is shown along one axis."""

    name: str
    entry: int | None = None  # of an array state
    measure: str = "mean"  # of an array state, if no entry is named


def axes(ax: Axes | None, projection: str | None = None) -> Axes:
    """The given axes, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt  # only now, since it chooses a backend

        size = (6.4, 4.4) if _is_default("figure.figsize") else None
        ax = plt.figure(figsize=size, layout="constrained").add_subplot(projection=projection)
        if projection is None and _is_default("axes.edgecolor", "axes.facecolor", "axes.linewidth", "xtick.top"):
            ax.spines[["top", "right"]].set_visible(False)
    return ax


def _is_default(*settings: Any) -> bool:
    return all(rcParams[key] == rcParamsDefault[key] for key in settings)


def scaled(size: float, setting: Any = "lines.linewidth") -> float:
    """In proportion to the user's style."""
    return float(size * rcParams[setting] / rcParamsDefault[setting])


def ink() -> str:
    return INK if _is_default("text.color") else to_hex(rcParams["text.color"])


def series(number: int) -> str:
    """The colours that the user's style takes in turn, or else ours."""
    own = [] if _is_default("axes.prop_cycle") else rcParams["axes.prop_cycle"].by_key().get("color", [])
    return to_hex((own or SERIES)[number % len(own or SERIES)])


def literal(text: str) -> str:
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def pretty(name: str) -> str:
    return literal(_GREEK.get(name.rstrip("_"), name.rstrip("_").replace("_", " ")))


def caption(table: xr.Dataset, name: str) -> str:
    """The long name and the unit, where the model gives them, as xarray writes them."""
    long_name, unit = schema.long_names(table).get(name, ("", ""))
    return textwrap.fill((literal(long_name) or pretty(name)) + f" [{literal(unit)}]" * bool(unit), LONGEST_LINE)


def name_axes(ax: Axes, table: xr.Dataset, x: str, y: str) -> None:
    """Every plot ends with this, so the figure also learns here what it shows."""
    ax.set(xlabel=caption(table, x), ylabel=caption(table, y))
    provenance.record(ax, table)


def scale_window(ax: Axes, window: Sequence[float], log: bool | None = None) -> None:
    """Of the horizontal axis, which by default is logarithmic if the window spans many orders of magnitude."""
    low, high = window
    if log and low <= 0:
        raise ValueError(f"A logarithmic axis needs a positive window, and this one begins at {low:g}.")
    if log or (log is None and 0 < LOGARITHMIC * low <= high):
        ax.set_xscale("log")


def quantity(table: xr.Dataset, name: str | None, fallback: int = 0) -> Quantity:
    """The variable that a name stands for, with an index if it is written as `u[3]`, or a measure as in `max(u)`."""
    states = schema.names(table, "states")
    if name is None:
        return Quantity(states[fallback]) if fallback < len(states) else Quantity(states[0], fallback)
    indexed = re.fullmatch(r"(.+)\[(\d+)\]", name)
    known = [*states, *schema.names(table, "parameters"), *schema.names(table, "outputs")]
    if measured := re.fullmatch(rf"({'|'.join(MEASURES)})\((.+)\)", name):
        return Quantity(resolve(measured[2], known, "quantity"), measure=measured[1])
    if indexed:
        return Quantity(resolve(indexed[1], known, "quantity"), int(indexed[2]))
    return Quantity(resolve(name, known, "quantity"))


def values(table: xr.Dataset, what: Quantity, suffix: str = "") -> np.ndarray:
    """An array state gives one entry, or its measure."""
    name, index, measure = what
    variable = table[schema.label(table, name + suffix) if suffix else name]
    entries = schema.label(table, f"{name}_index")
    if index is not None and index >= variable.sizes.get(entries, 0):
        raise ValueError(f"There is no {name}[{index}] to plot. Name a state of the model.")
    if entries in variable.dims:
        variable = variable.isel({entries: index}) if index is not None else _measured(variable, measure, entries)
    return np.asarray(variable.values)


def _measured(variable: xr.DataArray, measure: str, entries: str) -> xr.DataArray:
    """The norm is the root of the mean square, so that it does not grow with the grid."""
    if measure == "norm":
        return (variable**2).mean(entries) ** 0.5
    return getattr(variable, measure)(entries)


def title(table: xr.Dataset, what: Quantity) -> str:
    if what.entry is not None:
        return f"{what.name}[{what.entry}]"
    return f"{what.measure} {what.name}" if schema.label(table, f"{what.name}_index") in table.dims else what.name


def of_multiple(multiple: int) -> tuple[str, str]:
    """The colour and the name of a forced model's orbits of so many periods."""
    colours = (GREEN, ORANGE, PURPLE, SKY, VERMILION, INK)
    if multiple > len(colours):
        return GREY, f"orbit of over {len(colours)}T"
    return colours[multiple - 1], f"orbit of {multiple}T" if multiple > 1 else "orbit of period T"


def stable_steps(stable: np.ndarray) -> np.ndarray:
    """A bifurcation's own row is not stable, so a step is stable if either end is."""
    return stable[1:] | stable[:-1]


def by_stability(
    ax: Axes,
    x: np.ndarray,
    y: np.ndarray,
    stable: np.ndarray,
    colour: str,
    subject: str = "",
    width: float = 2.0,
    faint: bool = False,
    **given: Any,
) -> None:
    """One curve, solid where stable, and dashed or `faint` where not. What is `given` goes to Matplotlib's `plot`."""
    steps, width = stable_steps(stable), given.pop("linewidth", scaled(width))
    for run in groups(steps):
        rows, solid = slice(run.start, run.stop + 1), steps[run.start]
        style: dict[str, Any] = {"lw": width, "zorder": 3} if solid else {"lw": 0.7 * width, "ls": DASHED, "zorder": 2}
        if faint and not solid:
            style |= {"lw": 0.3 * width, "alpha": 0.45}
        style["label"] = f"{'stable' if solid else 'unstable'} {subject}".strip()
        ax.plot(x[rows], y[rows], color=colour, **style | given)


def cut_at_jumps(
    ax: Axes, time: np.ndarray, x: np.ndarray, y: np.ndarray, colour: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the jumps dotted, and give the paths with gaps there. Time runs along the first axis."""
    x, y = np.broadcast_arrays(x, y)
    has_moved = (
        (~np.isclose(x[1:], x[:-1], 1e-9, 0, True) | ~np.isclose(y[1:], y[:-1], 1e-9, 0, True))
        .reshape(len(time) - 1, x[0].size)
        .any(axis=1)
    )
    rows = np.flatnonzero((np.diff(time) <= 4 * np.spacing(np.abs(time[1:]))) & has_moved)
    if not len(rows):
        return x, y
    ends = (
        np.stack([own[rows], own[rows + 1], np.nan * own[rows]], axis=1).reshape(-1, *own.shape[1:]) for own in (x, y)
    )
    ax.plot(*ends, ":", color=colour, lw=scaled(0.8), zorder=2)
    return np.insert(x, rows + 1, np.nan, axis=0), np.insert(y, rows + 1, np.nan, axis=0)


def mark(ax: Axes, kinds: Iterable[str], x: Iterable[float], y: Iterable[float]) -> list[tuple[str, float, float]]:
    """Draw special points, and return the labels that they want."""
    wanted = []
    for kind, a, b in zip(kinds, x, y):
        short, name, marker, colour = MARKS[kind]
        size, colour = scaled(10 if marker == "*" else 6.5, "lines.markersize"), ink() if colour == INK else colour
        ax.plot(
            a, b, marker, ms=size, mfc=colour, mec=ink(), mew=0.7, zorder=5, clip_on=False, label=f"{short}  {name}"
        )
        wanted.append((short, float(a), float(b)))
    return wanted


def legend(ax: Axes, outside: bool = False) -> None:
    """One entry for each distinct label: "stable" first, and the marks of special points last."""
    handles, labels = ax.get_legend_handles_labels()
    distinct = dict(sorted(zip(labels, handles), key=lambda entry: ("  " in entry[0], entry[0] != "stable")))
    if not distinct:
        return
    height = ax.figure.bbox.height * 72 / ax.figure.dpi
    usual = "small" if _is_default("legend.fontsize") else rcParams["legend.fontsize"]
    size = min(FontProperties(size=usual).get_size(), max(SMALLEST_TYPE, height / (ENTRY_HEIGHT * len(distinct))))
    frame: dict[str, Any] = {"edgecolor": "none"} if _is_default("legend.edgecolor") else {}
    add = partial(ax.legend, distinct.values(), distinct, fontsize=size, **frame)
    if outside or len(distinct) > MOST_INSIDE:
        add(loc="upper left", bbox_to_anchor=(1.01, 1))
    else:
        add()
