"""Where a diagram has several attractors, and where the system jumps from one to another."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bifurc._messages import warn
from bifurc.dynamics.attractors.verdicts import run_from
from bifurc.numerics.rosenbrock import Fate
from bifurc.results import report, schema
from bifurc.tracing.trajectory import images


@dataclass(frozen=True, eq=False, repr=False)
class Hysteresis:
    intervals: xr.Dataset
    tipping: xr.Dataset

    def _report(self) -> report.Report:
        (parameter,), tipping = schema.names(self.tipping, "parameters"), self.tipping
        states = schema.names(tipping, "states")[:3]
        jumps = [
            parameter,
            *(schema.label(tipping, n) for n in ("kind", "direction", "lost")),
            *states,
            *(schema.label(tipping, n) for n in ("lands_on", *(f"{s}_to" for s in states))),
        ]
        counts = (
            report.counted(len(schema.column(self.intervals, "low")), "interval"),
            report.counted(len(tipping[parameter]), "tipping point"),
        )
        tables = [
            report.rows(self.intervals, [schema.label(self.intervals, n) for n in ("low", "high", "attractors")]),
            report.rows(tipping, jumps),
        ]
        return report.Report(
            [f"Hysteresis in {parameter}: {counts[0]} with several attractors, {counts[1]}"], tables, []
        )

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


class _Attractor(NamedTuple):
    """A stable stretch of a branch or family, by rising parameter.

    An equilibrium is its own least and greatest state.
    """

    kind: str
    branch: int
    values: np.ndarray
    outline: np.ndarray  # rows of (least, greatest) states
    states: np.ndarray  # one state on it, for each row

    def at(self, value: float) -> np.ndarray:
        columns = self.outline.reshape(len(self.values), -1).T
        return np.array([np.interp(value, self.values, column) for column in columns]).reshape(2, -1)


def _attractors(diagram: Any) -> list[_Attractor]:
    found, states, cycles = [], schema.states_of(diagram.branches), diagram.cycles
    envelope = np.stack([schema.states_of(cycles, 1, "_min"), schema.states_of(cycles, 1, "_max")], axis=1)
    for kind, table, outline, on in (
        ("equilibrium", diagram.branches, np.stack([states, states], axis=1), states),
        ("cycle", cycles, envelope, schema.states_of(cycles, 2)[:, 0]),
    ):
        values, stable, branch = (
            table[diagram.parameter].values,
            schema.column(table, "stable"),
            schema.column(table, "branch"),
        )
        for rows in schema.groups(branch):
            for run in schema.groups(stable[rows]):
                if stable[rows][run.start]:  # with the bifurcation's own row at either end
                    part = np.arange(
                        max(rows.start, rows.start + run.start - 1), min(rows.stop, rows.start + run.stop + 1)
                    )
                    part = part[np.argsort(values[part], kind="stable")]
                    found.append(_Attractor(kind, int(branch[rows.start]), values[part], outline[part], on[part]))
    return found


def find(diagram: Any) -> Hysteresis:
    (names, _, solver), attractors = diagram._live, _attractors(diagram)
    low, high = diagram.window[diagram.parameter]
    hair = 1e-9 * (high - low)
    ends = np.unique([low, high, *(a.values[k] for a in attractors for k in (0, -1))])
    ends = ends[np.append(True, np.diff(ends) > hair)]

    def present(value: float) -> list[_Attractor]:
        return [a for a in attractors if a.values[0] < value < a.values[-1]]

    counts = np.array([len(present(value)) for value in (ends[1:] + ends[:-1]) / 2])
    runs = [run for run in schema.groups(counts) if counts[run.start] > 1]
    first, last = np.array([[run.start, run.stop] for run in runs], int).reshape(-1, 2).T
    intervals = names.table(names.columns("interval", low=ends[first], high=ends[last], attractors=counts[first]))

    jumps = []
    for lost in attractors:
        for row, sense in ((0, -1), (-1, 1)):
            value, scale = lost.values[row], solver.setting.box.scale(np.append(lost.outline[row, 1], 0))[:-1]
            if not low + hair < value < high - hair:
                continue
            beyond = value + sense * min(
                0.01 * (high - low), np.min([abs(end - value) for end in ends if (end - value) * sense > 2 * hair]) / 2
            )
            heirs = present(beyond)
            if not any(
                abs(heir.values[-1 - row] - value) < 1e3 * hair
                and np.max(np.abs(heir.at(value) - lost.outline[row]) / scale) < 1e-2
                for heir in heirs
            ):
                jumps.append((value, sense, lost, row, _landing(diagram, lost.states[row], beyond, heirs)))
    return Hysteresis(intervals, _tipping_table(diagram, sorted(jumps, key=lambda jump: jump[0])))


def _landing(diagram: Any, state: np.ndarray, value: float, candidates: list[_Attractor]) -> _Attractor | None:
    """Follow the motion from the lost attractor, just past the tipping point, to one of the candidates."""
    _, system, solver = diagram._live
    u, (low, high) = np.append(state[system.field.free], value), solver.bounds()
    nudge = (
        1e-3
        * (1 + 0.3 * np.cos(np.arange(solver.n)))
        * np.where(u < (low + high) / 2, 1, -1)[:-1]
        / solver.weights(u)[:-1]
    )
    u[:-1] += nudge
    for budget in (2_000, 8_000, 30_000, 100_000) if candidates else ():
        if system.field.discrete:
            states, fate = images(system.field, u[:-1], solver.params(u), budget), Fate.MOVING
        else:
            run = run_from(system, solver, u)
            fate = run.advance(budget)
            states = run.states[len(run.times) // 2 :] if fate == Fate.MOVING else run.states[-1:]
        trail = np.column_stack([states, np.full(len(states), value)])
        u, shown = trail[-1].copy(), solver.shown(trail)[:, :-1]
        if not np.isfinite(shown).all():
            break
        reached, scale = (
            np.array([shown.min(axis=0), shown.max(axis=0)]),
            solver.setting.box.scale(solver.shown(u))[:-1],
        )
        gaps = [np.max(np.abs(a.at(value) - reached) / (scale + np.ptp(reached, axis=0))) for a in candidates]
        if min(gaps) < 0.03:
            return candidates[int(np.argmin(gaps))]
        if fate in (Fate.ESCAPES, Fate.UNDEFINED):
            break
    return None


def _tipping_table(diagram: Any, jumps: list[tuple[float, int, _Attractor, int, _Attractor | None]]) -> xr.Dataset:
    """The states are those of an equilibrium, or a cycle's greatest."""
    names, points = diagram._live[0], diagram.points
    size, (low, high) = names.states.size, diagram.window[diagram.parameter]
    positions = schema.positions_of(points)

    def kind_at(value: float, state: np.ndarray) -> str:
        near = np.flatnonzero(np.abs(positions[:, -1] - value) < 1e-7 * (high - low))
        nearest = min(near, key=lambda k: np.abs(positions[k, :-1] - state).max(), default=None)
        return "end of branch" if nearest is None else str(schema.column(points, "kind")[nearest])

    if unknown := [f"{value:.6g}" for value, *_, heir in jumps if heir is None]:
        warn(
            f"Past {diagram.parameter} = {', '.join(unknown)} the system reaches no attractor of the diagram: "
            "it leaves the domain or moves irregularly."
        )
    before = np.array([[*lost.outline[row, 1], value] for value, _, lost, row, _ in jumps]).reshape(-1, size + 1)
    after = np.array(
        [np.full(size, np.nan) if heir is None else _solved(diagram, heir, value) for value, *_, heir in jumps]
    ).reshape(-1, size)
    described = names.columns(
        kind=schema.strings(kind_at(value, lost.states[row]) for value, _, lost, row, _ in jumps),
        direction=schema.strings("rising" if sense > 0 else "falling" for _, sense, *_ in jumps),
        lost=schema.strings(jump[2].kind for jump in jumps),
        lost_branch=np.array([jump[2].branch for jump in jumps], int),
        lands_on=schema.strings("unknown" if heir is None else heir.kind for *_, heir in jumps),
        landing_branch=np.array([-1 if heir is None else heir.branch for *_, heir in jumps], int),
    )
    table: xr.Dataset = names.table(names.positions(before), described, names.split(after, names.dims("point"), "_to"))
    return table


def _solved(diagram: Any, attractor: _Attractor, value: float) -> np.ndarray:
    rough, is_cycle = attractor.at(value)[1], attractor.kind == "cycle"
    exact = schema.states_of(diagram.cycles_at(value), 1, "_max") if is_cycle else schema.states_of(diagram.at(value))
    state: np.ndarray = exact[np.argmin(np.abs(exact - rough).max(axis=1))] if len(exact) else rough
    return state
