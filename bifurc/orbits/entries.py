"""Put periodic orbits into the form of `found`, and solve for new ones from stored rows."""

import dataclasses
import functools

import numpy as np

from bifurc._messages import warn
from bifurc._rows import groups, take
from bifurc.continuation.curve import Details
from bifurc.integrate.logarithms import LARGEST_EXPONENT, LEAST_POSITIVE
from bifurc.model.sampling import evaluate
from bifurc.numerics import angles
from bifurc.numerics.polynomials import DEGREE
from bifurc.numerics.tolerances import NEGLIGIBLE, NOISE_FLOOR, ROUNDING, TINY
from bifurc.orbits import crossings, extremes, periodic_points
from bifurc.orbits.at_value import cycles_at
from bifurc.orbits.choice import follower_for
from bifurc.orbits.follower import CAPACITIES, Follower, unit_of
from bifurc.orbits.found import Entry, Found, PointEntry, Stored
from bifurc.orbits.orbit import Family, Orbit, Row, node_times
from bifurc.orbits.outlines import ALIKE, gap
from bifurc.orbits.points import CyclePoint
from bifurc.orbits.register import LONG_ORBIT, Register
from bifurc.steady_states.events import is_stable
from bifurc.steady_states.slices import solve_at
from bifurc.steady_states.solver import Solver
from bifurc.systems.dynamics import OrbitProblem
from bifurc.systems.system import System

SOLVED_ACCURACY = NOISE_FLOOR / 2  # of a cycle that is asked for at one value, and not only passed on a walk
LARGE_TABLE = 20e6  # bytes
MOST_COARSENING, MOST_SKIPPED = 2.5, 8  # of a mesh and of a family's rows, from which `cycles_at` still finds its way
IS_REAL = ROUNDING / 100  # the sine of an angle that is zero or π but for rounding


def flow_entry(follower: Follower, number: int, row: Row, most_intervals: float = np.inf) -> Entry:
    orbit, period = row.orbit, row.orbit.period
    if len(orbit.mesh) - 1 > most_intervals:
        orbit = orbit.on(orbit.mesh[np.linspace(0, len(orbit.mesh) - 1, int(most_intervals) + 1).round().astype(int)])
    phases = np.where(np.abs(np.sin(row.angles)) < IS_REAL, np.cos(row.angles), np.exp(1j * row.angles))
    multipliers, errors = np.exp(np.minimum(row.sizes, LARGEST_EXPONENT)) * phases, row.errors
    if orbit.multiple:
        orbit, period = _from_phase_zero(follower, orbit), _period(follower, orbit)
    else:  # a shift along the cycle comes back as it was
        multipliers, errors = np.append(1.0, multipliers), np.append(0.0, errors)
    return Entry(
        branch=number,
        parameter=orbit.parameter,
        period=period,
        stable=bool(row.stable),
        multipliers=multipliers,
        errors=errors,
        extremes=extremes.of_orbit(follower, row.orbit),
        time=node_times(orbit.mesh) * period,
        orbit=follower.dynamics.expand_rows(orbit.states, follower.params(orbit)),
        multiple=orbit.multiple,
        exponents=(row.sizes + 1j * np.angle(phases)) / period,
    )


def _period(follower: Follower, orbit: Orbit) -> float:
    """A forced orbit's is known exactly."""
    if not orbit.multiple:
        return orbit.period
    return orbit.multiple * float(follower.dynamics.beat(follower.params(orbit)[None])[0])


def _from_phase_zero(follower: Follower, orbit: Orbit) -> Orbit:
    """A forced orbit, cut open there. A mesh point that would leave a sliver goes, unless a season ends on it."""
    start = orbit.share_at(0.0)
    shares = (orbit.mesh[:-1] - start) % 1
    gaps, widths = np.minimum(shares, 1 - shares), np.diff(orbit.mesh)
    is_sliver = gaps < crossings.NEAR * np.minimum(widths, np.roll(widths, 1))
    is_sliver[crossings.of_seasons(follower.dynamics, orbit, follower.params(orbit)).points] = False
    inner = np.sort(shares[~is_sliver & (gaps > NEGLIGIBLE)])
    return crossings.resampled(orbit, start + np.concatenate([[0.0], inner, [1.0]]))


def _map_entries(
    solver: Solver, numbers: np.ndarray, period: int, u: np.ndarray, stable: np.ndarray, multipliers: np.ndarray
) -> list[Entry]:
    time = np.arange(period + 1)
    rows = solver.wrapped(periodic_points.iterates(solver, u, period))
    orbits, windings = solver.position(rows)[:, time % period, :-1], _windings(solver, rows)
    ranges, unknown = np.stack([orbits.min(axis=1), orbits.max(axis=1)], axis=1), np.full(solver.n, np.nan)
    return [
        Entry(
            int(numbers[k]), u[k, -1], period, stable[k], multipliers[k], unknown, ranges[k], time, orbits[k]
        )._replace(winding=windings[k])
        for k in range(len(u))
    ]


def _windings(solver: Solver, orbits: np.ndarray) -> np.ndarray:
    """A map that wraps an angle itself hides how far that went. It is then taken to go forwards."""
    dynamics, turns, rows = solver.dynamics, solver.dynamics.turns, orbits.reshape(-1, orbits.shape[-1])
    if not (turns.any() and len(rows)):
        return np.zeros((len(orbits), dynamics.full_size))
    x, params = rows[:, :-1], solver.params(rows)
    images, later = (evaluate(dynamics.equations, own, params) for own in (x, x + turns))
    steps = np.where(np.abs(later - images) < turns / 2, angles.wrapped(images - x, turns, 0.0), images - x)
    return angles.whole_turns(steps.reshape(*orbits.shape[:2], -1).sum(axis=1), turns)


def of_map(orbits: periodic_points.PeriodicOrbits) -> Found:
    solver, entries = orbits.solver, []
    for number, branch in enumerate(orbits.branches):
        curve, numbers = branch.curve, np.full(len(branch.curve), number)
        entries += _map_entries(solver, numbers, branch.period, curve.u, is_stable(curve), curve.eigenvalues)
    points = [
        PointEntry(point.kind, solver.position(solver.wrapped(point.u)), point.columns) for point in orbits.points
    ]
    return Found(lambda: entries, [branch.curve.ends for branch in orbits.branches], points, orbits.notes)


def _tabled(found: Register) -> list[Entry]:
    """A table pads every orbit to the longest. So a large one has fewer rows, and its longest orbits coarser meshes."""
    dynamics, rows = found.follower.dynamics, [family.rows for family in found.branches]
    longest: float = max((len(row.orbit.mesh) for own in rows for row in own), default=0)
    if 8 * sum(map(len, rows)) * DEGREE * longest * (dynamics.full_size + 1) > LARGE_TABLE:
        rows = [_distinct_rows(family, found.width) for family in found.branches]
        if not (len(dynamics.switches) or dynamics.has_phase):  # which pin points of the mesh
            longest = max(LONG_ORBIT, longest / MOST_COARSENING)
    return [flow_entry(found.follower, k, row, longest) for k, own in enumerate(rows) for row in own]


def _distinct_rows(family: Family, width: float) -> list[Row]:
    """Without those that a plot would draw on top of the one before."""
    values, shapes, kept = family.u[:, -1], family.outlines, [0]
    for k in range(1, len(values) - 1):
        last, around = kept[-1], family.rows[k - 1 : k + 2]
        is_plain = not any(row.special or row.stable != around[1].stable for row in around)
        is_plain &= (values[k] - values[k - 1]) * (values[k + 1] - values[k]) > 0
        is_alike = (
            gap(shapes[last], shapes[k + 1], np.array(TINY)) < ALIKE
            and abs(values[k + 1] - values[last]) < ALIKE * width / 4
        )
        if not (is_plain and is_alike and k - last < MOST_SKIPPED):
            kept.append(k)
    return [*(family.rows[k] for k in kept), family.rows[-1]]


def of_flow(found: Register) -> Found:
    points = []
    for point in found.points:
        orbit = point.row.orbit
        position = found.solver.position(np.append(_marked_state(point), orbit.parameter))
        error = (
            point.error / found.solver.weights(orbit.u)[-1] if point.parameter_error is None else point.parameter_error
        )
        details = Details(error=error, period=_period(found.follower, orbit), criticality=point.criticality)
        points.append(PointEntry(point.kind, position, details))
    constant = [family.is_constant for family in found.branches]
    entries = functools.cache(lambda: _tabled(found))
    return Found(entries, [family.ends for family in found.branches], points, found.notes, constant)


def _marked_state(point: CyclePoint) -> np.ndarray:
    """Where the first state peaks, or where a homoclinic orbit is slowest, or a forced one at phase zero."""
    orbit = point.row.orbit
    if orbit.multiple:
        return orbit.u[:-1]
    if point.kind != "homoclinic":
        return orbit.states[np.argmax(orbit.nodes[:, 0])]
    speeds = np.abs(np.diff(orbit.states, axis=0) / point.unit).max(axis=1) / np.diff(node_times(orbit.mesh))
    return orbit.states[np.argmin(speeds)]


def solved_at(system: System, solver: Solver, stored: Stored, special: np.ndarray, value: float) -> list[Entry]:
    """The cycles at exactly this value. `special` holds the parameter values of bifurcations."""
    if system.dynamics.orbit_problem == OrbitProblem.ITERATES:
        return _of_map_at(solver, stored, special, value)
    if system.dynamics.orbit_problem == OrbitProblem.PASSAGES:
        from bifurc.orbits.shooting import rows as shot_rows
        from bifurc.orbits.shooting.shooter import Shooter

        return shot_rows.solved_at(Shooter(system, solver), stored, special, value)
    follower, entries = follower_for(system, solver.setting, SOLVED_ACCURACY), []
    for number, part in enumerate(groups(stored.branch)):
        own = take(stored, part)
        if not own.parameter.min() <= value <= own.parameter.max():
            continue
        rows = [_restored(take(own, k), follower.invariant, special) for k in range(len(own.branch))]
        unit = unit_of(solver, own.orbit.reshape(-1, solver.n), value)
        # The longest orbits of a table may have been stored on part of their meshes.
        while None in (found := cycles_at(follower, Family(rows, ["", str(own.end[-1])], unit), value)):
            if not LONG_ORBIT < max(len(row.orbit.mesh) for row in rows) <= CAPACITIES[-1] / 2:
                break
            rows = [dataclasses.replace(row, orbit=row.orbit.halved(), tangent=row.tangent.halved()) for row in rows]
        if None in found:
            warn(f"A cycle on family {number} could not be solved at {value:g}, where the family is nearly vertical.")
        entries += [flow_entry(follower, number, row) for row in found if row is not None]
    return entries


def _restored(row: Stored, invariant: np.ndarray, special: np.ndarray) -> Row:
    count, period, value = int(np.argmax(row.time)) + 1, row.time.max(), float(row.parameter)
    mesh, no_logs = row.time[:count:DEGREE] / period, np.zeros_like(invariant)
    nodes, nontrivial = row.orbit[:count], slice(1, None)
    if row.multiple:
        nodes, nontrivial = np.column_stack([nodes, row.multiple * node_times(mesh)]), slice(None)
    orbit = Orbit(mesh, nodes, np.log(period), value, no_logs).in_logs(invariant)
    logs = np.log(row.multipliers[nontrivial] + LEAST_POSITIVE * 1j)
    no_tests = np.zeros(0, bool)
    return Row(
        orbit, orbit, logs.real, logs.imag, row.errors[nontrivial], bool(row.stable), no_tests, special=value in special
    )


def _of_map_at(solver: Solver, stored: Stored, special: np.ndarray, value: float) -> list[Entry]:
    entries, solver = [], solver.round_the_angles()
    for period in np.unique(stored.period).astype(int).tolist():
        own, iterated = take(stored, stored.period == period), solver.changed(period=np.asarray(period))
        u = np.column_stack([own.orbit[:, 0], own.parameter])
        for rows in groups(own.branch) if solver.turns.any() else ():
            u[rows][1:] -= solver.turns * np.cumsum(angles.whole_turns(np.diff(u[rows], axis=0), solver.turns), axis=0)
        found = solve_at(iterated, u, own.branch, value, special)
        spectrum = iterated.stability(found.u)
        at_a_bifurcation = found.is_stored & np.isin(own.parameter[found.rows], special)
        stable = spectrum.stable & ~at_a_bifurcation
        entries += _map_entries(solver, own.branch[found.rows], period, found.u, stable, spectrum.eigenvalues)
    return entries
