"""A model made ready for the solvers: its box, its invariant faces and its conservation laws."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bifurc._messages import listing, match, suggestion
from bifurc.model.model import Interval, Model
from bifurc.numerics.tolerances import NEARBY, SAME_EVENT
from bifurc.systems import box as boxes
from bifurc.systems import conservation
from bifurc.systems.box import Region, given_domain
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.pasts import Pasts
from bifurc.systems.setting import IDLE, Box, Setting


@dataclass(frozen=True)
class System:
    model: Model
    dynamics: Dynamics
    setting: Setting
    windows: dict[str, Interval]
    units: dict[str, float]  # the magnitudes that the model's numbers suggest for those parameters
    laws: dict[str, dict[str, float]]
    init: np.ndarray  # of all states; NaN where none is given
    invariant: np.ndarray  # for each free state, whether it stays at zero once there, or if forced is `linked`
    seen: Region  # by the initial values, and in an open domain by runs from them
    core: Region  # of the box, in which most starts are drawn
    reached: np.ndarray  # rows of free states at which those runs ended
    conserved: np.ndarray | None = None  # with sparse algebra, which keeps all states: a row for each law
    pasts: Pasts = dataclasses.field(default_factory=Pasts)  # that its runs have left, if it has delays

    @property
    def is_sparse(self) -> bool:
        return self.conserved is not None

    @property
    def domain(self) -> dict[str, Interval]:
        """The box that is searched."""
        box, slices = self.setting.box, self.dynamics.equations.states.slices
        return {name: (float(box.low[part].min()), float(box.high[part].max())) for name, part in slices.items()}

    @property
    def totals(self) -> dict[str, float]:
        """Without those that follow a varied parameter."""
        values = dict(zip(self.laws, self.setting.params[self.dynamics.first_total :].tolist()))
        following = set(self.model._following if self.dynamics.equations.start else ())
        return {name: value for name, value in values.items() if following.isdisjoint(self.laws[name])}

    @property
    def own_value(self) -> float | None:
        """Of the first varied parameter, as the model has it."""
        return (self.model.params | self.totals)[next(iter(self.windows))]

    def index(self, name: str) -> int:
        """Where a parameter or a total sits in the parameter vector."""
        if name in self.laws:
            return self.dynamics.first_total + list(self.laws).index(name)
        layout = self.dynamics.equations.params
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
                nearest = suggestion(name, [*self.model.params, *self.laws], self.model._long_names)
                raise ValueError(
                    f"Unknown parameter {name!r}.{nearest} The parameters and conserved totals are: {known}."
                )
        return self.model._parameter(name)

    def varying(self, windows: Mapping[str, Interval], axes: int | None = None) -> "System":
        """With these parameters varied, padded with idle ones up to `axes`."""
        named = {self.resolve(name): ends for name, ends in windows.items()}
        if len(named) < len(windows):
            raise ValueError(f"{' and '.join(windows)} are the same parameter. Vary two different ones.")
        idle = (axes or max(1, len(named))) - len(named)
        low, high = np.array([*named.values(), *[(-1.0, 1.0)] * idle]).T
        unit = np.array([*(self.units.get(name, np.inf) for name in named), *[1.0] * idle])
        unit = np.clip(unit, SAME_EVENT * (high - low), np.maximum(np.abs(low), np.abs(high)))
        # A window that spans decades is followed in relative steps, down to its nearer end or the parameter's unit.
        floor = np.where(low * high > 0, 4 * np.minimum(np.abs(low), np.abs(high)), np.minimum((high - low) / 4, unit))
        # In shares of a very narrow window a fold would be a corner, and in shares of the value the window a point.
        width = np.maximum(high - low, np.sqrt(NEARBY * np.minimum(np.abs(low), np.abs(high)) * (high - low)))
        varied = Box(low, high, floor, centre=low, spread=width, width=width, unit=unit)
        box: Box = Box._make(
            np.append(old[: self.dynamics.full_size], new) for old, new in zip(self.setting.box, varied)
        )
        setting = self.setting._replace(axes=np.array([*map(self.index, named), *[IDLE] * idle]), box=box)
        return dataclasses.replace(self, setting=setting, windows=named)

    def sliced(self, axis: int, value: float) -> "System":
        """In one of its two parameters, with the other held at a value."""
        name, params = list(self.windows)[axis], self.setting.params.copy()
        params[self.setting.axes[1 - axis]] = value
        held = dataclasses.replace(self, setting=self.setting._replace(params=params))
        return held.varying({name: self.windows[name]})

    def around(self, seen: Region) -> "System":
        """With the open sides of the box set by states that were seen in this region."""
        states, core = boxes.box_around(seen, given_domain(self.model), self.setting.box.unit[: len(seen.low)])
        box = Box(*(np.append(new, old[len(new) :]) for new, old in zip(states, self.setting.box)))
        return dataclasses.replace(self, setting=self.setting._replace(box=box), seen=seen, core=core)

    def reaching(self, region: Region) -> "System":
        """With the open sides of the box moved out to hold this region."""
        box, given, n = self.setting.box, boxes.given_domain(self.model), self.dynamics.full_size
        low = np.append(np.maximum(given.low, np.minimum(box.low[:n], region.low)), box.low[n:])
        high = np.append(np.minimum(given.high, np.maximum(box.high[:n], region.high)), box.high[n:])
        box = box._replace(low=low, high=high, centre=low, spread=np.maximum(high - low, box.width))
        return dataclasses.replace(self, setting=self.setting._replace(box=box))


MOST_DENSE = 2000  # unknowns. The dense kernels hold many Jacobians at once, which beyond this would fill the memory


def check_dense(size: int) -> None:
    if size > MOST_DENSE:
        raise ValueError(
            f"This needs dense algebra, which takes up to {MOST_DENSE:,} unknowns, and the model has {size:,}. Use a "
            "coarser grid. For a flow, diagram (in one of its own parameters), equilibria and simulate take more."
        )


ESCAPE_IF_CLOSED, ESCAPE_IF_OPEN = 1e3, 1e9  # times the size of the box, of which an open side is only a guess


def escape_bound(system: System) -> np.ndarray:
    """The magnitude of each free state at which a run is given up: far enough out that it will not come back."""
    box, given = system.setting.box, given_domain(system.model)
    size = np.maximum(np.abs(box.low), np.abs(box.high))[: system.dynamics.full_size]
    return (size * np.where(np.isfinite(given.high - given.low), ESCAPE_IF_CLOSED, ESCAPE_IF_OPEN))[
        system.dynamics.free
    ]
