"""A model made ready for the solvers: its box, its invariant faces and its conservation laws."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bifurc._messages import listing, match
from bifurc.api import request
from bifurc.model.model import Interval, Model
from bifurc.problems.dense import Box, Setting
from bifurc.problems.equilibrium import Equilibrium
from bifurc.problems.field import Field
from bifurc.tracing import box as boxes
from bifurc.tracing import buffers, conservation
from bifurc.tracing.box import Region
from bifurc.tracing.solver import Solver
from bifurc.tracing.trajectory import MOST_STATES

SCOUTED_SHARES = (0.013, 0.27, 0.52, 0.76, 0.987)  # of each range; not round, since models tend to be degenerate there


@dataclass(frozen=True)
class System:
    model: Model
    field: Field
    setting: Setting
    windows: dict[str, Interval]
    laws: dict[str, dict[str, float]]
    init: np.ndarray  # of all states; NaN where none is given
    invariant: np.ndarray  # for each free state, whether it stays at zero once there
    seen: Region  # by the initial values, and in an open domain by runs from them
    core: Region  # of the box, in which most starts are drawn
    reached: np.ndarray  # rows of free states at which those runs ended

    @property
    def domain(self) -> dict[str, Interval]:
        """The box that is searched."""
        box, slices = self.setting.box, self.field.equations.states.slices
        return {name: (float(box.low[part].min()), float(box.high[part].max())) for name, part in slices.items()}

    @property
    def totals(self) -> dict[str, float]:
        return dict(zip(self.laws, self.setting.params[self.field.first_total :].tolist()))

    @property
    def own_value(self) -> float | None:
        """Of the first varied parameter, as the model has it."""
        value: float | None = (self.model.params | self.totals)[next(iter(self.windows))]
        return value

    def index(self, name: str) -> int:
        """Where a parameter or a total sits in the parameter vector."""
        if name in self.laws:
            return self.field.first_total + list(self.laws).index(name)
        layout = self.field.equations.params
        if layout.shapes[name]:
            raise ValueError(f"{name!r} is an array and cannot be varied. Use model.along to move it with one number.")
        return layout.slices[name].start

    def resolve(self, name: str) -> str:
        """The parameter or total that a user's name stands for. A total also goes by its sum, such as "S + I"."""
        sums = {conservation.describe(law).replace(" ", ""): total for total, law in self.laws.items()}
        if isinstance(name, str) and match(name, self.model.params) is None:
            if total := match(name, self.laws) or sums.get(name.replace(" ", "")):
                return total
            if self.laws:
                known = listing([*self.model.params, *(f"{total} ({text})" for text, total in sums.items())])
                raise ValueError(f"Unknown parameter {name!r}. The parameters and conserved totals are: {known}.")
        return self.model._parameter(name)

    def varying(self, windows: Mapping[str, Interval], axes: int | None = None) -> "System":
        """With these parameters varied, padded with idle ones up to `axes`."""
        named = {self.resolve(name): ends for name, ends in windows.items()}
        if len(named) < len(windows):
            raise ValueError(f"{' and '.join(windows)} are the same parameter. Vary two different ones.")
        idle = (axes or max(1, len(named))) - len(named)
        low, high = np.array([*named.values(), *[(-1.0, 1.0)] * idle]).T
        # A window that spans decades is followed in relative steps.
        floor = np.where(low * high > 0, 4 * np.minimum(np.abs(low), np.abs(high)), (high - low) / 4)
        states = (part[: self.field.full_size] for part in self.setting.box)
        box = Box(*(np.append(old, new) for old, new in zip(states, (low, high, floor, low, high - low, high - low))))
        setting = self.setting._replace(axes=np.array([*map(self.index, named), *[-1] * idle]), box=box)
        return dataclasses.replace(self, setting=setting, windows=named)

    def around(self, seen: Region) -> "System":
        """With the open sides of the box set by states that were seen in this region."""
        states, core = boxes.box_around(seen, boxes.given_domain(self.model))
        box = Box(*(np.append(new, old[len(new) :]) for new, old in zip(states, self.setting.box)))
        return dataclasses.replace(self, setting=self.setting._replace(box=box), seen=seen, core=core)

    def reaching(self, region: Region) -> "System":
        """With the open sides of the box moved out to hold this region."""
        box, given, n = self.setting.box, boxes.given_domain(self.model), self.field.full_size
        low = np.append(np.maximum(given.low, np.minimum(box.low[:n], region.low)), box.low[n:])
        high = np.append(np.minimum(given.high, np.maximum(box.high[:n], region.high)), box.high[n:])
        box = box._replace(low=low, high=high, centre=low, spread=high - low)
        return dataclasses.replace(self, setting=self.setting._replace(box=box))


def prepare(model: Model, windows: Mapping[str, Interval], others: Mapping[str, Interval] | None = None) -> System:
    """Sample the model and size its box. `others` are the ranges of further parameters that change, as in a scan."""
    ranges = {**windows, **(others or {})}
    whole, known = unreduced(model, ranges)
    is_open = not np.isfinite(np.ptp(boxes.given_domain(model), axis=0)).all()
    system = _probed(whole, known, len(known) < len(ranges)).varying(windows)
    return _scouted(system, ranges) if is_open and system.field.size <= MOST_STATES else system


def unreduced(model: Model, ranges: Mapping[str, Interval]) -> tuple[System, dict[str, Interval]]:
    """The system before anything is computed, and those of the ranges that belong to the model's own parameters."""
    equations = model._equations
    known = {found: ends for name, ends in ranges.items() if (found := match(str(name), model.params))}
    for name in ranges:
        if not re.search(r"total|[+-]", str(name)):
            model._parameter(name)  # a misspelt name comes first, and before anything is compiled
    init = equations.states.join({name: model.init.get(name) for name in model.states})
    n, seen = len(init), Region(np.nan_to_num(init), np.nan_to_num(init))
    box, core = boxes.box_around(seen, boxes.given_domain(model))
    setting = Setting(model._vector(tuple(known)), np.array([-1]), box, np.ones(n), np.array(1), np.zeros(2))
    system = System(model, Field.of(equations), setting, {}, {}, init, np.zeros(n, bool), seen, core, np.empty((0, n)))
    return system.varying({}), known


def _scouted(system: System, ranges: Mapping[str, Interval]) -> System:
    """With the box sized by short runs, at parameters from one end of their ranges to the other."""
    shares = np.array(SCOUTED_SHARES if ranges else [0.0])
    parameter_sets = np.tile(system.setting.params, (len(shares), 1))
    for name, (first, last) in ranges.items():
        parameter_sets[:, system.index(system.resolve(name))] = first + shares * (last - first)
    given = boxes.given_domain(system.model)
    start = np.clip(np.nan_to_num(system.init), *given)
    runs = list(boxes.scout(system.field, parameter_sets, start, system.invariant, given))
    ends = np.array([run[-1, system.field.free] for run in runs]).reshape(-1, system.field.size)
    seen = system.seen.including(np.clip(np.vstack([start, *runs]), *given))
    return dataclasses.replace(system.around(seen), reached=ends)


class Probe(NamedTuple):
    """The model at random states, for one vector of parameters."""

    states: np.ndarray
    rates: np.ndarray
    jacobians: np.ndarray
    on_faces: np.ndarray  # rows of each state's rate where that state is zero


def probes(system: System, ranges: Mapping[str, Interval], region: Region) -> Iterator[Probe]:
    """In a region of an unreduced system, evenly and by decades."""
    setting, n, (low, high) = system.setting, system.field.size, region
    solver, rng = Solver(Equilibrium(system.field), setting), np.random.default_rng(0)
    anchor, count = np.clip(0.0, low, high), 16 if n <= 32 else 2
    for _ in range(3 if ranges and n > 1 else 1):
        params = setting.params.copy()
        for name, (first, last) in ranges.items():
            params[system.index(name)] = rng.uniform(first, last)
        shrink = np.where(np.arange(count) % 2, 10 ** rng.uniform(-4, 0, count), 1.0)[:, None]
        states = anchor + shrink * (rng.uniform(low, high, (count, n)) - anchor)
        # Powers need positive states, but a state that starts negative, such as a voltage, must be tried so too.
        beside = np.abs(states[:4])
        if (system.init < 0).any():
            beside = np.vstack([beside, np.where(system.init < 0, states[::2], np.abs(states[::2]))])
        faces = np.where(np.eye(n, dtype=bool)[:, None], 0.0, beside).reshape(-1, n) if n <= 32 else states[:0]
        found = solver.changed(params=params).evaluate(np.pad(np.vstack([states, faces]), ((0, 0), (0, 1))))
        on_faces = np.einsum("iki->ki", found.residual[count:].reshape(n, -1, n)) if n <= 32 else np.ones((1, n))
        yield Probe(states, found.residual[:count], found.jacobian[:count, :, :n], on_faces)


def _probed(system: System, ranges: Mapping[str, Interval], total_varies: bool, with_buffers: bool = True) -> System:
    setting, n = system.setting, system.field.size
    probe = Probe(*map(np.concatenate, zip(*probes(system, ranges, system.core))))
    sizes, face = np.abs(probe.rates), probe.on_faces
    sizes = np.sort(np.where(np.isfinite(sizes), sizes, 0.0), axis=0)
    typical = sizes[len(sizes) - 1 - np.sum(sizes > 0, axis=0) // 3, np.arange(n)]
    holds_zero = (setting.box.low[:n] <= 0) & (setting.box.high[:n] > 0)
    invariant = (face == 0).any(axis=0) & ((face == 0) | np.isnan(face)).all(axis=0) & holds_zero
    setting = setting._replace(typical=np.where(typical > 0, typical, 1.0))
    system = dataclasses.replace(system, setting=setting, invariant=invariant)
    samples = conservation.Samples.of(*probe[:3])
    if n == 1 or len(samples.values) < 2 or (np.isnan(system.init).all() and not total_varies):
        return system  # nothing says what the totals would be
    preference = np.where(invariant, -1.0, np.abs(np.nan_to_num(system.init)))
    laws = buffers.Laws(*conservation.find_laws(samples, preference))
    if with_buffers and not system.field.discrete and 2 < n <= MOST_STATES and (system.init > 0).any():
        laws = _buffered(system, ranges, probe, len(laws.dependent), preference) or laws
    return _reduced(system, laws) if laws.dependent else system


def _buffered(
    system: System, ranges: Mapping[str, Interval], probe: Probe, linear: int, preference: np.ndarray
) -> buffers.Laws | None:
    """Laws with fast buffers, if they hold at every probe."""
    params = system.setting.params.copy()
    for name, (first, last) in ranges.items():
        params[system.index(name)] = first + SCOUTED_SHARES[2] * (last - first)
    solver = Solver(Equilibrium(system.field), system.setting._replace(params=params))

    def rates(states: np.ndarray) -> np.ndarray:
        found: np.ndarray = solver.evaluate(np.pad(states, ((0, 0), (0, 1)))).residual
        return found

    laws = buffers.find_laws(rates, np.nan_to_num(system.init), probe.states[0], linear, preference)
    if laws is None or len(laws.dependent) == system.field.size:
        return None
    return laws if buffers.hold(laws, probe.states, probe.rates) else None


def _reduced(system: System, laws: buffers.Laws) -> System:
    """The system on the states that its laws leave free."""
    init, setting = np.nan_to_num(system.init), system.setting
    field = Field.of(system.field.equations, laws.dependent, laws.buffers)
    labels, taken = field.equations.states.labels(), (*system.model.states, *system.model.params)
    labels += [f"{labels[state]}/({labels[state]} + {constant:.9g})" for state, constant in laws.buffers]
    count = len(laws.dependent)
    names = ["total"] if count == 1 else [f"total_{k + 1}" for k in range(count)]
    described = {
        name + "_" * (name in taken): {label: float(c) for label, c in zip(labels, law) if c}
        for name, law in zip(names, laws.coefficients)
    }
    totals = laws.coefficients @ np.append(init, field.terms(init[field.free], np)[field.size :])
    params = np.concatenate([setting.params, totals, np.delete(laws.coefficients, laws.dependent, axis=1).ravel()])
    setting = setting._replace(params=params, typical=setting.typical[field.free])
    invariant, reached = system.invariant[field.free], system.reached[:, field.free]
    return dataclasses.replace(
        system, field=field, setting=setting, laws=described, invariant=invariant, reached=reached
    )


def conservation_laws(model: Any) -> dict[str, dict[str, float]]:
    """The model's linear conservation laws: for each total's name, the coefficient of each state in it."""
    checked = request.steady_model(model, "conservation_laws")
    whole, _ = unreduced(checked.with_init(**dict.fromkeys(checked.states, 0.0) | checked.init), {})
    return _probed(whole, {}, total_varies=False, with_buffers=False).laws
