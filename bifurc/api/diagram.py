"""`diagram` and its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from bifurc._messages import listing
from bifurc.analyses.diagram import exploration
from bifurc.analyses.preparation import prepare
from bifurc.api import request
from bifurc.api.request import StateValues, Vary
from bifurc.api.result import Result
from bifurc.api.running import delivered, running
from bifurc.api.tables.diagram import diagram_tables, notes_of
from bifurc.model.model import Model, numbers
from bifurc.model.switching import SwitchingModel
from bifurc.results import report, schema, summary
from bifurc.runtime import supervision
from bifurc.steady_states.algebra import sparse_system

# The methods import what they need, since a new process would otherwise wait for all of it.
if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifurc.api.hysteresis import Hysteresis
    from bifurc.api.live import LiveDiagram


def diagram(
    model: Model | SwitchingModel,
    vary: Vary = None,
    *,
    start: StateValues | None = None,
    cycles: bool = True,
    prove: bool = True,
    freeze_time: float | None = None,
    effort: float = 1.0,
) -> "Diagram":
    """Every branch of equilibria and cycles in the domain as one parameter crosses a window, with its bifurcations.

    For a flow that repeats in `t`, the cycles are its periodic orbits, of one or several periods of the forcing, and
    the branches are the solutions that do not depend on time. See `Model.with_period`.

    A flow of over 40 states gets sparse algebra. Its branches are traced from uniform states, the initial values and
    runs, and its cycles from Hopf points.

    Args:
        model: A flow or a map, from `ode`, `discrete`, `parse`, `read_model`, `switching` or `bifurc.models`.
        vary: The parameter and its window, as in `{"r": (0, 1)}`. A bare name, or nothing, takes the model's own.
        start: A guess of the states at the window's first end. With it, only that branch and the cycles born on it
            are followed, and the window may run downwards.
        cycles: Whether to follow periodic orbits, and to check the diagram by integration.
        prove: Whether to try to prove that no equilibrium, and no bifurcation of one, is missing. That takes a bounded
            domain, no `start`, and one or two states after conservation laws, or three at an `effort` above 1.
        freeze_time: For equations that contain `t`, the time at which to hold them.
        effort: Multiplies every budget of the search. Raise it where a note says that one was used up.

    Returns:
        A `Diagram`, with the tables `branches`, `cycles`, `points`, `irregular`, `extrema`, `undecided` and `notes`.
        Whatever is left unresolved is in `notes`, and gives a `BifurcWarning` if it could hide an attractor.
        Ctrl-C raises `Interrupted`, whose `partial` is the diagram so far.

    Example:
        >>> model = bf.parse("x' = r + x - x^3; par r=0")
        >>> points = bf.diagram(model, {"r": (-1, 1)}).points
        >>> points["kind"].values.tolist(), points["r"].values.round(4).tolist()
        (['fold', 'fold'], [-0.3849, 0.3849])
    """
    flow, windows, guess = request.one_parameter(
        request.recurring_model(model, "diagram", freeze_time), vary, start, "diagram"
    )
    with running("diagram", effort) as analysis:
        found = exploration.explore(sparse_system(flow, windows) or prepare(flow, windows), guess, cycles, prove)
        notes = notes_of(found)
        result = Diagram._deferred(diagram_tables(found, cycles, notes), flow if isinstance(model, Model) else model)
    analysis.raise_if_partial(result)
    return result if all(note.quiet for note in notes) else result._warned()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram(Result):
    """The result of `diagram`. Printing it gives a summary.

    Attributes:
        branches: Equilibria or fixed points, a row for each step, with `branch`, `stable` and `eigenvalues`.
        cycles: Periodic orbits, with their periods, extremes, multipliers and shapes.
        points: The bifurcations, with their `kind`, whether they are `observable`, and their normal forms.
        irregular: The stretches with chaos or a torus, from `low` to `high`.
        extrema: Where an output of the model peaks or dips along a branch, or its time mean along a family of cycles.
        undecided: The boxes that a proof left open.
        notes: Whatever was left unresolved.
        model: The model, or None if the diagram was loaded without it.
    """

    branches: xr.Dataset
    cycles: xr.Dataset
    extrema: xr.Dataset
    irregular: xr.Dataset
    undecided: xr.Dataset

    @property
    def proved(self) -> bool:
        """Whether the branches of equilibria and their points are proved to be all that the domain and window hold."""
        return bool(self.undecided.attrs["proved"])

    @property
    def parameter(self) -> str:
        """The name of the varied parameter."""
        return next(iter(self.window))

    @cached_property
    def _live(self) -> "LiveDiagram":
        return self._with_solvers(sparse=True) if self.branches.attrs.get("algebra") == "sparse" else self._dense

    @cached_property
    def _dense(self) -> "LiveDiagram":
        return self._with_solvers(sparse=False)

    def _with_solvers(self, sparse: bool) -> "LiveDiagram":
        from bifurc.api.live import LiveDiagram

        model = self._live_model("Solving at a parameter value")
        return LiveDiagram(model, self.window, self.domain, self.tables, sparse)

    def _inside(self, value: float) -> float:
        number, (low, high) = numbers(value, (), f"value of {self.parameter!r}"), self.window[self.parameter]
        if not low <= number <= high:
            raise ValueError(
                f"{self.parameter} = {number:g} is outside the window [{low:g}, {high:g}]. Draw a wider diagram."
            )
        return float(number)

    def at(self, value: float) -> xr.Dataset:
        """The equilibria at exactly this parameter value, solved there.

        Args:
            value: Of the varied parameter, inside the window.

        Returns:
            Rows like those of `branches`.

        Example:
            >>> diagram = bf.diagram(bf.models.budworm, {"r": (0.1, 1)})
            >>> int(diagram.at(0.5)["stable"].sum())
            2
        """
        return self._live.at(self._inside(value))

    def cycles_at(self, value: float) -> xr.Dataset:
        """The periodic orbits at exactly this parameter value, solved there.

        Args:
            value: Of the varied parameter, inside the window.

        Returns:
            Rows like those of `cycles`.

        Example:
            >>> diagram = bf.diagram(bf.models.gause, {"K": (0.5, 6)})
            >>> diagram.cycles_at(5)["stable"].values.tolist()
            [True]
        """
        if not self.cycles.attrs["followed"]:
            raise ValueError("This diagram was made with cycles=False. Make it again without that to get its cycles.")
        return self._live.cycles_at(self._inside(value))

    def hysteresis(self) -> "Hysteresis":
        """Where several attractors coexist, and where the system jumps from one to another.

        Returns:
            An object with two tables: `intervals` with several attractors, and the `tipping` points with where the
            system lands.

        Example:
            >>> diagram = bf.diagram(bf.models.budworm, {"r": (0.1, 1)})
            >>> diagram.hysteresis().tipping["direction"].values.tolist()
            ['falling', 'rising']
        """
        return self._hysteresis

    @cached_property
    def _hysteresis(self) -> "Hysteresis":
        from bifurc.api.hysteresis import hysteresis_of

        with supervision.whole("hysteresis"):
            return hysteresis_of(self._live)

    def basins(
        self, values: int | ArrayLike = 40, *, starts: int = 200, seed: int = 0, effort: float = 1.0
    ) -> xr.Dataset:
        """How much of the domain each attractor drains along the window, and how large a push it survives.

        Args:
            values: How many values of the parameter to take, or the values themselves.
            starts: How many runs to make at each.
            seed: Of the random starts.
            effort: Multiplies the steps that the runs may take.

        Returns:
            Along the parameter and `attractor`: the `share` of the domain with its `share_error`, the `distance` to the
            nearest state that ends elsewhere, and the `recovery_rate` after a small push. `bf.plot.basins` draws them.

        Example:
            >>> allee = bf.parse("x' = x*(x - a)*(1 - x); par a=0.3").with_domain(x=(0, 1.5))
            >>> table = bf.diagram(allee, {"a": (0.1, 0.9)}).basins([0.3])
            >>> sorted(table["distance"].values[0].round(2).tolist())
            [0.3, 0.7]
        """
        from bifurc.api.basins import basins_of

        with running("basins", effort) as analysis:
            table = basins_of(self._dense, values, starts, seed)
        return delivered(analysis, table)

    def early_warnings(self, values: ArrayLike | None = None, *, lag: float = 1.0) -> xr.Dataset:
        """How small noise would show at the stable equilibria: slower recovery and wider swings announce a bifurcation.

        Args:
            values: Of the varied parameter. By default every stable row of `branches`, numbered by `stretch`.
            lag: The time over which the autocorrelation is taken.

        Returns:
            A row for each stable equilibrium, with its `recovery_rate`, and `x_variance` and `x_autocorrelation` for
            each state. Those two come from the linear form of the equations. `nonlinearity` says how much that leaves
            out, two standard deviations away, and a row is `trustworthy` if this is below 0.3.

        Example:
            >>> model = bf.parse("x' = -r*x; par r=1").with_domain(x=(-1, 1)).with_noise(x=0.1)
            >>> bf.diagram(model, {"r": (0.1, 1)}).early_warnings([0.5])["x_variance"].values.round(6).tolist()
            [0.01]
        """
        from bifurc.api.early_warnings import table

        given = None if values is None else np.array([self._inside(own) for own in np.ravel(values)])
        if given is not None and not len(given):
            raise ValueError("Give at least one value, or none for the whole window.")
        with supervision.whole("early warnings"):
            return table(self._dense, given, lag)

    def sensitivity(self) -> xr.Dataset:
        """How each bifurcation of equilibria moves with the other parameters.

        Returns:
            The derivatives of its parameter and states, along the dimensions `point` and `by`.

        Example:
            >>> diagram = bf.diagram(bf.parse("x' = r + a - x^2; par r=0, a=0"), {"r": (-1, 1)})
            >>> diagram.sensitivity()["r"].sel(by="a").values.round(6).tolist()
            [-1.0]
        """
        from bifurc.api.sensitivity import table

        return table(self._dense)

    def point_function(self, index: int) -> Callable[..., dict[str, Array]]:
        """One bifurcation of equilibria as a function of the other parameters, for `jax.grad`, `jit` and `vmap`.

        Args:
            index: Its row in `points`.

        Returns:
            A function that takes parameters by keyword, and gives the point's parameter and states by name.

        Example:
            >>> diagram = bf.diagram(bf.parse("x' = r + a - x^2; par r=0, a=0"), {"r": (-1, 1)})
            >>> fold = diagram.point_function(0)
            >>> round(float(fold(a=0.25)["r"]), 6)
            -0.25
        """
        from bifurc.api.sensitivity import point_function

        return point_function(self._dense, index)

    def plot(
        self,
        y: str | None = None,
        ax: "Axes | None" = None,
        *,
        x: str | None = None,
        hysteresis: bool = False,
        legend: bool = True,
        everything: bool = False,
        undecided: bool = False,
        log: bool | None = None,
        means: bool | None = None,
        tags: bool = True,
        label: str | None = None,
        **line: Any,
    ) -> "Axes":
        """Draw the diagram.

        Args:
            y: A state or output. An array state is `"u"` for its mean, `"u[3]"` for one entry, or `"max(u)"`,
                `"min(u)"` or `"norm(u)"`, the root of its mean square.
            ax: Matplotlib axes to draw on; new ones by default.
            x: What to put on the other axis, in place of the parameter.
            hysteresis: Whether to mark the intervals with several attractors, and the jumps.
            legend: Whether to add one.
            everything: Whether to mark every point, and to show also what the initial values cannot reach.
            undecided: Whether to shade the boxes that a proof left open.
            log: Whether the parameter's axis is logarithmic. By default, if the window spans a factor of 1,000.
            means: Whether to draw the time means on cycles and chaos. By default for an output, and not for a state.
            tags: Whether to write letters beside the points.
            label: The one entry in the legend for all its curves.
            **line: For Matplotlib's `plot`, such as `color`, `linewidth` or `alpha`. With no colour, each diagram on
                the axes takes the next.

        Returns:
            The axes.

        Example:
            >>> ax = bf.diagram(bf.models.budworm, {"r": (0.1, 1)}).plot(hysteresis=True)
        """
        from bifurc.plot.diagram import Options, draw

        if y is None and x is None and self.model is not None:
            y = self.model.plotted
        jumps = self.hysteresis() if hysteresis else None
        return draw(self.tables, ax, x, y, Options(jumps, legend, everything, undecided, log, means, tags, label, line))

    def plot_early_warnings(
        self, y: str | None = None, axes: "Sequence[Axes] | None" = None, *, lag: float = 1.0
    ) -> "list[Axes]":
        """Draw the diagram, and under it the recovery rate, and one state's variance and autocorrelation.

        Args:
            y: The state; the first by default.
            axes: Four Matplotlib axes to draw on; new ones by default.
            lag: As for `early_warnings`.

        Returns:
            The four axes.

        Example:
            >>> axes = bf.diagram(bf.models.budworm.with_noise(x="0.02*x")).plot_early_warnings()
        """
        from bifurc.plot import tipping

        table, axes = self.early_warnings(lag=lag), tipping.stacked_axes(4) if axes is None else list(axes)
        if len(axes) != 4:
            raise ValueError(f"Give four axes, for the diagram and three measures, not {len(axes)}.")
        y = y or self._live_model("A plot of early warnings").plotted
        self.plot(y, axes[0])
        tipping.early_warnings(table, y, axes[1:])
        for ax in axes[:-1]:
            ax.set_xlabel("")
        return axes

    def plot_period(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the periods of the cycles against the parameter.

        Args:
            ax: Matplotlib axes to draw on; new ones by default.

        Returns:
            The axes.

        Example:
            >>> ax = bf.diagram(bf.models.gause, {"K": (0.5, 6)}).plot_period()
        """
        from bifurc.plot.cycles import periods

        return periods(self.cycles, self.points, ax)

    def plot_orbits(self, x: str | None = None, y: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the families of cycles in a phase plane, coloured by the parameter. A lone state is drawn against time.

        Args:
            x: The state on the horizontal axis; the first by default.
            y: The state on the vertical axis; the second by default.
            ax: Matplotlib axes to draw on; new ones by default.

        Returns:
            The axes.

        Example:
            >>> ax = bf.diagram(bf.models.gause, {"K": (0.5, 6)}).plot_orbits()
        """
        from bifurc.plot.cycles import orbits

        return orbits(self.cycles, ax, x, y)

    def plot_cycles_at(
        self, value: float, y: str | None = None, ax: "Axes | None" = None, *, branch: int | None = None
    ) -> "Axes":
        """Draw the periodic orbits at one parameter value against time: for a seasonal model, through the year.

        Args:
            value: Of the varied parameter, inside the window.
            y: The state to draw; the first by default.
            ax: Matplotlib axes to draw on; new ones by default.
            branch: The one family to draw, by its number in `cycles`; all by default.

        Returns:
            The axes.

        Example:
            >>> ax = bf.diagram(bf.models.gause, {"K": (0.5, 6)}).plot_cycles_at(5)
        """
        from bifurc.plot.cycles import in_time

        cycles = self.cycles_at(value)
        families = schema.column(cycles, "branch")
        if not len(families):
            raise ValueError(f"There is no cycle at {self.parameter} = {value:g}. Try another value.")
        if branch is not None and branch not in families:
            raise ValueError(
                f"There is no such cycle there. Choose a branch among {listing(map(str, np.unique(families)))}."
            )
        return in_time(cycles if branch is None else schema.rows_where(cycles, families == branch), ax, y)

    def plot_profiles(
        self, y: str | None = None, ax: "Axes | None" = None, *, branch: int | None = None, length: float | None = None
    ) -> "Axes":
        """Draw an array state cell by cell, at places along a branch, coloured by the parameter.

        Args:
            y: The array state; the first by default.
            ax: Matplotlib axes to draw on; new ones by default.
            branch: Its number in `branches`. By default, the stable states of all branches.
            length: Of the line, to show positions in place of the cells' numbers.

        Returns:
            The axes.

        Example:
            >>> ax = bf.diagram(bf.models.habitat(50)).plot_profiles()
        """
        from bifurc.plot.space import profiles

        numbers = schema.column(self.branches, "branch")
        chosen = schema.column(self.branches, "stable") if branch is None else numbers == branch
        if not chosen.any():
            missing = "No state is stable" if branch is None else f"There is no branch {branch!r}"
            raise ValueError(f"{missing}. Choose a branch among {listing(map(str, np.unique(numbers)))}.")
        return profiles(schema.rows_where(self.branches, chosen), y, ax, length=length)

    def _report(self) -> report.Report:
        return summary.of_diagram(self.tables, self._heading())
