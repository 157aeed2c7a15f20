"""What happens at the cursor: the phase line or plane there, and the trajectories."""

import enum
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bifurc as bf
from bifurc._columns import column_label
from bifurc.explorer.view import Start, View, coordinates, quantities
from bifurc.explorer.workers import described

RELAXATIONS, TURNS, STEPS = 15, 8, 60  # that a run lasts: of a usual decay time, of a cycle, or of a map
MOST_TURNS = 40  # of the fastest cycle, beyond which a time series is a wash
SAMPLES = 201  # beside the solver's steps, which can be too long to draw where the motion is simple
MOST_STEPPED = 2000  # unknowns of a model whose steps are all kept
PATCH = 0.1  # of the cells, which a click in the profiles sets. A uniform start could never form a pattern.
MARGIN = 0.1  # of the diagram's range of a state, on each side of the portrait
FLAT = 1e-13  # a state whose range is below this share of its size varies only by rounding
DIGITS = 4  # of a clicked value: finer than a pixel, and short in a script


class Kind(enum.Enum):
    LINE = "Phase line"
    COBWEB = "Cobweb"
    PLANE = "Phase plane"
    PROJECTION = "Projection"
    PROFILE = "Profiles"
    NONE = ""  # a forced model of one state has only its time series


def column(table: xr.Dataset, name: str) -> np.ndarray:
    """One of bifurc's own, which has another name if the user has taken this one."""
    return np.asarray(table[column_label(table.attrs, name)].values)


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the pictures at the cursor are computed from. A script makes them again from this."""

    view: View
    kind: Kind
    box: dict[str, tuple[float, float]]  # of a phase portrait
    starts: tuple[Start, ...]
    duration: float
    with_cycles: bool

    @property
    def plane(self) -> list[str]:
        """The names on the horizontal and the vertical axis of a projection."""
        view = self.view
        known = coordinates(view.model)
        return [view.beside, next(name for name in (view.shown, *known) if name in known and name != view.beside)]

    @property
    def array(self) -> str:
        """The state whose profiles are drawn."""
        shapes, (state, _) = self.view.model.shapes, quantities(self.view.model)[self.view.shown] or ("", None)
        return state if shapes.get(state) else max(shapes, key=lambda name: shapes[name])

    @property
    def sampling(self) -> dict[str, Any]:
        """The options of `simulate`."""
        is_small = sum(map(math.prod, self.view.model.shapes.values())) <= MOST_STEPPED
        return {"samples": SAMPLES, "steps": is_small and not self.view.model.has_noise}

    def start_in_portrait(self, x: float, y: float) -> Start:
        """The last start, moved to a click."""
        model, start = self.view.model, self.starts[-1]
        if self.kind == Kind.PROFILE:
            (size,) = model.shapes[self.array]
            return _moved(model, start, self.array, np.abs(np.arange(size) - x) <= max(0.5, PATCH * size / 2), y)
        for name, value in zip(self.plane if self.kind == Kind.PROJECTION else model.states, (x, y)):
            start = _moved(model, start, *coordinates(model)[name], value)
        return start

    def start_in_series(self, height: float) -> Start:
        model, shown = self.view.model, self.view.shown
        place = quantities(model)[shown]
        if place is None:
            raise ValueError(f"{shown} is an output. Plot a state to start a trajectory from a click here.")
        return _moved(model, self.starts[-1], *place, height)


def _moved(model: bf.Model, start: Start, state: str, entries: int | np.ndarray | None, value: float) -> Start:
    """With this value in those entries of a state, or in all of it."""
    values = np.array(np.broadcast_to(start[state], model.shapes[state]))
    values[... if entries is None else entries] = np.clip(rounded(value, DIGITS), *model.domain[state])
    return start | {state: _plain(values)}


def _plain(values: np.ndarray | float) -> float | tuple[float, ...]:
    """An array of equal entries is one number."""
    flat = np.ravel(values).tolist()
    return tuple(flat) if np.ptp(flat) else flat[0]


def plan_for(view: View, diagram: bf.Diagram) -> Plan:
    kind = _kind(view.model, is_forced="forcing_period" in diagram.cycles.attrs)
    starts = view.starts or (_usual_start(view.model, diagram),)
    has_portrait = kind in (Kind.LINE, Kind.COBWEB, Kind.PLANE)
    box = {state: _range(view.model, diagram, state) for state in view.model.states} if has_portrait else {}
    duration = view.duration or _usual_duration(view, diagram)
    duration = math.ceil(duration) if view.model.discrete else duration
    return Plan(view, kind, box, starts, duration, with_cycles=bool(diagram.cycles.attrs["followed"]))


def _kind(model: bf.Model, is_forced: bool) -> Kind:
    names, shapes = coordinates(model), model.shapes
    is_scalar = not any(shapes.values())
    if {state for state, _ in names.values()} != set(shapes):
        return Kind.PROFILE
    has_a_portrait = is_scalar and not (is_forced or model.has_jumps or model.angles or model.has_delays)
    if len(names) == 1:
        return Kind.NONE if not has_a_portrait else Kind.COBWEB if model.discrete else Kind.LINE
    return Kind.PLANE if len(names) == 2 and has_a_portrait and not model.discrete else Kind.PROJECTION


def _usual_start(model: bf.Model, diagram: bf.Diagram) -> Start:
    """The initial values. One that is missing is zero in a text that gives others, and else the diagram's mean."""
    start = {}
    for state in model.states:
        rows = diagram.branches[state].values[column(diagram.branches, "reachable")]
        rows = rows if rows.any() or not diagram.cycles[state].size else diagram.cycles[state].values
        if state in model.init or (model.text and model.init):
            start[state] = _plain(model.init.get(state, 0.0))
        else:
            mean = rows.mean() if rows.size else np.clip(1.0, *model.domain[state])
            start[state] = rounded(float(mean), DIGITS)
    return start


def _range(model: bf.Model, diagram: bf.Diagram, state: str) -> tuple[float, float]:
    """What the diagram shows of this state, and its initial value. A domain is often far wider, or open."""
    drawn = diagram.plot(state, Figure().add_subplot(), legend=False)
    (bottom, top), (low, high) = model.domain[state], drawn.get_ylim()
    first = model.init.get(state)
    if not drawn.dataLim.height > FLAT * max(1.0, abs(high)):  # so the diagram gives no scale
        level = drawn.dataLim.y0 if math.isfinite(drawn.dataLim.y0) else np.clip(0.0, bottom, top)
        usual = top - bottom if math.isfinite(top - bottom) else max(1.0, abs(level))
        reach = 2 * abs(first - level) if first is not None and abs(first - level) > FLAT * usual else usual
        low, high = level - reach, level + reach
    elif first is not None:
        low, high = min(low, first), max(high, first)
    low, high = np.clip([low, high], bottom, top).tolist()
    margin = MARGIN * (high - low)
    is_near_bottom = low - bottom < high - low  # which is mostly extinction, and worth seeing
    digits = DIGITS + max(0, math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))))
    return bottom if is_near_bottom else rounded(low - margin, digits), min(top, rounded(high + margin, digits))


def _usual_duration(view: View, diagram: bf.Diagram) -> float:
    """Long enough to settle, and to go around a cycle some times. The median passes over the slowing near a fold."""
    if view.model.discrete:
        return STEPS
    stable = column(diagram.branches, "stable")
    leading = column(diagram.branches, "eigenvalues")[stable if stable.any() else ~stable, :1].ravel()
    rates = np.abs(leading.real[np.isfinite(leading) & (leading.real != 0)])
    duration = RELAXATIONS / np.median(rates) if len(rates) else RELAXATIONS
    periods = column(diagram.cycles, "period")
    if len(periods):
        duration = np.clip(duration, TURNS * np.median(periods), MOST_TURNS * np.median(periods))
    return rounded(float(duration), 1)


@dataclass(frozen=True, eq=False)
class Motion:
    plan: Plan
    runs: list[xr.Dataset]
    tables: dict[str, xr.Dataset]  # of `phase_portrait`, or only `equilibria` and perhaps `cycles`
    failures: list[str]

    def draw_portrait(self, ax: Axes) -> None:
        plan, tables = self.plan, self.tables
        if plan.kind == Kind.LINE:
            for run in self.runs:
                ax.plot(run[plan.view.model.states[0]][0], 0, "kx", label="start")
            bf.plot.phase_line(tables, ax)
        elif plan.kind == Kind.COBWEB:
            for run in self.runs:
                bf.plot.cobweb(tables, run, ax)
        elif plan.kind == Kind.PROFILE:
            for run in self.runs:
                ax.plot(run[plan.array][0], "k:", lw=0.9, label="start")
                ax.plot(run[plan.array][-1], "k", lw=0.9, zorder=4, label="end of the run")
            bf.plot.profiles(tables["equilibria"], plan.array, ax)
        elif plan.kind == Kind.PLANE:
            for run in self.runs:
                bf.plot.trajectory(run, ax=ax)
            bf.plot.phase_plane(tables, ax)
        elif plan.kind == Kind.PROJECTION:
            x, y = plan.plane
            for run in self.runs:
                bf.plot.trajectory(run, x, y, ax)
            bf.plot.projection(tables["equilibria"], x, y, ax, cycles=tables.get("cycles"))

    def draw_series(self, ax: Axes) -> None:
        for run in self.runs:
            bf.plot.time_series(run, self.plan.view.shown, ax)


def motion_of(plan: Plan, diagram: bf.Diagram) -> Motion:
    view, tables = plan.view, {}
    if plan.box:
        tables = bf.phase_portrait(view.at_cursor.with_domain(**plan.box), cycles=plan.with_cycles)
    elif plan.kind != Kind.NONE:
        tables["equilibria"] = diagram.at(view.cursor)
        if plan.kind == Kind.PROJECTION and plan.with_cycles:
            tables["cycles"] = diagram.cycles_at(view.cursor)
    runs, failures = [], []
    for start in plan.starts:
        try:
            runs.append(bf.simulate(view.at_cursor, plan.duration, start, **plan.sampling))
        except ValueError as error:  # such as shares that add up to over one; the other runs stand
            failures.append(f"A trajectory is left out. {described(error)}")
    return Motion(plan, runs, tables, failures)
