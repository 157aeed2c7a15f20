"""Cut the window into regions along the curves, and count the equilibria in each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from bifurc.api.equilibria import find_all, spectrum
from bifurc.plane.curves import Plane
from bifurc.problems.equilibrium import Equilibrium
from bifurc.tracing.curve import Curve, Note
from bifurc.tracing.solver import Solver

SAG = 2e-7  # of an outline from its curve, as a share of the window
THINNEST = 3e-7  # a thinner region is the gap between two copies of one curve
MOST_SEARCHES = 12


@dataclass
class Region:
    shape: Any  # in the unit square
    probes: np.ndarray
    counts: list[tuple[int, int]]  # equilibria and stable ones at each probe; -1 for a continuum


def _outline(solver: Solver, curve: Curve) -> np.ndarray:
    """The curve in the unit square, filled in between its rows by cubics."""
    low, high = (ends[-2:] for ends in solver.bounds())
    rows, weights = (curve.u[:, -2:] - low) / (high - low), solver.weights(curve.u[:-1])
    chord, flat = np.diff(curve.u, axis=0) * weights, np.diff(rows, axis=0)
    leans = []
    for tangent in (curve.tangent[:-1], curve.tangent[1:]):
        with np.errstate(all="ignore"):
            reach = np.sum(chord**2, axis=1) / np.sum(tangent * weights * chord, axis=1)
        leans.append(np.nan_to_num(tangent[:, -2:] / (high - low) * reach[:, None] - flat, posinf=0, neginf=0))
    # Next to a special point the pieces are shorter still, since two curves may touch there.
    events = curve.crossed[:, : solver.problem.gaps.start].any(axis=1)
    close = np.convolve(events, np.ones(12), "full")[6 : 5 + len(curve)] > 0
    parts = (
        np.ceil(np.sqrt((np.abs(leans[0]) + np.abs(leans[1])).max(axis=1) / (8 * SAG * np.where(close, 0.02, 1))))
        .clip(1, 200)
        .astype(int)
    )
    piece = np.repeat(np.arange(len(parts)), parts)
    s = ((np.arange(len(piece)) - np.repeat(np.cumsum(parts) - parts, parts)) / parts[piece])[:, None]
    filled = rows[piece] + s * flat[piece] + s * (1 - s) * ((1 - s) * leans[0][piece] - s * leans[1][piece])
    return np.clip(np.vstack([filled, rows[-1]]), 0, 1)


def cut(plane: Plane) -> list[Any]:
    """Polygons that tile the unit square."""
    outlines = [_outline(solver, curve) for _, solver, curve in plane.curves()]
    lines = [shapely.LineString(outline) for outline in outlines if np.ptp(outline, axis=0).max() > THINNEST]
    loose = [end for outline in outlines for end in outline[[0, -1]] if end.min() > 0 and end.max() < 1]
    for end in shapely.points(loose) if loose else ():  # a curve that ends on another must share a vertex with it
        lines = [shapely.snap(line, end, 10 * SAG) if 0 < line.distance(end) < 10 * SAG else line for line in lines]
    pieces = shapely.get_parts(
        shapely.polygonize(shapely.get_parts(shapely.union_all([shapely.box(0, 0, 1, 1).exterior, *lines])))
    )
    return sorted(
        (piece for piece in pieces if piece.area > THINNEST * piece.length / 2), key=lambda piece: -piece.area
    )


def _probes(shape: Any) -> np.ndarray:
    """Points well inside and far apart, the most central first."""
    coarse = shape.simplify(min(1e-3, shape.area / shape.length / 20))
    centre, rim = shapely.get_coordinates(
        shapely.maximum_inscribed_circle(coarse, max(1e-5, shape.area / shape.length / 10))
    )
    if not shapely.contains_xy(shape, *centre) or np.linalg.norm(rim - centre) < shape.area / shape.length / 2:
        centre = shapely.get_coordinates(shape.point_on_surface())[0]
    low, high = np.reshape(shape.bounds, (2, 2))
    candidates = low + np.random.default_rng(0).random((200, 2)) * (high - low)
    candidates = candidates[shapely.contains_xy(coarse, *candidates.T)]
    candidates = candidates[
        shapely.distance(coarse.boundary, shapely.points(candidates)) > shape.area / shape.length / 4
    ]
    # Off the exact centre, which in a symmetric picture may be a degenerate point.
    chosen = [centre + np.array([0.031, 0.017]) * shape.boundary.distance(shapely.Point(centre))]
    for _ in range(min(len(candidates), 2 + int(4 * shape.area))):
        chosen.append(candidates[np.argmax(np.linalg.norm(candidates[:, None] - chosen, axis=2).min(axis=1))])
    return np.array(chosen)


def _count(plane: Plane, place: np.ndarray, rounds: int) -> tuple[int, int]:
    system = plane.sliced(0, place[1])
    solver = Solver(Equilibrium(system.field), system.setting)
    roots, continuum, _ = find_all(system, solver, place[0], rounds)
    return -1 if len(continuum.u) else len(roots.u), int(np.sum(spectrum(solver, roots)[1][:, 0] < 0))


def survey(plane: Plane) -> list[Region]:
    """The regions. Where the probes of one disagree a curve is missing, and slices between them look for it."""
    low, high = plane.setting.box.low[-2:], plane.setting.box.high[-2:]
    for attempt in range(MOST_SEARCHES):
        regions = []
        for shape in cut(plane):
            probes = low + _probes(shape) * (high - low)
            counts = [_count(plane, place, 0 if plane.n == 1 else 1) for place in probes]
            regions.append(
                Region(
                    shape, probes, counts if len(set(counts)) == 1 else [_count(plane, place, 3) for place in probes]
                )
            )
        disputed = [
            (r.probes[0], r.probes[k]) for r in regions for k, count in enumerate(r.counts) if count != r.counts[0]
        ]
        if attempt == MOST_SEARCHES - 1 or not any(
            plane.look_along(0, a[1]) | plane.look_along(1, b[0]) for a, b in disputed[:4]
        ):
            break
    for region in regions:
        where = np.append(np.full(plane.system.field.full_size, np.nan), region.probes[0])
        if len(set(region.counts)) > 1:
            message = (
                f"A curve is missing: one region has the counts {sorted(set(region.counts))} of (equilibria, stable)."
            )
            plane.notes.append(Note("missing curve", message, where))
        elif region.counts[0][0] < 0:
            plane.notes.append(Note("continuum", "This region has a continuum of equilibria, counted as -1.", where))
    return regions
