"""`atlas` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bifurc._messages import listing, resolve
from bifurc.api import request
from bifurc.api.result import Result, schema_of
from bifurc.api.tables.branches import end_column
from bifurc.model.model import numbers
from bifurc.plane import points as naming
from bifurc.plane.curves import HOPF, Plane
from bifurc.problems.curves import MOST_STATES
from bifurc.results import outlines, report, schema
from bifurc.tracing import progress
from bifurc.tracing.system import prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def atlas(model: Any, vary: Mapping[str, Any] | None = None, *, freeze_time: float | None = None) -> "Atlas":
    """The plane of two parameters: its bifurcation curves, their special points and the regions between them."""
    from bifurc.plane import regions

    checked = request.steady_model(model, "atlas", freeze_time)
    if checked.discrete:
        raise TypeError("atlas does not apply to maps. Use scan or census to cover a plane of a map's parameters.")
    windows = request.windows(checked, vary, 2, "atlas")
    if checked._equations.states.size > MOST_STATES:
        raise ValueError(f"atlas takes models of up to {MOST_STATES} states. Use scan with `start` for a larger one.")
    with progress.showing("atlas"):
        plane = Plane(prepare(checked, windows))
        plane.explore()
        found = regions.survey(plane)
        plane.finish()
        names, places = (
            schema_of(plane.system),
            plane.solver.shown(np.array([p.u for p in plane.points]).reshape(-1, plane.n + 2)),
        )
        result: Atlas = Atlas(
            curves=_curve_table(names, plane),
            points=names.points(
                [p.kind for p in plane.points], places, [p.columns for p in plane.points], schema.PLANE_NUMBERS
            ),
            regions=outlines.table(names, plane.system.windows, [(r.shape, r.probes[0], *r.counts[0]) for r in found]),
            notes=names.notes(plane.notes),
            model=checked,
        )._warned()
    return result


def _curve_table(names: schema.Schema, plane: Plane) -> xr.Dataset:
    curves = plane.curves()
    lengths = [len(curve) for _, _, curve in curves]
    shown = np.vstack([np.empty((0, names.states.size + 2)), *(solver.shown(curve.u) for _, solver, curve in curves)])
    hopf = np.full((2, len(shown)), np.nan)
    for (key, solver, curve), stop in zip(curves, np.cumsum(lengths)):
        if key == HOPF:
            frequency, coefficients, _ = naming.hopf_forms(solver, curve.u)
            hopf[:, stop - len(curve) : stop] = (
                frequency,
                np.where(frequency > 1e-5 * frequency.max(), coefficients[:, 0], np.nan),
            )
    return names.table(
        names.columns(
            kind=np.repeat(schema.strings(plane.kind_of(*entry) for entry in curves), lengths),
            curve=np.repeat(np.arange(len(curves)), lengths),
        ),
        names.positions(shown),
        names.columns(
            frequency=hopf[0], lyapunov=hopf[1], end=end_column(lengths, [curve.ends for _, _, curve in curves])
        ),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Atlas(Result):
    """The tables `curves`, `points`, `regions` and `notes`, and the `model`."""

    curves: xr.Dataset
    regions: xr.Dataset

    @cached_property
    def _shapes(self) -> list[Any]:
        return outlines.shapes(self.regions)

    def region_at(self, /, **values: float) -> xr.Dataset:
        """The row of `regions` that holds this point of the plane."""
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
        return self.regions.isel(
            {schema.label(self.regions, "region"): np.argmin(shapely.distance(self._shapes, shapely.Point(place)))}
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        path: Any = None,
        labels: Mapping[tuple[int, int], str] | None = None,
        legend: bool = True,
    ) -> "Axes":
        """The shaded plane. `path` maps both parameters to arrays; `labels` names regions by (equilibria, stable)."""
        from bifurc.plot.plane import draw

        return draw(self.tables, ax, path, labels or {}, legend)

    def plot_surface(self, z: str | None = None, ax: Any = None, *, slices: int = 41) -> Any:
        """The equilibria over the plane in 3-D, coloured by stability, with the regions as a shadow below."""
        from bifurc.plane.surface import sections
        from bifurc.plot.surface import draw

        return draw(self.tables, sections(self._live_model("The surface"), self.window, slices), ax, z)

    def _report(self) -> report.Report:
        kinds = [
            str(schema.column(self.curves, "kind")[part.start])
            for part in schema.groups(schema.column(self.curves, "curve"))
        ]
        found = [report.counted(kinds.count(kind), f"{kind} curve") for kind in dict.fromkeys(kinds)] or ["no curves"]
        found += [
            report.counted(len(schema.column(self.points, "kind")), "special point"),
            report.counted(len(schema.column(self.regions, "area")), "region"),
        ]
        regions = report.rows(
            self.regions,
            [*(schema.label(self.regions, name) for name in ("equilibria", "stable", "area")), *self.window],
        )
        regions[0][-2:] = [f"at {name}" for name in self.window]
        tables = [report.point_rows(self.points, ("cubic", "a", "b", "frequency", "second_lyapunov")), regions]
        return report.Report([*self._heading(), ", ".join(found)], tables, report.note_lines(self.notes))
