"""Keep a point of a curve of cycles on a mesh that suits it."""

import numpy as np

from bifurc.orbits.collocation.cycle_unknowns import Correction
from bifurc.orbits.curves import corrector
from bifurc.orbits.curves.corrector import Corrected
from bifurc.orbits.curves.sites import PLACE, Sheet, Site
from bifurc.orbits.orbit import Orbit, Row

MOVES = 0.05  # the parameters' share of a tangent, below which a curve all but stands still in the plane
MISFIT = 0.4  # in the logarithm of an interval's width: a mesh that is off by less is kept


def moved_onto(sheet: Sheet, kind: str, point: Corrected, base: Site, orbit: Orbit) -> Corrected | None:
    """The point solved anew from another form of its orbit, with its tangent in the same sense.

    `base` has the point's own nodes, at the times from which that form was interpolated.
    """
    guess = base._replace(orbit=orbit)
    across = base.carried(point.tangent, guess)
    if np.linalg.norm(across[PLACE] / sheet.parameter_scales(guess.place)) > MOVES:
        across[: PLACE.start] = 0.0  # so that the point keeps its place along the curve
    return corrector.correct(sheet, kind, guess, across)


def adapted(sheet: Sheet, site: Site, accuracy: float) -> tuple[Row | None, Orbit]:
    """Its multipliers, and its orbit interpolated onto a mesh that suits it."""
    follower = sheet.follower(site.first, accuracy)
    found = follower.adapted(site.orbit, sheet.unit(site.orbit), Correction.NONE)
    return (found.row, found.orbit) if found else (None, site.orbit)


def fitted_mesh(sheet: Sheet, kind: str, point: Corrected, accuracy: float) -> tuple[Row | None, Corrected]:
    """The point's multipliers, and the point on a mesh that suits it."""
    row, orbit = adapted(sheet, point.site, accuracy)
    if not len(sheet.dynamics.moving.switches) and _misfit(point.site.orbit.mesh, orbit.mesh) < MISFIT:
        return row, point
    return row, moved_onto(sheet, kind, point, point.site, orbit) or point


def _misfit(mesh: np.ndarray, better: np.ndarray) -> float:
    """The logarithm of the number of better intervals in the widest present one, or half of that of the surplus."""
    needed = np.diff(np.interp(mesh, better, np.arange(len(better))))
    return float(max(np.log(needed.max()), 2 * np.log(len(mesh) / len(better))))
