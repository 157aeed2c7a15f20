"""The families of cycles that are born at a large model's Hopf points, with their bifurcations."""

import itertools
from collections.abc import Iterator

import numpy as np

from bifurc._messages import warn
from bifurc.continuation import curve
from bifurc.continuation.curve import Details, Note
from bifurc.numerics.sparse.spectrum import MOST_FOR_ALL
from bifurc.numerics.threads import quiet_and_serial
from bifurc.numerics.tolerances import CLEAR, LOCATED, NEARBY, SOLVED
from bifurc.orbits import waves
from bifurc.orbits.found import Entry, Found, PointEntry, Stored
from bifurc.orbits.sparse import orbits, solving, walks
from bifurc.orbits.sparse.orbits import STAGES, Orbit
from bifurc.orbits.sparse.solving import Cycle
from bifurc.runtime import budget, supervision
from bifurc.steady_states.sparse.forms import Critical
from bifurc.steady_states.sparse.points import Point
from bifurc.steady_states.sparse.remarks import places
from bifurc.steady_states.sparse.search import Search
from bifurc.steady_states.sparse.system import LargeSystem

MOST_UNKNOWNS = 500  # the monodromy matrix is dense, and one cycle then takes about a second
KEPT_MULTIPLIERS = 12  # beyond `MOST_FOR_ALL` unknowns
MOST_SECANTS = 12


@quiet_and_serial()
def follow(search: Search) -> Found:
    """Those born at the most stable equilibria go first."""
    system, families = search.system, _Families(search)
    hopf = sorted((point for point in search.found.points if point.kind == "hopf"), key=lambda point: point.unstable)
    if hopf and system.n > MOST_UNKNOWNS:
        message = (
            f"Cycles are followed in models of up to {MOST_UNKNOWNS} unknowns, so those born at {places(search, hopf)} "
            "are missing. Use a coarser grid or simulate, or pass cycles=False."
        )
        return Found(notes=[Note("too large", message)])
    for point in hopf:
        families.follow(point, hopf)
    return Found(lambda: families.entries, families.ends, families.points, list(families.notes()))


def _shapes(system: LargeSystem, point: Point) -> tuple[list[np.ndarray], bool]:
    """An eigenvector for each kind of wave that is born at a Hopf point, and whether these are all.

    Waves whose sizes have the same moments are images of each other under a symmetry, and one is taken.
    """
    if point.modes is None or len(point.modes) == 1:
        return ([], False) if point.modes is None else (list(point.modes), True)
    critical = Critical(system, point.u, 1j * point.details["frequency"], point.modes, point.pins)
    shapes, are_all = waves.combinations(critical.resonant, critical.right, critical.left) or ([], False)
    kinds = {round(float(np.mean(np.abs(one) ** 4) / np.mean(np.abs(one) ** 2) ** 2), 3): one for one in shapes[::-1]}
    return [kinds[moment] for moment in sorted(kinds)], are_all  # the most even first: a wave that travels


def entry_of(system: LargeSystem, number: int, cycle: Cycle, is_a_point: bool = False) -> Entry:
    orbit, units = cycle.orbit, system.units[:-1]
    multipliers = np.append(1.0, cycle.multipliers)[: system.n if system.n <= MOST_FOR_ALL else KEPT_MULTIPLIERS]
    return Entry(
        branch=number,
        parameter=orbit.parameter,
        period=orbit.period,
        stable=not (cycle.unstable or is_a_point),
        multipliers=multipliers,
        errors=np.append(0.0, np.full(len(multipliers) - 1, cycle.error)),
        extremes=orbit.extremes() * units,
        time=np.append(0.0, orbits.stage_times(orbit.mesh)) * orbit.period,
        orbit=np.vstack([orbit.stages[-1, -1], orbit.stages.reshape(-1, system.n)]) * units,
    )


def _orbit_of(system: LargeSystem, stored: Stored, row: int) -> Orbit:
    samples = int(np.argmax(stored.time[row])) + 1
    stages = (stored.orbit[row, 1:samples] / system.units[:-1]).reshape(-1, STAGES, system.n)
    mesh = stored.time[row, :samples:STAGES] / stored.period[row]
    return Orbit(mesh, stages, np.log(stored.period[row]), stored.parameter[row])


@quiet_and_serial()
def solved_at(system: LargeSystem, stored: Stored, value: float) -> list[Entry]:
    crossings = list(_crossings(system, stored, value))
    if failures := sum(entry is None for entry in crossings):
        warn(f"{failures} cycle(s) could not be solved at {value:g}. Try a value beside it.")
    return [entry for entry in crossings if entry]


def _crossings(system: LargeSystem, stored: Stored, value: float) -> Iterator[Entry | None]:
    """One for each crossing of a family; None where it cannot be solved."""
    offsets = stored.parameter - value
    offsets[np.abs(offsets) <= SOLVED * np.ptp(system.window)] = 0
    for row, number in enumerate(stored.branch.tolist()):
        if offsets[row] == 0 and np.ptp(stored.orbit[row], axis=0).any():
            orbit = _orbit_of(system, stored, row)
            cycle = Cycle(orbit, orbit, stored.multipliers[row, 1:], stored.errors[row, -1], 0)
            yield entry_of(system, number, cycle)._replace(stable=stored.stable[row])
        elif row + 1 < len(offsets) and stored.branch[row + 1] == number and offsets[row] * offsets[row + 1] < 0:
            found = solving.at_value(system, _orbit_of(system, stored, row), _orbit_of(system, stored, row + 1), value)
            is_stable = stored.stable[row] or stored.stable[row + 1]  # it changes only at a row, which is not stable
            yield found and entry_of(system, number, found)._replace(stable=is_stable)


class _Families:
    def __init__(self, search: Search) -> None:
        self.search, self.system, self.began = search, search.system, search.system.ledger.spent
        self.entries: list[Entry] = []
        self.ends: list[tuple[str, str]] = []
        self.points: list[PointEntry] = []
        self.reached: list[Point] = []  # Hopf points at which a family ended
        self.left: dict[str, list[Point]] = {"multiple": [], "budget": [], "failed": []}
        self.remarks: list[Note] = []

    def follow(self, point: Point, hopf: list[Point]) -> None:
        system = self.system
        limit = self.began + (budget.LARGE_CYCLES.work if point.unstable == 0 else budget.LARGE_UNSTABLE_CYCLES.work)
        shapes, are_all = _shapes(system, point)
        if point in self.reached and len(shapes) == 1:
            return
        if not are_all:
            self.left["multiple"].append(point)
        for shape in shapes:
            if system.ledger.spent > limit or supervision.stopped():
                self.left["budget"].append(point)
            elif first := walks.first_cycle(system, point, shape):
                self._add(point, *walks.walk(system, first, limit), hopf)
            else:
                self.left["failed"].append(point)

    def _add(self, born: Point, cycles: list[Cycle], end: str, hopf: list[Point]) -> None:
        system, number = self.system, len(self.ends)
        ones = sorted(cycle.ones for cycle in cycles)
        cycles = [cycle._replace(slides=ones[(len(ones) - 1) // 4]) for cycle in cycles]  # in three quarters of them
        entries = [self._at_hopf_point(born, cycles[0]), entry_of(system, number, cycles[0])]
        for first, last in itertools.pairwise(cycles):
            entries += [entry_of(system, number, cycle, is_a_point=True) for cycle in self._bifurcations(first, last)]
            entries.append(entry_of(system, number, last))
        orbit = cycles[-1].orbit
        centre = np.append(orbit.mean, orbit.parameter)
        if end == curve.MET:
            gaps = [system.size(one.u - centre, centre) + abs(orbit.period / one.details["period"] - 1) for one in hopf]
            if min(gaps) < 5 * NEARBY:
                self.reached.append(hopf[int(np.argmin(gaps))])
                entries.append(self._at_hopf_point(self.reached[-1], cycles[-1]))
        self._remark_on_the_end(end, cycles[-1], system.position(centre))
        self.entries += entries
        self.ends.append((curve.MET, end))

    def _at_hopf_point(self, point: Point, nearest: Cycle) -> Entry:
        """The cycle of no size. Its multipliers are those of the equilibrium's modes, less one of the critical pair."""
        orbit = walks.at_hopf_point(point)
        values = np.linalg.eigvals(self.system.jacobian(point.u) @ np.eye(self.system.n))
        for trivial in (*np.zeros(len(self.system.laws)), 1j * point.details["frequency"]):
            values = np.delete(values, np.argmin(np.abs(values - trivial)))
        multipliers = np.exp(values[np.argsort(-values.real)] * orbit.period)
        return entry_of(self.system, len(self.ends), Cycle(orbit, orbit, multipliers, nearest.error, 0), True)

    def _bifurcations(self, first: Cycle, last: Cycle) -> Iterator[Cycle]:
        """One for each multiplier, or pair, that crosses the unit circle. Each is entered among the points."""
        count, turns = first.unstable, first.tangent.parameter * last.tangent.parameter < 0
        while count != last.unstable and not supervision.stopped():
            rank = count if last.unstable > count else count - 1
            cycle = self._crossing(first, last, rank)
            if cycle is None:
                where = self.system.position(np.append(last.orbit.mean, last.orbit.parameter))
                self.remarks.append(Note("unclassified", "Cycles change stability at a point not located.", where))
                return
            multiplier, details = cycle.telling[rank], Details(period=cycle.orbit.period)
            if is_pair := abs(multiplier.imag) > CLEAR:
                kind, details["frequency"] = "neimark_sacker", abs(np.angle(multiplier))
            elif multiplier.real < 0:
                kind = "period_doubling"
            else:
                kind = "cycle_fold" if turns else "cycle_branch_point"
            position = self._enter(kind, cycle, details)
            if kind != "cycle_fold":
                message = f"What branches off the {kind.replace('_', ' ')} at {position[-1]:.5g} is not followed."
                self.remarks.append(Note("too large", message, position, quiet=rank > is_pair))
            yield cycle
            count += int(np.clip(last.unstable - count, -1 - is_pair, 1 + is_pair))

    def _enter(self, kind: str, cycle: Cycle, details: Details) -> np.ndarray:
        """Among the points: where the first state peaks, or on a loop where the orbit is slowest."""
        orbit = cycle.orbit
        states = orbit.stages.reshape(-1, self.system.n)
        speeds = np.abs(orbits.SLOPES @ orbit.nodes).max(axis=2) / np.diff(orbit.mesh)[:, None]
        state = states[np.argmin(speeds) if kind == "homoclinic" else np.argmax(states[:, 0])]
        position = self.system.position(np.append(state, orbit.parameter))
        self.points.append(PointEntry(kind, position, details))
        return position

    def _crossing(self, first: Cycle, last: Cycle, rank: int) -> Cycle | None:
        """By the Illinois method on the size of the multiplier of this rank."""
        shares, values = [0.0, 1.0], [first.growth[rank], last.growth[rank]]
        ends, replaced = [first, last], -1
        for _ in range(MOST_SECANTS):
            share = (shares[0] * values[1] - shares[1] * values[0]) / (values[1] - values[0])
            cycle = solving.between(self.system, first.orbit, last.orbit, share)
            if cycle is None:  # at a branch point, where it is singular
                break
            cycle = cycle._replace(slides=first.slides)
            side = int(cycle.growth[rank] * values[0] < 0)
            if abs(cycle.growth[rank]) < 10 * LOCATED * abs(last.growth[rank] - first.growth[rank]):
                return cycle
            values[1 - side] /= 2 if side == replaced else 1
            ends[side], shares[side], values[side], replaced = cycle, share, cycle.growth[rank], side
        before, after = (end.growth[rank] for end in ends)
        if min(abs(before), abs(after)) > 5 * NEARBY:
            return None
        start, stop = (end.orbit.on(last.orbit.mesh).vector for end in ends)
        orbit = last.orbit.with_vector(start + (stop - start) * before / (before - after))
        return ends[int(abs(after) < abs(before))]._replace(orbit=orbit)

    def _remark_on_the_end(self, end: str, last: Cycle, where: np.ndarray) -> None:
        at = f"{next(iter(self.system.system.windows))} = {where[-1]:.5g}"
        if end == curve.HOMOCLINIC:
            self._enter("homoclinic", last, Details(period=last.orbit.period))
        elif end == curve.FAILED:
            self.remarks.append(Note("stalled", f"A family of cycles stalled at {at}.", where))
        elif end == curve.BUDGET:
            message = f"A family of cycles was left at {at}: it used up its budget, or grew too unstable to solve."
            self.remarks.append(Note("budget", f"{message} {budget.MORE}", where))

    def notes(self) -> Iterator[Note]:
        reasons = {
            "multiple": ("too large", "too many pairs of modes cross there together"),
            "budget": ("budget", "the budget ended, which `effort` raises"),
            "failed": ("stalled", "no first cycle was found"),
        }
        for key, (reason, cause) in reasons.items():
            if points := self.left[key]:
                message = f"The cycles born at {places(self.search, points)} are not followed: {cause}. Use simulate."
                yield Note(reason, message, self.system.position(points[0].u))
        yield from self.remarks
