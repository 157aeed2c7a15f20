"""The rows of an atlas's curves, in the one form that its table holds."""

from typing import NamedTuple

import numpy as np

from bifurc.continuation.curve import Curve
from bifurc.numerics.tolerances import SAME_EVENT
from bifurc.orbits.curves.tracks import Samples, Track
from bifurc.orbits.orbit import Orbit
from bifurc.steady_states.curves import points as naming
from bifurc.steady_states.problems.curves import OTHERS
from bifurc.steady_states.solver import Solver
from bifurc.systems.system import System


class Rows(NamedTuple):
    """Of one curve. Each array has an entry for each row."""

    kind: str
    ends: tuple[str, str]
    on_cycle: bool
    position: np.ndarray
    period: np.ndarray  # infinite on a loop, and NaN at an equilibrium of a flow
    observable: np.ndarray  # whether all that is not critical there is stable
    frequency: np.ndarray
    lyapunov: np.ndarray
    angle: np.ndarray  # of the critical multiplier of a flow's torus
    orbits: list[Orbit | Samples | None]  # of a flow


def of_equilibria(kind: str, solver: Solver, curve: Curve) -> Rows:
    frequency, lyapunov, angle, period = np.full((4, len(curve)), np.nan)
    if kind == "hopf":
        forms = naming.hopf_forms(solver, curve.u)
        oscillates = forms.frequency > SAME_EVENT * forms.frequency.max()  # but at a Bogdanov-Takens end
        frequency, lyapunov = forms.frequency, np.where(oscillates, forms.lyapunov[:, 0], np.nan)
    period[:] = np.inf if kind == "snic" else solver.dynamics.fixed_step or np.nan
    observable = np.all(curve.signs[:, OTHERS : solver.problem.gaps.start] <= 0, axis=1)
    position, no_orbits = solver.position(curve.u), [None] * len(curve)
    return Rows(kind, curve.ends, False, position, period, observable, frequency, lyapunov, angle, list(no_orbits))


def of_track(system: System, track: Track) -> Rows:
    marks, unknown = track.marks, np.full(len(track.marks), np.nan)
    position, period = np.array([mark.position for mark in marks]), np.array([mark.period for mark in marks], float)
    if track.kind == "homoclinic":
        period[:] = np.inf
    elif np.isfinite(beat := system.dynamics.beat(system.setting.params_at(position[:, -2:], np))).all():
        period = np.round(period / beat) * beat
    observable = np.array([mark.instability == 0 for mark in marks])
    orbits = [mark.orbit or mark.samples for mark in marks]
    has_an_angle = np.array([track.kind == "neimark_sacker" and orbit is not None for orbit in orbits])
    angle = np.where(has_an_angle, [mark.angle for mark in marks], np.nan)
    return Rows(track.kind, track.ends, True, position, period, observable, unknown, unknown, angle, orbits)
