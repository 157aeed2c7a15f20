"""Two smooth flows and the surface at which one gives way to the other."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from bifurc._messages import resolve
from bifurc.model.equations import FIRED, MODE, STEEPNESS, AtStart, Equations, Formulas, Jumps, Values
from bifurc.model.layout import Layout
from bifurc.model.model import Bounds, Interval, Model, State, by_name, interval, numbers
from bifurc.model.sampling import evaluate
from bifurc.numerics.tolerances import NOISE_FLOOR

BY_THE_STATE, BELOW, ABOVE, SLIDING = range(-1, 3)  # modes. The first stands for that in which a run would begin
MODES = ("below", "above", "sliding")


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingModel:
    """Two flows: `below` holds where the switching function is negative, and `above` where it is positive.

    Make one with `switching`. Its members mean what those of a `Model` do.
    """

    name: str
    below: Model
    above: Model
    _switch: Formulas
    _own: Values  # parameters of the switching function alone
    description: str = ""
    _window: dict[str, Interval] = dataclasses.field(default_factory=dict)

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

    @property
    def plotted(self) -> str:
        return self.above.plotted

    @property
    def window(self) -> dict[str, Interval]:
        return self._window or self.above.window or self.below.window

    def with_window(self, /, **windows: Sequence[float]) -> "SwitchingModel":
        """As `Model.with_window`."""
        named = {resolve(name, self.params, "parameter"): ends for name, ends in windows.items()}
        checked = {name: interval(ends, f"window of {name!r}") for name, ends in named.items()}
        return dataclasses.replace(self, _window=checked)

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

    @cached_property
    def _joined(self) -> Model:
        """As one flow, whose mode is a parameter that its jumps set."""
        equations = self._switch.once(
            Equations, _Filippov(self.below._equations, self.above._equations, self._switch).equations
        )
        values = {name: self.params[name] for name in self._switch.params.names} | {
            MODE: float(BY_THE_STATE),
            STEEPNESS: self._steepness(),
        }
        labels = self.below.labels | self.above.labels
        return Model(self.name, equations, values, self.domain, self.init, self.window, _labels=labels)

    def _steepness(self) -> float:
        """From the switching function's range over the domain, or on an open side around the initial values."""
        layout, rng = self._switch.states, np.random.default_rng(0)
        init = layout.join({name: self.init.get(name, 0.0) for name in self.states})
        ends = np.array([layout.join({name: own[side] for name, own in self.domain.items()}) for side in (0, 1)])
        ends = np.where(np.isfinite(ends), ends, init + np.array([[-1], [1]]) * np.where(init == 0, 1.0, np.abs(init)))
        params = np.append(
            self._switch.params.join({name: self.params[name] for name in self._switch.params.names}), 0.0
        )
        heights = evaluate(
            self._switch, ends[0] + rng.random((16, len(init))) * np.ptp(ends, axis=0), np.nan_to_num(params, nan=1.0)
        )
        return 1 / (float(np.ptp(np.nan_to_num(heights))) or 1.0)

    def _both(self, change: Callable[[Model], Model]) -> "SwitchingModel":
        return dataclasses.replace(self, below=change(self.below), above=change(self.above))

    def __repr__(self) -> str:
        return f"<Switching model {self.name}: below {self.below!r}, above {self.above!r}>"


class _Filippov:
    def __init__(self, below: Equations, above: Equations, switch: Formulas) -> None:
        self.pieces, self.switch = (below, above), switch

    def equations(self) -> Equations:
        states, params = self.switch.states, Layout(self.switch.params.shapes | {MODE: (), STEEPNESS: ()})
        jumps, above = Jumps.of(self._levels, self._reset, states, params, (AtStart.NEVER,) * 2, None), self.pieces[1]
        return Equations(
            self._rates, states, params, False, None, above.time_terms, above.module, above.shares, jumps, above.turns
        )

    def _parts(self, x: Values, params: Values, time: Array) -> tuple[list[Values], Array, Array, Array]:
        """Both pieces' rates, the switching function, and how fast the pieces below and above change it."""
        x = {name: x[name] for name in self.switch.states.names}
        fields = [
            own._checked(own.function(x, {name: params[name] for name in own.params.names}, time))
            for own in self.pieces
        ]
        fields = [{name: jnp.reshape(rate, jnp.shape(x[name])) for name, rate in field.items()} for field in fields]

        def level(x: Values, time: Array) -> Array:
            return self.switch.function(x, params, time)["switch"]

        (height, below), (_, above) = (jax.jvp(level, (x, time), (field, jnp.ones(()))) for field in fields)
        return fields, height, below, above

    @staticmethod
    def _mode(params: Values, height: Array, below: Array, above: Array) -> Array:
        slides = (jnp.abs(height * params[STEEPNESS]) < NOISE_FLOOR) & (below > 0) & (above < 0)
        by_the_state = jnp.where(slides, SLIDING, jnp.where(jnp.where(height == 0, above, height) > 0, ABOVE, BELOW))
        return jnp.where(params[MODE] < 0, by_the_state, params[MODE])

    def _rates(self, x: Values, params: Values, time: Array) -> Values:
        """Sliding is Filippov's mixture, with a term that is zero on the surface and draws a state onto it.

        So its equilibria all lie on the surface. Where both pieces lead away from that, the term repels as they do.
        """
        fields, height, below, above = self._parts(x, params, time)
        mode = self._mode(params, height, below, above)
        share = below / jnp.where(mode == SLIDING, below - above, 1.0) + height * params[STEEPNESS]
        share = jnp.clip(share, -1.0, 2.0)  # it lies between zero and one where a run slides, and elsewhere has poles
        return {
            name: jnp.where(mode == BELOW, low, jnp.where(mode == ABOVE, high, low + share * (high - low)))
            for name, low, high in zip(fields[0], *(field.values() for field in fields))
        }

    def _levels(self, x: Values, params: Values, time: Array) -> Values:
        _, height, below, above = self._parts(x, params, time)
        mode = self._mode(params, height, below, above)
        return {
            "0": jnp.where(mode == SLIDING, -below, jnp.where(mode == BELOW, height, -height)),
            "1": jnp.where(mode == SLIDING, above, -1.0),
        }

    def _reset(self, x: Values, params: Values, time: Array) -> Values:
        _, height, below, above = self._parts(x, params, time)
        mode, fired = self._mode(params, height, below, above), x[FIRED] > 0
        goes_up = (above >= 0) & ((mode == BELOW) | (below >= 0))
        arrived = jnp.where((below > 0) & (above < 0), SLIDING, jnp.where(goes_up, ABOVE, BELOW))
        new = jnp.where(mode == SLIDING, jnp.where(fired[0], BELOW, ABOVE), arrived)
        return {name: x[name] for name in self.switch.states.names} | {MODE: jnp.where(fired[0] | fired[1], new, mode)}


def switching(below: Model, above: Model, switch: Callable[..., ArrayLike], /, **params: float) -> SwitchingModel:
    """Join two flows along a surface. Where both push towards it, a run slides along it, as Filippov defined.

    Args:
        below: The flow where `switch` is negative.
        above: The flow where it is positive, with the same states.
        switch: A function whose arguments name states and parameters.
        **params: Parameters of `switch` alone.

    Returns:
        A `SwitchingModel`, for `simulate`, `equilibria`, `diagram`, `attractors` and `basin_map`.

    Example:
        >>> heating, cooling = bf.parse("x' = 1"), bf.parse("x' = -1")
        >>> thermostat = bf.switching(heating, cooling, lambda x, level: x - level, level=0.5)
        >>> thermostat.params
        {'level': 0.5}
    """
    if not all(isinstance(piece, Model) and not piece.discrete for piece in (below, above)):
        raise TypeError("A switching model joins two flows made by bf.ode or bf.parse.")
    if below.has_jumps or above.has_jumps:
        raise ValueError("The pieces of a switching model cannot have jumps. Write the switch with heav, in one model.")
    if below.has_noise or above.has_noise:
        raise ValueError("The pieces of a switching model cannot have noise. Write the switch with heav, in one model.")
    if list(below._equations.states.shapes.items()) != list(above._equations.states.shapes.items()):
        raise ValueError(f"Both pieces need the same states in the same order, not {below.states} and {above.states}.")
    layout = Layout(dict.fromkeys(params, ()) | below._equations.params.shapes | above._equations.params.shapes)
    call = by_name(switch, (*above.states, *layout.names, "t"))
    surface = Formulas(lambda x, p, time: {"switch": call({"t": time} | x | p)}, above._equations.states, layout)
    return SwitchingModel("switching", below, above, surface, dict(params)).with_params(**params)
