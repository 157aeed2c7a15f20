"""`diagram` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bifurc._messages import Interrupted
from bifurc.api import request
from bifurc.api.result import Result, schema_of
from bifurc.api.tables import branches as branch_tables
from bifurc.cycles import entries as cycle_tables
from bifurc.diagrams import exploration
from bifurc.diagrams.exploration import Exploration
from bifurc.model.model import numbers
from bifurc.problems.equilibrium import Equilibrium
from bifurc.results import report, schema, summary
from bifurc.steady import outputs
from bifurc.tracing import interruption, progress, search
from bifurc.tracing.box import region_of
from bifurc.tracing.curve import Note
from bifurc.tracing.solver import Solver
from bifurc.tracing.system import System, prepare

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes

    from bifurc.api.hysteresis import Hysteresis

FAR_OUT = 5  # times the size of the region that runs visited, with its margin


def diagram(
    model: Any,
    vary: Mapping[str, Any] | str | None = None,
    *,
    start: Mapping[str, Any] | None = None,
    cycles: bool = True,
    freeze_time: float | None = None,
) -> "Diagram":
    """Every branch of equilibria and cycles in the domain as one parameter crosses a window, with its bifurcations.

    With `start`, a guess at the window's first end, only that branch and the cycles born on it are followed.
    Ctrl-C raises `Interrupted`, a `KeyboardInterrupt` that holds what was found so far.
    """
    checked = request.steady_model(model, "diagram", freeze_time)
    vary, from_top = request.rising(vary) if start is not None else (vary, False)
    windows = request.windows(checked, vary, 1, "diagram")
    guess = None if start is None else request.full_state(checked, start, "start")
    with progress.showing("diagram"), interruption.deferred() as interrupted:
        system = prepare(checked if start is None else checked.with_init(**{**start, **checked.init}), windows)
        if guess is None:
            found = exploration.everything(system, cycles)
        else:
            found = exploration.from_start(system, guess, from_top, cycles)
        result = _assembled(found, cycles, partial=interrupted.is_set())
    if interrupted.is_set():
        raise Interrupted(result)
    return result._warned()


def _is_remote(note: Note, explored: Exploration) -> bool:
    """Whether trouble on equilibria lies where the initial values do not lead."""
    if note.where is None:
        return False
    # Far out on a sigmoid the rates underflow to zero, which looks like a continuum.
    far_out = (np.abs(note.where[:-1]) > FAR_OUT * np.maximum(explored.system.core.size, 1.0)).any()
    return not explored.reach.holds(note.where) or (note.reason == "continuum" and bool(far_out))


def _notes(explored: Exploration, partial: bool) -> list[Note]:
    """Warnings first."""
    notes = [note._replace(quiet=note.quiet or _is_remote(note, explored)) for note in explored.steady.notes]
    notes += explored.orbits.notes
    if partial:
        message = "The search was interrupted, so this diagram is partial: branches, cycles and points may be missing."
        notes = [Note("interrupted", message), *(note for note in notes if note.reason != "budget")]
    return sorted(notes, key=lambda note: note.quiet)


def _assembled(explored: Exploration, cycles: bool, partial: bool) -> "Diagram":
    system, found, reach, orbits = explored
    names, solver = schema_of(system, outputs.names(system.model)), found.solver
    curves = [
        curve.reversed() if curve.u[0, -1] > curve.u[-1, -1] and not found.directed else curve for curve in found.curves
    ]
    extrema = outputs.extrema(names, system, solver, curves)
    fixed_period = {"period": 1} if system.field.discrete else {}
    special = [(point.kind, solver.shown(point.u), fixed_period | point.columns) for point in found.points] + list(
        orbits.points
    )
    kinds, places, details = zip(*special) if special else ((), (), ())
    points = names.points(
        kinds, np.array(places), details, schema.NUMBERS, on_cycle=np.arange(len(kinds)) >= len(found.points)
    )
    if names.outputs:
        points = points.assign(
            outputs.columns(names, system, solver, solver.problem.of_unknowns(schema.positions_of(points), 0.0, np))
        )
    branches = branch_tables.branch_table(names, system, solver, curves)
    families = cycle_tables.table(names, solver.n, orbits.entries, orbits.ends, followed=int(cycles))
    for table, suffix in ((branches, ""), (families, "_min"), (points, ""), (extrema, "")):
        schema.add_column(table, "reachable", reach.holds(schema.states_of(table, suffix=suffix)))
    return Diagram(
        branches=branches,
        cycles=families,
        points=points,
        extrema=extrema,
        notes=names.notes(_notes(explored, partial)),
        model=system.model,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram(Result):
    """The tables `branches`, `cycles`, `points`, `extrema` and `notes`, and the `model`."""

    branches: xr.Dataset
    cycles: xr.Dataset
    extrema: xr.Dataset

    @property
    def parameter(self) -> str:
        return next(iter(self.window))

    @property
    def partial(self) -> bool:
        """Whether the search was interrupted."""
        return "interrupted" in schema.column(self.notes, "reason")

    @cached_property
    def _live(self) -> tuple[schema.Schema, System, Solver]:
        system = prepare(self._live_model("Solving at a parameter value"), self.window)
        system, states = system.reaching(region_of(system.model, self.domain)), schema.states_of(self.branches)
        box = search.fitted_box(system.setting.box, states[:: max(1, len(states) // 50)])
        return (
            schema_of(system, outputs.names(system.model)),
            system,
            Solver(Equilibrium(system.field), system.setting._replace(box=box)),
        )

    def _inside(self, value: float) -> float:
        number, (low, high) = numbers(value, (), f"value of {self.parameter!r}"), self.window[self.parameter]
        if not low <= number <= high:
            raise ValueError(
                f"{self.parameter} = {number:g} is outside the window [{low:g}, {high:g}]. Draw a wider diagram."
            )
        return float(number)

    def at(self, value: float) -> xr.Dataset:
        """The rows of `branches` at exactly this parameter value, solved there."""
        return branch_tables.rows_at(
            *self._live, self.branches, self.points[self.parameter].values, self._inside(value)
        )

    def cycles_at(self, value: float) -> xr.Dataset:
        """The rows of `cycles` at exactly this parameter value, solved there."""
        if not self.cycles.attrs["followed"]:
            raise ValueError("This diagram was made with cycles=False. Make it again without that to get its cycles.")
        return cycle_tables.rows_at(*self._live, self.cycles, self.points[self.parameter].values, self._inside(value))

    def hysteresis(self) -> "Hysteresis":
        """The intervals with several attractors, and the tipping points with where the system lands."""
        return self._hysteresis

    @cached_property
    def _hysteresis(self) -> "Hysteresis":
        from bifurc.api.hysteresis import find

        return find(self)

    def sensitivity(self) -> xr.Dataset:
        """The derivative of each equilibrium bifurcation's position by every other parameter."""
        from bifurc.api.sensitivity import table

        return table(self)

    def point_function(self, index: int) -> "Callable[..., dict[str, Any]]":
        """Row `index` of `points` as a function of the other parameters, for `jax.grad`, `jit` and `vmap`."""
        from bifurc.api.sensitivity import point_function

        return point_function(self, index)

    def plot(
        self,
        y: str | None = None,
        ax: "Axes | None" = None,
        *,
        x: str | None = None,
        hysteresis: bool = False,
        legend: bool = True,
        everything: bool = False,
    ) -> "Axes":
        """A state or output against the parameter, or against `x`. An array state is `u` (its mean) or `u[3]`.

        What the initial values cannot reach is left out, unless `everything` is asked for.
        """
        from bifurc.plot.diagram import draw

        if y is None and x is None and self.model is not None and self.model._plotted in self.model.states:
            y = self.model._plotted
        return draw(self.tables, ax, x, y, self.hysteresis() if hysteresis else None, legend, everything)

    def plot_period(self, ax: "Axes | None" = None) -> "Axes":
        from bifurc.plot.cycles import periods

        return periods(self.cycles, self.points, ax)

    def plot_orbits(self, x: str | None = None, y: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The families of cycles in a phase plane, coloured by the parameter."""
        from bifurc.plot.cycles import orbits

        return orbits(self.cycles, ax, x, y)

    def _report(self) -> report.Report:
        return summary.of_diagram(self.tables, self._heading())
