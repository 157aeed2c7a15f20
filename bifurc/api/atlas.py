"""`atlas` and its result."""

import collections
import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bifurc._messages import listing, resolve
from bifurc._rows import groups
from bifurc.analyses.atlas.surface import sections
from bifurc.analyses.preparation import prepare
from bifurc.api import request
from bifurc.api.request import Vary
from bifurc.api.result import Result
from bifurc.api.running import running
from bifurc.api.tables.atlas import curve_table, orbit_table
from bifurc.api.tables.branches import branch_table
from bifurc.api.tables.header import schema_of
from bifurc.continuation.curve import Note
from bifurc.model.model import Model, numbers
from bifurc.results import outcomes, outlines, report, schema
from bifurc.steady_states.notes import in_order
from bifurc.systems.system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D
    from shapely import Polygon

    from bifurc.analyses.atlas.findings import Findings, Outcome
    from bifurc.api.live_atlas import LiveAtlas


def atlas(
    model: Model, vary: Vary = None, *, cycles: bool = False, freeze_time: float | None = None, effort: float = 1.0
) -> "Atlas":
    """The plane of two parameters: its bifurcation curves, their special points and the regions between them.

    Args:
        model: A flow or a map. A flow may be periodically forced.
        vary: Both parameters with their windows, as in `{"r": (0, 1), "k": (1, 10)}`. By default the model's own.
        cycles: Whether to trace the curves of periodic orbits and of homoclinic loops too, and to count the stable
            cycles in each region. A forced model has only orbits, so there they are always traced.
            They are traced in models of up to 40 states.
        freeze_time: For equations that contain `t`, the time at which to hold them.
        effort: Multiplies every budget of the search. Raise it where a note says that one was used up.

    Returns:
        An `Atlas`, with the tables `curves`, `points`, `regions` and `notes`.

    Example:
        >>> plane = bf.atlas(bf.models.budworm, {"r": (0.05, 0.8), "k": (1, 30)})
        >>> plane.points["kind"].values.tolist()
        ['cusp']
    """
    from bifurc.analyses.atlas.findings import Findings  # Shapely is slow to import

    model = request.recurring_model(model, "atlas", freeze_time)
    windows = request.windows(model, vary, 2, "atlas")
    if cycles and model.has_delays:
        raise ValueError("With delays, an atlas has only the curves of equilibria. Use diagram for cycles.")
    if cycles:
        request.few_enough_states(model, "An atlas with cycles")
    with running("atlas", effort) as analysis:
        system = prepare(model, windows)
        found = Findings(system, bool(cycles))
        notes = in_order(found.notes)
        result = Atlas._deferred(lambda: _tables(system, found, notes), model)
    analysis.raise_if_partial(result)
    return result if all(note.quiet for note in notes) else result._warned()


def _tables(system: System, found: "Findings", notes: list[Note]) -> dict[str, xr.Dataset | None]:
    names, curves, points, cycles = schema_of(system), found.curves(), found.points(), found.has_cycles
    kinds, details = [point.kind for point in points], [point.details for point in points]
    numbers = schema.PLANE_NUMBERS + ("period",) * cycles
    return {
        "curves": curve_table(names, curves, with_cycles=cycles or bool(system.dynamics.fixed_step)),
        "points": names.points(kinds, np.array([point.position for point in points]), details, numbers),
        "regions": _region_table(names, system, found.regions),
        "orbits": orbit_table(names, system, curves) if cycles and not system.dynamics.fixed_step else None,
        "notes": names.notes(notes),
    }


def _region_table(names: schema.Schema, system: System, regions: "list[Outcome]") -> xr.Dataset:
    states = system.dynamics.equations.states.labels()

    def label(region: "Outcome") -> str:
        if region.cycles is None:
            return outcomes.label(states, region.rests)
        if region.unresolved:
            return "unresolved"
        irregular = [f"{kind} in places" if region.in_places else kind for kind in region.irregular]
        return outcomes.label_with_cycles(
            states, region.rests, region.cycles, irregular, "T" * system.dynamics.has_phase
        )

    columns = {
        "label": schema.strings(map(label, regions)),
        "equilibria": np.array([region.equilibria for region in regions]),
        "stable": np.array([region.stable for region in regions]),
    }
    if counts := [len(region.cycles) for region in regions if region.cycles is not None]:
        columns["stable_cycles"] = np.array(counts)
        columns["irregular"] = schema.strings(" and ".join(region.irregular) for region in regions)
    shapes, inner = [region.shape for region in regions], [region.inner for region in regions]
    return outlines.table(names, system.windows, shapes, inner, columns)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Atlas(Result):
    """The result of `atlas`. Printing it gives a summary.

    Attributes:
        curves: A row for each step along a curve of bifurcations, with its `kind`.
        points: Cusps, Bogdanov-Takens points and the like.
        regions: The parts of the plane, with their numbers of `equilibria` and of `stable` ones, and a `label` that
            names the states which persist. With cycles, also `stable_cycles` and any `irregular` motion.
        orbits: The samples of the orbit at each `row` of a flow's curves of cycles. None if those were not traced.
        notes: Whatever was left unresolved.
        model: The model, or None if the atlas was loaded without it.
    """

    curves: xr.Dataset
    regions: xr.Dataset
    orbits: xr.Dataset | None = field(default_factory=lambda: None)  # a plain default would hide a deferred table

    @cached_property
    def _live(self) -> "LiveAtlas":
        from bifurc.api.live_atlas import LiveAtlas

        return LiveAtlas(self._live_model("Solving at a value"), self.window, self.domain, self.tables)

    def at(self, /, **value: float) -> xr.Dataset:
        """Where the curves pass exactly one value of one parameter.

        Args:
            **value: Of either parameter.

        Returns:
            A row like those of `curves` for each such point, solved there.

        Example:
            >>> plane = bf.atlas(bf.models.budworm, {"r": (0.05, 0.8), "k": (1, 30)})
            >>> sorted(plane.at(k=10)["r"].values.round(6).tolist())
            [0.383971, 0.559525]
        """
        if len(value) != 1:
            raise ValueError(
                f"Give a value for one of {listing(self.window)}, as in at({next(iter(self.window))}=0.5). "
                "For a point of the plane, use region_at."
            )
        ((given, number),) = value.items()
        name = resolve(given, self.window, "varied parameter")
        place, (low, high) = float(numbers(number, (), f"value of {name!r}")), self.window[name]
        if not low <= place <= high:
            raise ValueError(f"{name} = {place:g} is outside the window: {report.ranges(self.points, 'window')}.")
        return self._live.at(name, place)

    @cached_property
    def _shapes(self) -> list["Polygon"]:
        return outlines.shapes(self.regions)

    def region_at(self, /, **values: float) -> xr.Dataset:
        """The region that holds a point of the plane.

        Args:
            **values: Of both parameters.

        Returns:
            Its row of `regions`.

        Example:
            >>> plane = bf.atlas(bf.models.budworm, {"r": (0.05, 0.8), "k": (1, 30)})
            >>> int(plane.region_at(r=0.5, k=10)["stable"])
            2
        """
        return self.regions.isel({schema.label(self.regions, "region"): self._region_of(values)[0]})

    def _region_of(self, values: Mapping[str, float]) -> tuple[int, list[float]]:
        """Its row, and the point's two values."""
        import shapely

        named = {resolve(name, self.window, "varied parameter"): value for name, value in values.items()}
        if set(named) != set(self.window):
            raise ValueError(f"Give a value for each of {listing(self.window)}.")
        place = [
            (numbers(named[name], (), f"value of {name!r}") - low) / (high - low)
            for name, (low, high) in self.window.items()
        ]
        if not 0 <= min(place) <= max(place) <= 1:
            raise ValueError(f"That point is outside the window: {report.ranges(self.points, 'window')}.")
        nearest = np.argmin(shapely.distance(self._shapes, shapely.Point(place)))
        return int(nearest), [float(named[name]) for name in self.window]

    def with_names(self, places: Mapping[str, Mapping[str, float]]) -> "Atlas":
        """Name regions by a point in each, for the table, the text, the plot and the saved file.

        Args:
            places: For each name, a value of both parameters. A region that gets several has each at its own point.

        Returns:
            A copy, in which those regions' `label` is the name.

        Example:
            >>> plane = bf.atlas(bf.models.budworm, {"r": (0.05, 0.8), "k": (8, 30)})
            >>> named = plane.with_names({"refuge": {"r": 0.1, "k": 10}, "outbreak": {"r": 0.7, "k": 10}})
            >>> named.region_at(r=0.7, k=20)["label"].item()
            'outbreak'
        """
        if not isinstance(places, Mapping) or not all(isinstance(own, Mapping) for own in places.values()):
            raise TypeError(f"Give a point for each name, as in {{'clear': {dict.fromkeys(self.window, 0.5)}}}.")
        named: dict[str, dict[str, list[float]]] = {}
        texts = schema.column(self.regions, "label").tolist()
        for name, values in places.items():
            number, place = self._region_of(values)
            named.setdefault(str(number), {})[str(name)] = place
            texts[number] = " / ".join(named[str(number)])
        regions = self.regions.assign_attrs(names=json.dumps(json.loads(self.regions.attrs.get("names", "{}")) | named))
        schema.add_column(regions, "label", schema.strings(texts), "region")
        return dataclasses.replace(self, regions=regions)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        path: Mapping[str, ArrayLike] | xr.Dataset | None = None,
        labels: Mapping[tuple[int, int], str] | Mapping[str, str] | None = None,
        legend: bool = True,
    ) -> "Axes":
        """Draw the plane, with its regions shaded.

        Args:
            ax: Matplotlib axes to draw on; new ones by default.
            path: A route across the plane: an array for each of the two parameters, by name.
            labels: Other names for the regions, by their `label` or by their numbers of (equilibria, stable).
            legend: Whether to add one.

        Returns:
            The axes.

        Example:
            >>> plane = bf.atlas(bf.models.budworm, {"r": (0.05, 0.8), "k": (1, 30)})
            >>> ax = plane.plot(labels={(4, 2): "refuge or outbreak"})
        """
        from bifurc.plot.plane import draw

        return draw(self.tables, ax, path, labels or {}, legend)

    def plot_surface(self, z: str | None = None, ax: "Axes3D | None" = None, *, slices: int = 41) -> "Axes3D":
        """Draw the equilibria over the plane in 3-D, coloured by stability, with the regions as a shadow below.

        Args:
            z: The state to show; the first by default.
            ax: Matplotlib axes with `projection="3d"`; new ones by default.
            slices: How many values of the second parameter get a diagram.

        Returns:
            The axes.

        Example:
            >>> plane = bf.atlas(bf.models.budworm, {"r": (0.05, 0.8), "k": (1, 30)})
            >>> ax = plane.plot_surface(slices=9)
        """
        from bifurc.plot.surface import draw

        if "forcing_period" in self.points.attrs:
            raise ValueError("A forced model has no surface of equilibria. Use plot, or an atlas with freeze_time.")
        model = self._live_model("The surface")
        tables = [
            (value, branch_table(schema_of(system), model, found.solver, found.curves))
            for value, system, found in sections(prepare(model, self.window), slices)
        ]
        return draw(self.tables, tables, ax, z)

    def _report(self) -> report.Report:
        kinds = schema.column(self.curves, "kind")
        curves = collections.Counter(str(kinds[rows.start]) for rows in groups(schema.column(self.curves, "curve")))
        found = [report.counted(count, f"{kind} curve") for kind, count in curves.items()] or ["no curves"]
        found.append(report.counted(len(schema.column(self.points, "kind")), "special point"))
        found.append(report.counted(len(schema.column(self.regions, "area")), "region"))
        shown = schema.labels(self.regions, "label", "equilibria", "stable", "stable_cycles", "area")
        is_sliver = outlines.slivers(self.regions)
        if is_sliver.any():
            found[-1] += f" ({report.counted(int(is_sliver.sum()), 'sliver')} not listed; see the table `regions`)"
        regions = report.rows(schema.rows_where(self.regions, ~is_sliver, "region"), [*shown, *self.window])
        regions[0][-2:] = [f"at {name}" for name in self.window]
        details = ("cubic", "a", "b", "frequency", "second_lyapunov", "period")
        tables, quiet = [report.point_rows(self.points, details), regions], report.note_lines(self.notes, warning=False)
        has_cycles = schema.label(self.regions, "stable_cycles") in self.regions
        if not has_cycles and curves.keys() & {"hopf", "period_doubling", "neimark_sacker"}:
            quiet.append("Cycles were not traced. For their curves and regions, pass cycles=True or --cycles.")
        return report.Report([*self._heading(), ", ".join(found)], tables, report.note_lines(self.notes), quiet)
