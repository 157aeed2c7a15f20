"""Cut the window into regions along the curves, and count the equilibria in each.

The geometry is done in the unit square, onto which the window is mapped.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from bifurc._rows import with_parameter
from bifurc.continuation.curve import Note
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, SAME_EVENT, SOLVED
from bifurc.runtime import progress, supervision
from bifurc.steady_states.curves import outline
from bifurc.steady_states.curves.outline import SAG
from bifurc.steady_states.curves.plane import Plane
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.slices import find_all
from bifurc.steady_states.solver import Solver
from bifurc.systems.reach import Reach

THINNEST = 3 * NOISE_FLOOR  # a thinner region is the gap between two copies of one curve
GRID = 10 * SOLVED  # to which crossings are rounded. Without that, two copies of a curve can spoil a whole region
CANDIDATES = 200  # random points, among which the probes are chosen
OFF_CENTRE = np.array([0.031, 0.017])  # of the way to the rim: in a symmetric picture the centre may be degenerate
TOWARDS_THE_RIM = 0.9  # of the way, for probes on one slice
MOST_SEARCHES, MOST_DISPUTES = 12, 4  # for missing curves, and pairs of probes in each
CONTINUUM = -1  # in place of a count of equilibria


@dataclass
class Region:
    shape: shapely.Polygon
    probes: np.ndarray  # rows of both parameters
    counts: list[tuple[int, int]]  # equilibria and stable ones at each probe
    stable: np.ndarray  # a row of all states for each stable equilibrium at the first probe that runs can reach


def thickness_of(shape: shapely.Polygon) -> float:
    """Half the width of a strip."""
    return shape.area / shape.length


def outlines_of(plane: Plane) -> list[np.ndarray]:
    return [outline.of_curve(solver, curve) for _, solver, curve in plane.curves()]


def cut(outlines: list[np.ndarray], thinnest: float = THINNEST) -> list[shapely.Polygon]:
    """Polygons that tile the unit square, the largest first."""
    lines = [shapely.LineString(rows) for rows in outlines if np.ptp(rows, axis=0).max() > THINNEST]
    inner_ends = [end for rows in outlines for end in rows[[0, -1]] if end.min() > 0 and end.max() < 1]
    for end in map(shapely.Point, inner_ends):  # a curve that ends on another must share a vertex with it
        lines = [shapely.snap(line, end, 10 * SAG) if 0 < line.distance(end) < 10 * SAG else line for line in lines]
    edges = shapely.get_parts(shapely.union_all([shapely.box(0, 0, 1, 1).exterior, *lines], grid_size=GRID))
    pieces = [piece for piece in shapely.get_parts(shapely.polygonize(edges)) if 2 * thickness_of(piece) > thinnest]
    return sorted(pieces, key=lambda piece: -piece.area)


def inner_points(shape: shapely.Polygon) -> np.ndarray:
    """Points well inside and far apart, the most central first. A larger region gets more."""
    thickness = thickness_of(shape)
    coarse = shape.simplify(min(CLEAR, thickness / 20), preserve_topology=False)  # five times as quick
    if not isinstance(coarse, shapely.Polygon) or coarse.is_empty:
        coarse = shape.simplify(min(CLEAR, thickness / 20))
    centre, rim = shapely.get_coordinates(shapely.maximum_inscribed_circle(coarse, max(SAME_EVENT, thickness / 10)))
    if not shapely.contains_xy(shape, *centre) or np.linalg.norm(rim - centre) < thickness / 2:
        centre = shapely.get_coordinates(shape.point_on_surface())[0]

    low, high = np.reshape(shape.bounds, (2, 2))
    candidates = low + np.random.default_rng(0).random((CANDIDATES, 2)) * (high - low)
    candidates = candidates[shapely.contains_xy(coarse, *candidates.T)]
    candidates = candidates[shapely.distance(coarse.boundary, shapely.points(candidates)) > thickness / 4]

    chosen = [centre + OFF_CENTRE * shape.boundary.distance(shapely.Point(centre))]
    for _ in range(min(len(candidates), 2 + int(4 * shape.area))):
        from_the_chosen = np.linalg.norm(candidates[:, None] - chosen, axis=2).min(axis=1)
        chosen.append(candidates[np.argmax(from_the_chosen)])
    return np.array(chosen)


def _level_with(centre: np.ndarray, shape: shapely.Polygon) -> np.ndarray:
    """A point, and one towards each end of the region's chord through it along the first axis."""
    chords = shapely.get_parts(shape.intersection(shapely.LineString([(0, centre[1]), (1, centre[1])])))
    ends = np.reshape(min(chords, key=shapely.Point(centre).distance).bounds, (2, 2))
    return np.vstack([centre, centre + TOWARDS_THE_RIM * (ends - centre)])


class _Count(NamedTuple):
    numbers: tuple[int, int]  # of equilibria and of stable ones
    stable: np.ndarray  # rows of all states


def _count(plane: Plane, place: np.ndarray, quiet_rounds: int) -> _Count:
    system = plane.system.sliced(0, place[1])
    solver = Solver(Equilibrium(system.dynamics), system.setting)
    roots, continuum, _ = find_all(system, solver, place[0], quiet_rounds)
    stable = solver.position(roots.u[solver.stability(roots.u).stable])[:, :-1]
    stable[np.abs(stable) < SOLVED * system.setting.box.width[:-1]] = 0.0
    return _Count((CONTINUUM if len(continuum.u) else len(roots.u), len(stable)), stable)


def _counted(plane: Plane, shape: shapely.Polygon) -> Region:
    progress.report("regions")
    low, high = plane.setting.box.low[-2:], plane.setting.box.high[-2:]
    probes = low + inner_points(shape) * (high - low)
    if sparse := plane.sparse_slice(0, probes[0, 1]):  # one slice serves all probes, since each costs a whole diagram
        along = low[0] + _level_with((probes[0] - low) / (high - low), shape)[:, 0] * (high - low)[0]
        found = [[sparse.at(value, stable) for stable in (True, False)] for value in along]
        numbers = [(len(stable) + len(unstable), len(stable)) for stable, unstable in found]
        return Region(shape, with_parameter(along[:, None], probes[0, 1]), numbers, found[0][0][:, :-1])
    counts = [_count(plane, place, quiet_rounds=0 if plane.n == 1 else 1) for place in probes]
    if len({count.numbers for count in counts}) > 1:
        counts = [_count(plane, place, quiet_rounds=3) for place in probes]
    within_reach = Reach(plane.system.sliced(0, probes[0, 1])).holds(counts[0].stable)
    return Region(shape, probes, [count.numbers for count in counts], counts[0].stable[within_reach])


def _finds_a_curve(plane: Plane, regions: list[Region]) -> bool:
    """Where the probes of one region disagree a curve is missing, and two slices that join them must cross it."""
    disputes = [
        (region.probes[0], probe)
        for region in regions
        for probe, count in zip(region.probes, region.counts)
        if count != region.counts[0]
    ]
    for one, other in disputes[:MOST_DISPUTES]:
        found = [plane.look_along(0, one[1]), plane.look_along(1, other[0])]
        if any(found):
            return True
    return False


def survey(plane: Plane) -> list[Region]:
    """The regions. What is unresolved goes into the plane's notes."""
    for searches_left in reversed(range(MOST_SEARCHES)):
        regions = [_counted(plane, shape) for shape in cut(outlines_of(plane))]
        if supervision.stopped() or not (searches_left and _finds_a_curve(plane, regions)):
            break
    for region in regions:
        where = np.append(np.full(plane.system.dynamics.full_size, np.nan), region.probes[0])
        counts = sorted(set(region.counts))
        if len(counts) > 1:
            message = f"A curve is missing: one region has the counts {counts} of (equilibria, stable)."
            plane.notes.append(Note("missing curve", message, where))
        elif counts[0][0] == CONTINUUM:
            plane.notes.append(Note("continuum", "This region has a continuum of equilibria, counted as -1.", where))
    return regions
