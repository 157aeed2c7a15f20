"""Two smooth flows and the surface at which one gives way to the other."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bifurc._messages import resolve
from bifurc.model.equations import Formulas, Values
from bifurc.model.layout import Layout
from bifurc.model.model import Bounds, Interval, Model, State, by_name, numbers


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingModel:
    """Two flows: `below` holds where the switching function is negative, and `above` where it is positive.

    Make one with `switching`. It can be simulated, and its members mean what those of a `Model` do.
    """

    name: str
    below: Model
    above: Model
    _switch: Formulas
    _own: Values  # parameters of the switching function alone
    description: str = ""

    @property
    def states(self) -> tuple[str, ...]:
        return self.above.states

    @property
    def params(self) -> Values:
        return self._own | self.below.params | self.above.params

    @property
    def domain(self) -> dict[str, Interval]:
        return self.above.domain

    @property
    def init(self) -> Values:
        return self.below.init | self.above.init

    def with_params(self, /, **values: ArrayLike) -> "SwitchingModel":
        """As `Model.with_params`, in both pieces and the switching function."""
        named = {resolve(name, self.params, "parameter"): value for name, value in values.items()}
        own = {name: numbers(named.get(name, value), (), f"value of {name!r}") for name, value in self._own.items()}
        changed = self._both(lambda piece: piece.with_params(**{n: v for n, v in named.items() if n in piece.params}))
        return dataclasses.replace(changed, _own=own)

    def with_domain(self, /, **domains: Bounds | State) -> "SwitchingModel":
        """As `Model.with_domain`, in both pieces."""
        return self._both(lambda piece: piece.with_domain(**domains))

    def with_init(self, /, **values: ArrayLike) -> "SwitchingModel":
        """As `Model.with_init`, in both pieces."""
        return self._both(lambda piece: piece.with_init(**values))

    def with_name(self, name: str, description: str | None = None) -> "SwitchingModel":
        """As `Model.with_name`."""
        return dataclasses.replace(
            self, name=name, description=self.description if description is None else description
        )

    def _both(self, change: Callable[[Model], Model]) -> "SwitchingModel":
        return dataclasses.replace(self, below=change(self.below), above=change(self.above))

    def __repr__(self) -> str:
        return f"<Switching model {self.name}: below {self.below!r}, above {self.above!r}>"


def switching(below: Model, above: Model, switch: Callable[..., ArrayLike], /, **params: float) -> SwitchingModel:
    """Join two flows along a surface. Where both push towards it, a run slides along it, as Filippov defined.

    Args:
        below: The flow where `switch` is negative.
        above: The flow where it is positive, with the same states.
        switch: A function whose arguments name states and parameters.
        **params: Parameters of `switch` alone.

    Returns:
        A `SwitchingModel`, for `simulate`.

    Example:
        >>> heating, cooling = bf.parse("x' = 1"), bf.parse("x' = -1")
        >>> thermostat = bf.switching(heating, cooling, lambda x, level: x - level, level=0.5)
        >>> thermostat.params
        {'level': 0.5}
    """
    if not all(isinstance(piece, Model) and not piece.discrete for piece in (below, above)):
        raise TypeError("A switching model joins two flows made by bf.ode or bf.parse.")
    if list(below._equations.states.shapes.items()) != list(above._equations.states.shapes.items()):
        raise ValueError(f"Both pieces need the same states in the same order, not {below.states} and {above.states}.")
    layout = Layout(dict.fromkeys(params, ()) | below._equations.params.shapes | above._equations.params.shapes)
    call = by_name(switch, (*above.states, *layout.names, "t"))
    surface = Formulas(lambda x, p, time: {"switch": call({"t": time} | x | p)}, above._equations.states, layout)
    return SwitchingModel("switching", below, above, surface, dict(params)).with_params(**params)
