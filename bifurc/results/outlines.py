"""Regions as a table, and back as Shapely polygons in the unit square."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bifurc._rows import groups
from bifurc.results import schema

if TYPE_CHECKING:
    from shapely import Polygon

SLIVER = 1e-3  # of the window: the mean width of a region that is less than a pixel


def table(
    names: schema.Schema,
    windows: Mapping[str, tuple[float, float]],
    shapes: Sequence["Polygon"],
    inner: Sequence[np.ndarray],
    columns: Mapping[str, np.ndarray],
) -> xr.Dataset:
    """From each region's polygon and inner point, and the columns that describe them.

    An outline is the outer ring and then any holes, each followed by NaN.
    """
    import shapely

    low, high = np.array(list(windows.values())).T
    rings = [
        np.vstack([np.vstack([shapely.get_coordinates(ring), [np.nan] * 2]) for ring in shapely.get_rings(shape)])
        for shape in shapes
    ]
    outline = np.full((len(rings), max(map(len, rings)), 2), np.nan)
    for padded, ring in zip(outline, rings):
        padded[: len(ring)] = low + ring * (high - low)
    region = names.dims("region")
    return names.table(
        names.columns("region", **columns, area=shapely.area(shapes) * np.prod(high - low)),
        {name: (region, values) for name, values in zip(windows, np.array(inner).T)},
        {names.name("outline"): (names.dims("region", "vertex", "axis"), outline)},
    )


def rings(outline: np.ndarray) -> list[np.ndarray]:
    present = np.isfinite(outline[:, 0])
    return [outline[part] for part in groups(present) if present[part.start]]


def shapes(regions: xr.Dataset) -> list["Polygon"]:
    import shapely

    low, high = np.array(list(json.loads(regions.attrs["window"]).values())).T
    scaled = (rings((outline - low) / (high - low)) for outline in schema.column(regions, "outline"))
    return [shapely.Polygon(outer, holes) for outer, *holes in scaled]


def slivers(regions: xr.Dataset) -> np.ndarray:
    """Which regions are too thin for a plot to show, unless the user has named them."""
    is_thin = np.array([2 * shape.area < SLIVER * shape.length for shape in shapes(regions)], bool)
    is_thin[list(map(int, json.loads(regions.attrs.get("names", "{}"))))] = False
    return is_thin
