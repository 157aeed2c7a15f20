"""`atlas` and its result."""

import collections
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bifurc._messages import listing, resolve
from bifurc._rows import groups
from bifurc.api import request
from bifurc.api.request import Vary
from bifurc.api.result import Result
from bifurc.api.tables.branches import branch_table, end_column
from bifurc.api.tables.header import schema_of
from bifurc.model.model import Model, numbers
from bifurc.numerics.tolerances import SAME_EVENT
from bifurc.plane import points as naming
from bifurc.plane.curves import Plane
from bifurc.plane.seeds import HOPFS
from bifurc.plane.surface import sections
from bifurc.problems.curves import MOST_STATES
from bifurc.results import outcomes, outlines, report, schema
from bifurc.tracing import progress
from bifurc.tracing.curve import places_of
from bifurc.tracing.preparation import prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D
    from shapely import Polygon


def atlas(model: Model, vary: Vary = None, *, freeze_time: float | None = None) -> "Atlas":
    """The plane of two parameters: its bifurcation curves, their special points and the regions between them.

    Args:
        model: A flow of up to 16 states.
        vary: Both parameters with their windows, as in `{"r": (0, 1), "k": (1, 10)}`. By default the model's own.
        freeze_time: For equations that contain `t`, the time at which to hold them.

    Returns:
        An `Atlas`, with the tables `curves`, `points`, `regions` and `notes`. It covers equilibria, not cycles.

    Example:
        >>> plane = bf.atlas(bf.models.budworm, {"r": (0.05, 0.8), "k": (1, 30)})
        >>> plane.points["kind"].values.tolist()
        ['cusp']
    """
    from bifurc.plane import regions  # Shapely is slow to import

    model = request.steady_model(model, "atlas", freeze_time)
    if model.discrete:
        raise TypeError("atlas does not apply to maps. Use scan or census to cover a plane of a map's parameters.")
    windows = request.windows(model, vary, 2, "atlas")
    if model._equations.states.size > MOST_STATES:
        raise ValueError(f"atlas takes models of up to {MOST_STATES} states. Use scan with `start` for a larger one.")
    with progress.showing("atlas"):
        plane = Plane(prepare(model, windows))
        plane.explore()
        labels = model._equations.states.labels()
        found = [
            (region.shape, region.probes[0], *region.counts[0], outcomes.label(labels, region.stable))
            for region in regions.survey(plane)
        ]
        plane.finish()
        names = schema_of(plane.system)

    def tables() -> dict[str, xr.Dataset]:
        return {
            "curves": _curve_table(names, plane),
            "points": _point_table(names, plane),
            "regions": outlines.table(names, plane.system.windows, found),
            "notes": names.notes(plane.notes),
        }

    result = Atlas._deferred(tables, model)
    return result if all(note.quiet for note in plane.notes) else result._warned()


def _point_table(names: schema.Schema, plane: Plane) -> xr.Dataset:
    kinds, details = [point.kind for point in plane.points], [point.columns for point in plane.points]
    positions = plane.solver.position(places_of(plane.points, plane.n + 2))
    return names.points(kinds, positions, details, schema.PLANE_NUMBERS)


def _curve_table(names: schema.Schema, plane: Plane) -> xr.Dataset:
    curves = plane.curves()
    lengths = [len(curve) for _, _, curve in curves]
    positions = np.empty((sum(lengths), names.states.size + 2))
    frequency, lyapunov = np.full((2, sum(lengths)), np.nan)
    for (kind, solver, curve), stop in zip(curves, np.cumsum(lengths)):
        rows = slice(stop - len(curve), stop)
        positions[rows] = solver.position(curve.u)
        if kind == HOPFS:
            forms = naming.hopf_forms(solver, curve.u)
            oscillates = forms.frequency > SAME_EVENT * forms.frequency.max()  # but at a Bogdanov-Takens end
            frequency[rows], lyapunov[rows] = forms.frequency, np.where(oscillates, forms.lyapunov[:, 0], np.nan)
    kinds = schema.strings(plane.name_of(*entry) for entry in curves)
    ends = end_column(lengths, [curve.ends for _, _, curve in curves])
    return names.table(
        names.columns(kind=np.repeat(kinds, lengths), curve=np.repeat(np.arange(len(curves)), lengths)),
        names.positions(positions),
        names.columns(frequency=frequency, lyapunov=lyapunov, end=ends),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Atlas(Result):
    """The result of `atlas`. Printing it gives a summary.

    Attributes:
        curves: A row for each step along a curve of bifurcations, with its `kind`.
        points: Cusps, Bogdanov-Takens points and the like.
        regions: The parts of the plane, with their numbers of `equilibria` and of `stable` ones, and a `label` that
            names the states which persist.
        notes: Whatever was left unresolved.
        model: The model, or None if the atlas was loaded without it.
    """

    curves: xr.Dataset
    regions: xr.Dataset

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
        return self.regions.isel({schema.label(self.regions, "region"): nearest})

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
        regions = report.rows(
            self.regions, [*schema.labels(self.regions, "label", "equilibria", "stable", "area"), *self.window]
        )
        regions[0][-2:] = [f"at {name}" for name in self.window]
        tables = [report.point_rows(self.points, ("cubic", "a", "b", "frequency", "second_lyapunov")), regions]
        return report.Report([*self._heading(), ", ".join(found)], tables, report.note_lines(self.notes))
