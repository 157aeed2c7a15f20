"""A model made ready for the solvers: its box, its invariant faces and its conservation laws."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bifurc._messages import listing, match
from bifurc.analysis import conservation, request
from bifurc.analysis.steady.solver import Solver
from bifurc.model.model import Interval, Model
from bifurc.problems.dense import Box, Setting
from bifurc.problems.equilibrium import Equilibrium
from bifurc.problems.field import Field


@dataclass(frozen=True)
class System:
    model: Model
    field: Field
    setting: Setting
    windows: dict[str, Interval]
    laws: dict[str, dict[str, float]]
    init: np.ndarray  # of all states; NaN where none is given
    invariant: np.ndarray  # for each free state, whether it stays at zero once there

    @property
    def domain(self) -> dict[str, Interval]:
        """The box that is searched."""
        box, slices = self.setting.box, self.field.equations.states.slices
        return {name: (float(box.low[part].min()), float(box.high[part].max())) for name, part in slices.items()}

    @property
    def totals(self) -> dict[str, float]:
        return dict(zip(self.laws, self.setting.params[self.field.first_total :].tolist()))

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
        box = Box(*(np.append(old, new) for old, new in zip(states, (low, high, floor, low, high - low))))
        setting = self.setting._replace(axes=np.array([*map(self.index, named), *[-1] * idle]), box=box)
        return dataclasses.replace(self, setting=setting, windows=named)


def _search_box(model: Model, init: np.ndarray) -> Box:
    """An open side lies a thousand times as far out as the initial value, or as one if that is larger."""
    layout = model._equations.states
    low, high = (layout.join({name: ends[side] for name, ends in model.domain.items()}) for side in (0, 1))
    size = np.abs(np.nan_to_num(init))
    reach = np.where(size > 0, np.minimum(1e3 * np.maximum(size, 1), 1e6 * size), 1e3)
    reach = np.maximum(reach, 1e3 * np.abs(np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))))
    low, high = np.where(np.isfinite(low), low, -reach), np.where(np.isfinite(high), high, reach)
    return Box(low, high, 1e-2 * (high - low), low, high - low)


def prepare(model: Model, windows: Mapping[str, Interval], others: Mapping[str, Interval] | None = None) -> System:
    """Sample the model over its box. `others` are the ranges of further parameters that will change, as in a scan."""
    equations, ranges = model._equations, {**windows, **(others or {})}
    known = {found: ends for name, ends in ranges.items() if (found := match(str(name), model.params))}
    for name in ranges:
        if not re.search(r"total|[+-]", str(name)):
            model._parameter(name)  # a misspelt name comes first, and before anything is compiled
    init = equations.states.join({name: model.init.get(name) for name in model.states})
    n = len(init)
    setting = Setting(
        model._vector(tuple(known)), np.array([-1]), _search_box(model, init), np.ones(n), np.array(1), np.zeros(2)
    )
    whole = System(model, Field.of(equations), setting, {}, {}, init, np.zeros(n, bool))
    return _probed(whole.varying({}), known, len(known) < len(ranges)).varying(windows)


def _probed(system: System, ranges: Mapping[str, Interval], total_varies: bool) -> System:
    field, setting, n = system.field, system.setting, system.field.size
    low, high = setting.box.low[:n], setting.box.high[:n]
    solver, rng = Solver(Equilibrium(field), setting), np.random.default_rng(0)
    anchor, count = np.clip(0.0, low, high), 16 if n <= 32 else 2
    rates, slopes, on_faces = [], [], []
    for _ in range(3 if ranges and n > 1 else 1):
        params = setting.params.copy()
        for name, (first, last) in ranges.items():
            params[system.index(name)] = rng.uniform(first, last)
        shrink = np.where(np.arange(count) % 2, 10 ** rng.uniform(-4, 0, count), 1.0)[:, None]
        states = anchor + shrink * (rng.uniform(low, high, (count, n)) - anchor)
        faces = (
            np.where(np.eye(n, dtype=bool)[:, None], 0.0, np.abs(states[:4])).reshape(-1, n) if n <= 32 else states[:0]
        )
        found = solver.changed(params=params).evaluate(np.pad(np.vstack([states, faces]), ((0, 0), (0, 1))))
        rates.append(found.residual[:count])
        slopes.append(found.jacobian[: count if n <= 32 else 1, :, :n].swapaxes(1, 2).reshape(-1, n))
        on_faces.append(np.einsum("iki->ki", found.residual[count:].reshape(n, -1, n)) if n <= 32 else np.ones((1, n)))
    sizes, face = np.abs(np.vstack(rates)), np.vstack(on_faces)
    sizes = np.sort(np.where(np.isfinite(sizes), sizes, 0.0), axis=0)
    typical = sizes[len(sizes) - 1 - np.sum(sizes > 0, axis=0) // 3, np.arange(n)]
    invariant = (face == 0).any(axis=0) & ((face == 0) | np.isnan(face)).all(axis=0) & (low <= 0) & (high > 0)
    setting = setting._replace(typical=np.where(typical > 0, typical, 1.0))
    system = dataclasses.replace(system, setting=setting, invariant=invariant)
    samples = np.vstack(rates + slopes)
    samples = samples[np.isfinite(samples).all(axis=1)]
    return _reduced(system, samples, total_varies) if n > 1 and len(samples) > n else system


def _reduced(system: System, samples: np.ndarray, total_varies: bool) -> System:
    """The system on the states that its laws leave free; unchanged if nothing says what the totals are."""
    init, setting = np.nan_to_num(system.init), system.setting
    dependent, laws = conservation.find_laws(samples, np.where(system.invariant, -1.0, np.abs(init)))
    if not dependent or (np.isnan(system.init).all() and not total_varies):
        return system
    field = Field.of(system.field.equations, dependent)
    labels, taken = field.equations.states.labels(), (*system.model.states, *system.model.params)
    names = ["total"] if len(laws) == 1 else [f"total_{k + 1}" for k in range(len(laws))]
    described = {
        name + "_" * (name in taken): {label: float(c) for label, c in zip(labels, law) if c}
        for name, law in zip(names, laws)
    }
    params = np.concatenate([setting.params, laws @ init, laws[:, field.free].ravel()])
    setting = setting._replace(params=params, typical=setting.typical[field.free])
    return dataclasses.replace(
        system, field=field, setting=setting, laws=described, invariant=system.invariant[field.free]
    )


def conservation_laws(model: Any) -> dict[str, dict[str, float]]:
    """The model's linear conservation laws: for each total's name, the coefficient of each state in it."""
    checked = request.steady_model(model, "conservation_laws")
    return prepare(checked.with_init(**dict.fromkeys(checked.states, 0.0) | checked.init), {}).laws
