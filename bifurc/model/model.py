"""`Model`: equations together with their numbers."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from numpy.typing import ArrayLike

from bifurc._messages import listing, match, resolve
from bifurc.model import evaluation, expressions, jumps, noise, precision
from bifurc.model import period as periods
from bifurc.model.equations import MODE, STEEPNESS, Equations, Formulas, Values, with_frozen_states
from bifurc.model.lagged import Lagged
from bifurc.model.layout import Layout

Interval = tuple[float, float]
Bounds = Sequence[float | None]  # a pair (low, high), in which None leaves a side open


@dataclass(frozen=True)
class State:
    """The domain of one state, where a pair `(low, high)` does not say enough.

    Args:
        low: The least value; None leaves this side open.
        high: The greatest value; None leaves this side open.
        size: Makes the state an array of so many entries.
        init: Its initial value.
        share: Whether it is a part of one whole. The domain then also ends where all shares add up to one.
        angle: Whether `high` is the same as `low`, a whole turn later. With neither, they are 0 and 2π.

    Example:
        >>> @bf.ode(u=bf.State(0, 2, size=3, init=0.1))
        ... def patches(u, *, r=1.0):
        ...     return r * u * (1 - u)
        >>> patches.init["u"].shape
        (3,)
    """

    low: float | None = None
    high: float | None = None
    size: int | None = None
    init: ArrayLike | None = None
    share: bool = False
    angle: bool = False


def interval(value: object, what: str, open_ended: bool = False) -> Interval:
    """Two checked numbers in rising order."""
    try:
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise TypeError
        low, high = (
            float(far if end is None and open_ended else end)
            for end, far in zip(value, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise TypeError(f"The {what} must be a pair of numbers (low, high), not {value!r}.") from None
    if math.isnan(low) or math.isnan(high) or not (open_ended or math.isfinite(high - low)):
        raise ValueError(f"The {what} must have finite ends, not ({low:g}, {high:g}).")
    if not low < high:
        raise ValueError(f"The {what} is empty: ({low:g}, {high:g}). Give (low, high) with low < high.")
    return low, high


def numbers(value: ArrayLike | None, shape: tuple[int, ...] | None, what: str, *, typed: bool = True) -> Any:
    """A finite float, or a read-only array of the given shape. A value that was `typed` should have all its digits."""
    try:
        if isinstance(value, str) or value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(
            np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else value, float
        )
        array = np.broadcast_to(array, array.shape if shape is None else shape)
    except (TypeError, ValueError):
        wanted = f"an array of shape {shape}" if shape else "a number"
        raise TypeError(f"The {what} must be {wanted}, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"The {what} must be finite, not {value}.")
    if typed:
        precision.check_value(value if hasattr(value, "dtype") else array, what)
    return array if array.ndim else float(array)


def _traceable(value: ArrayLike, shape: tuple[int, ...] | None, what: str, *, typed: bool = True) -> Any:
    """As `numbers`, but a value that JAX is tracing stays so."""
    if not evaluation.is_traced(value):
        return numbers(value, shape, what, typed=typed)
    array = jnp.asarray(value, float)
    return array if shape is None else jnp.broadcast_to(array, shape)


def by_name(function: Callable[..., Any], known: tuple[str, ...]) -> Callable[[Values], Any]:
    """Call `function` with those of the known values that its arguments name."""
    if not callable(function):
        raise TypeError(
            f"Expected a function of states and parameters, such as `lambda x, r: r * x`, not {function!r}."
        )
    arguments = inspect.signature(function).parameters.values()
    wanted = {a.name: resolve(a.name, known, "argument") for a in arguments if a.default is a.empty or a.name in known}
    return lambda values: function(**{argument: values[name] for argument, name in wanted.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A flow or a map, with its numbers. Make one with `ode`, `discrete`, `parse` or `read_model`.

    A model never changes: each `with_` method returns a copy, which shares the compiled code.
    """

    name: str
    _equations: Equations
    _values: Values
    _domain: dict[str, Interval]
    _init: Values
    _window: dict[str, Interval] = dataclasses.field(default_factory=dict)
    _outputs: Formulas | None = None
    _time: float | None = None
    _presets: dict[str, Values] = dataclasses.field(default_factory=dict)
    description: str = ""
    _plotted: str | None = None  # the state that a model file asks to see
    _period: Formulas | None = None  # of the forcing, if it was given
    _start_time: float = 0.0  # of a run that is given only a duration
    _starts: Formulas | None = None  # initial values, from the parameters
    _following: tuple[str, ...] = ()  # the states that take theirs from those
    _labels: dict[str, tuple[str, str]] = dataclasses.field(default_factory=dict)
    _set_aside: tuple[str, ...] = ()  # states that an analysis froze, since they feed nothing back
    _noise: tuple[noise.Source, ...] = ()

    @property
    def states(self) -> tuple[str, ...]:
        """Their names, in order."""
        return self._equations.states.names

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each state: `()` for a number, and `(size,)` for an array."""
        return dict(self._equations.states.shapes)

    @property
    def params(self) -> Values:
        """The value of each parameter; None for one that has none yet."""
        return {name: value for name, value in self._values.items() if name not in (MODE, STEEPNESS)}

    @property
    def domain(self) -> dict[str, Interval]:
        """The least and the greatest value of each state; infinite on an open side."""
        return dict(self._domain)

    @property
    def init(self) -> Values:
        """The initial values that were given."""
        return dict(self._init)

    @property
    def window(self) -> dict[str, Interval]:
        """Default parameter windows; a diagram takes the first, an atlas the first two."""
        return dict(self._window)

    @property
    def discrete(self) -> bool:
        """Whether it is a map."""
        return self._equations.discrete

    @property
    def angles(self) -> dict[str, float]:
        """The size of a whole turn, for each state that is an angle."""
        return dict(self._equations.turns)

    @property
    def has_jumps(self) -> bool:
        """Whether its states jump, at set times or at thresholds."""
        return self._equations.jumps is not None

    @property
    def has_delays(self) -> bool:
        """Whether its rates depend on the past."""
        return self._equations.delays is not None

    @property
    def has_noise(self) -> bool:
        """Whether it has any, from `with_noise` or a text's `wiener` line."""
        return bool(self._noise)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the quantities that tables report beside the states."""
        return self._outputs.names if self._outputs and self._outputs.traced else ()

    @property
    def labels(self) -> dict[str, tuple[str, str]]:
        """The long name and the unit of each state, parameter and output that has either."""
        return dict(self._labels)

    @property
    def presets(self) -> dict[str, Values]:
        """The parameter values in the `set` blocks of a model file."""
        return {name: dict(values) for name, values in self._presets.items()}

    @property
    def text(self) -> str | None:
        """The text from which the equations were read; None for a Python function."""
        return self._equations.text

    @property
    def plotted(self) -> str:
        """The state that a diagram shows unless told otherwise: the one that a model file names, or the first."""
        return self._plotted if self._plotted and self._plotted in self.states else self.states[0]

    def with_params(self, /, **values: ArrayLike) -> "Model":
        """Set parameters.

        Args:
            **values: A number, or an array of the parameter's shape, by name. For `rhs`, JAX may trace it.

        Returns:
            The changed copy.

        Example:
            >>> bf.models.budworm.with_params(k=20).params["k"]
            20.0
        """
        shapes = self._equations.params.shapes
        named = {self._parameter(name): value for name, value in values.items()}
        checked = {name: _traceable(value, shapes[name], f"value of {name!r}") for name, value in named.items()}
        changed = dataclasses.replace(self, _values=self._values | checked)
        return dataclasses.replace(changed, _init=self._init | changed._derived_init()) if self._following else changed

    def with_domain(self, /, **domains: Bounds | State) -> "Model":
        """Set the box in which analyses search.

        Args:
            **domains: A pair `(low, high)` or a `State`, by name. None leaves a side open. An angle gets one whole
                turn from `low`.

        Returns:
            The changed copy.

        Example:
            >>> bf.parse("x' = 1 - x").with_domain(x=(0, None)).domain
            {'x': (0.0, inf)}
        """
        changed = self
        for given, domain in domains.items():
            name = resolve(given, self.states, "state")
            if isinstance(domain, State):
                if domain.size is not None and (domain.size,) != self._equations.states.shapes[name]:
                    raise ValueError(f"The size of {name!r} is part of the model. Define a new model to change it.")
                if domain.share and name not in self._equations.shares:
                    raise ValueError(
                        f"That {name!r} is a share is part of the model. Say so in @bf.ode or @bf.discrete."
                    )
                if domain.angle and name not in self.angles:
                    raise ValueError(
                        f"That {name!r} is an angle is part of the model. Say so in @bf.ode or with @ fold."
                    )
                changed = changed if domain.init is None else changed.with_init(**{name: domain.init})
                domain = (domain.low, domain.high)
            bounds = interval(domain, f"domain of {name!r}", open_ended=True)
            if name in self.angles:
                low = bounds[0] if math.isfinite(bounds[0]) else 0.0
                bounds = low, low + self.angles[name]
            changed = dataclasses.replace(changed, _domain=changed._domain | {name: bounds})
        return changed

    def with_init(self, /, **values: ArrayLike) -> "Model":
        """Set initial values. Runs start from them, and they fix any conserved totals.

        Args:
            **values: A number or an array, by state.

        Returns:
            The changed copy.

        Example:
            >>> bf.parse("x' = 1 - x").with_init(x=2).init
            {'x': 2.0}
        """
        given = self._state_values(values)
        following = tuple(name for name in self._following if name not in given or given[name] == self._init.get(name))
        return dataclasses.replace(self, _init=self._init | given, _following=following)

    def with_window(self, /, **windows: Sequence[float]) -> "Model":
        """Replace the windows that analyses take when they are given none.

        Args:
            **windows: A pair `(low, high)`, by parameter. A diagram takes the first, an atlas the first two.

        Returns:
            The changed copy.

        Example:
            >>> bf.models.budworm.with_window(k=(5, 30)).window
            {'k': (5.0, 30.0)}
        """
        checked = {self._parameter(name): interval(ends, f"window of {name!r}") for name, ends in windows.items()}
        return dataclasses.replace(self, _window=checked)

    def with_name(self, name: str, description: str | None = None) -> "Model":
        """Name the model, for titles and saved files.

        Args:
            name: The new name.
            description: Replaces the present one, if given.

        Returns:
            The changed copy.

        Example:
            >>> bf.parse("x' = -x").with_name("decay").name
            'decay'
        """
        return dataclasses.replace(
            self, name=name, description=self.description if description is None else description
        )

    def with_labels(self, /, **labels: tuple[str, str]) -> "Model":
        """Give long names and units, for the attributes of tables and for axes.

        Args:
            **labels: A pair `(long name, unit)`, by state, parameter or output. Either may be empty.

        Returns:
            The changed copy.

        Example:
            >>> bf.models.budworm.with_labels(x=("Larvae", "1/branch")).labels["x"]
            ('Larvae', '1/branch')
        """
        changed, names = dict(self._labels), dict.fromkeys(self._names)
        for name, label in labels.items():
            if not isinstance(label, tuple | list) or [type(part) for part in label] != [str, str]:
                raise TypeError(f"The label of {name!r} must be a pair of strings (long name, unit), not {label!r}.")
            changed[name if name in names else resolve(name, names, "name")] = (label[0], label[1])
        return dataclasses.replace(self, _labels={name: label for name, label in changed.items() if any(label)})

    def with_outputs(self, /, **functions: Callable[..., ArrayLike]) -> "Model":
        """Add quantities that tables report beside the states.

        Args:
            **functions: By the output's name, a function whose arguments name states and parameters.

        Returns:
            The changed copy.

        Example:
            >>> fishery = bf.parse("x' = x*(1 - x) - E*x; par E=0.5")
            >>> fishery.with_outputs(catch=lambda x, E: E * x).outputs
            ('catch',)
        """
        known = (*self.states, *self._values)
        for name in set(functions) & set(known):
            raise ValueError(f"{name!r} is already a state or parameter. Give the output another name.")
        calls, earlier = {name: by_name(f, (*known, "t")) for name, f in functions.items()}, self._outputs

        def outputs(x: Values, params: Values, time: Array) -> Values:
            kept = earlier.function(x, params, time) if earlier else {}
            return kept | {name: call({"t": time} | x | params) for name, call in calls.items()}

        return dataclasses.replace(self, _outputs=Formulas(outputs, self._equations.states, self._equations.params))

    def with_jump(
        self,
        changes: Mapping[str, float | Callable[..., ArrayLike]],
        *,
        every: float | Callable[..., ArrayLike] | None = None,
        at: float | Callable[..., ArrayLike] | None = None,
        when: Callable[..., ArrayLike] | None = None,
        direction: int = 1,
    ) -> "Model":
        """Make states jump, at set times or at a threshold. A run starts just after any jump at its first time.

        The arguments of each function name states, parameters and `t`.

        Args:
            changes: By state, its new value: a number, or a function of the values just before the jump.
            every: The interval between jumps, as a number or a function of parameters.
            at: The time of a single jump, or with `every` that of one of them, which is otherwise zero.
            when: In place of those two, a function at whose zero the jump happens.
            direction: 1 if that function must be rising, -1 if falling, and 0 for either.

        Returns:
            The changed copy.

        Example:
            >>> stock = bf.parse("x' = x*(1 - x); par h=0.3").with_jump({"x": lambda x, h: (1 - h) * x}, every=1)
            >>> bf.simulate(stock, 2.5, {"x": 1})["jump_time"].values.round(6).tolist()
            [1.0, 2.0]
        """
        if self.discrete:
            raise ValueError("Only a flow can jump. In a map, write the change into the step itself.")
        if (when is None) == (every is None and at is None) or direction not in (1, -1, 0):
            raise ValueError(
                "Give a jump either its times, by `every` or `at`, or `when` with a direction of 1, -1 or 0."
            )
        if not (every is None or callable(every) or numbers(every, (), "interval") > 0):
            raise ValueError(f"The interval between jumps must be positive, not {every!r}.")
        known = (*self.states, *self._values, "t")

        def named(given: Any, names: tuple[str, ...]) -> jumps.Named:
            if callable(given):
                return by_name(given, names)
            number = numbers(given, None, "number in a jump")
            return lambda _: number

        new = {name: named(change, known) for name, change in self._by_state(changes).items()}  # type: ignore[arg-type]
        if when is None:
            params = tuple(self._values)
            level, direction = (
                jumps.timed_level(None if every is None else named(every, params), named(at or 0, params)),
                1,
            )
        else:
            level = by_name(when, known)
        signs = (direction,) if direction else (1, -1)
        return dataclasses.replace(self, _equations=jumps.with_jump(self._equations, level, signs, new))

    def with_noise(self, /, **strengths: float | str | Callable[..., ArrayLike]) -> "Model":
        """Give states white noise, in Ito's sense: dx = rate dt + strength dW. A map gains it in each step.

        Each state, and each entry of an array state, has its own. For noise that states share, write a text with a
        `wiener` line. Diagrams and the like leave the noise out.

        Args:
            **strengths: By state: a number, an expression such as `"0.02*x"`, or a function whose arguments name
                states, parameters and `t`. It replaces what an earlier call gave that state.

        Returns:
            The changed copy.

        Example:
            >>> bf.models.budworm.with_noise(x="0.02*x").has_noise
            True
        """
        sources = {source.state: source for source in self._noise}
        for state, given in self._by_state(strengths).items():  # type: ignore[arg-type]
            sources[state] = noise.of_state(self._equations, state, *self._strength(state, given))
        return dataclasses.replace(self, _noise=tuple(sources[name] for name in ("", *self.states) if name in sources))

    def _strength(self, state: str, given: Any) -> tuple[Callable[[Values, Array], Any], str]:
        """Of a state's noise, with its text if it has one."""
        if callable(given):
            call = by_name(given, (*self.states, *self._values, "t"))
            return lambda values, time: call({"t": time} | values), ""
        text = given if isinstance(given, str) else repr(numbers(given, (), f"noise of {state!r}"))
        return expressions.function_of(self._equations, text, "noise", "0.02*x"), text

    def without_noise(self) -> "Model":
        """Leave out all noise, as for a run to compare the noisy ones with.

        Returns:
            The changed copy.

        Example:
            >>> bf.parse("x' = w - x; wiener w").without_noise().has_noise
            False
        """
        return dataclasses.replace(self, _noise=())

    def with_period(self, period: float | str | Callable[..., ArrayLike]) -> "Model":
        """Give the period with which the equations repeat in `t`. An analysis checks that they do.

        It is needed only where the equations do not make it plain, as `sin(2*pi*t)` and `mod(t, 365)` do.

        Args:
            period: A number, an expression such as `"2*pi/omega"`, or a function whose arguments name parameters.

        Returns:
            The changed copy.

        Example:
            >>> driven = bf.parse("x' = cos(omega*t) - x; par omega=2").with_period("2*pi/omega")
            >>> bf.attractors(driven, starts=8)["period"].values.round(6).tolist()
            [3.141593]
        """
        if self.discrete:
            raise ValueError("Only a flow can have a period. For a map, write one whole period as a single step.")
        if not self._equations.timed:
            raise ValueError("The equations do not contain t, so they have no period. Write the forcing with t.")
        if callable(period):
            formula = periods.of_function(self._equations, by_name(period, tuple(self._values)))
        elif isinstance(period, str):
            formula = periods.of_text(self._equations, period)
        elif (number := numbers(period, (), "period")) > 0:
            formula = periods.of_text(self._equations, repr(number))
        else:
            raise ValueError(f"The period must be positive, not {number:g}.")
        return dataclasses.replace(self, _period=formula)

    def freeze(self, /, *names: str, **values: ArrayLike) -> "Model":
        """Turn states into parameters, for fast-slow analysis.

        Args:
            *names: States that keep their initial values.
            **values: States with the values at which to hold them.

        Returns:
            The model of the other states.

        Example:
            >>> fast = bf.parse("x' = z - x^2; z' = -0.01*x").freeze(z=0.1)
            >>> fast.states, fast.params
            (('x',), {'z': 0.1})
        """
        named = [resolve(name, self.states, "state") for name in names]
        frozen = {name: self._init.get(name) for name in named} | self._state_values(values)
        if not 0 < len(frozen) < len(self.states):
            raise ValueError(
                f"Freeze at least one state and leave at least one, as in freeze({self.states[-1]}=0.1). "
                f"The states are: {listing(self.states)}."
            )
        equations = self._equations.freeze(tuple(frozen))

        def moved(formulas: Formulas) -> Formulas:
            new = Formulas(with_frozen_states(formulas), equations.states, equations.params, formulas.text)
            return formulas.once(("frozen", equations.frozen), lambda: new)

        return dataclasses.replace(
            self,
            _equations=equations,
            _values=self._values | frozen,
            _domain={name: ends for name, ends in self._domain.items() if name not in frozen},
            _init={name: value for name, value in self._init.items() if name not in frozen},
            _outputs=self._outputs and moved(self._outputs),
            _period=self._period and moved(self._period),
            _starts=self._starts and moved(self._starts),
            _following=tuple(name for name in self._following if name not in frozen),
            _noise=tuple(
                source.moved(with_frozen_states, equations.states, equations.params)
                for source in self._noise
                if source.state not in frozen
            ),
        )

    def freeze_time(self, time: float) -> "Model":
        """Hold the time still.

        Args:
            time: The value at which `t` stays.

        Returns:
            The autonomous model.

        Example:
            >>> bf.parse("x' = t - x").freeze_time(2).rhs({"x": 0})
            {'x': 2.0}
        """
        return dataclasses.replace(self, _time=numbers(time, (), "frozen time"))

    def along(self, parameter: str, /, **curves: Callable[[Array], ArrayLike]) -> "Model":
        """Move several parameters together, on a curve.

        Args:
            parameter: The name of the new parameter that runs along it.
            **curves: For each parameter that moves, a function of the new one.

        Returns:
            The model in which the new parameter replaces those.

        Example:
            >>> list(bf.models.budworm.along("s", r=lambda s: s / 20, k=lambda s: s).params)
            ['s']
        """
        paths = {self._parameter(name): curve for name, curve in curves.items()}
        if not paths or not all(map(callable, paths.values())):
            raise TypeError(f"Give each moving parameter as a function: along({parameter!r}, beta=lambda s: 2 * s).")
        values = {name: value for name, value in self._values.items() if name not in paths}
        if parameter in (*values, *self.states):
            raise ValueError(f"The model already has {parameter!r}. Give the curve's parameter another name.")
        return self._with_parameters(
            values | {parameter: None}, lambda own, _: {name: path(own[parameter]) for name, path in paths.items()}
        )

    def _driven(self, paths: Mapping[str, Callable[[Array], ArrayLike]]) -> "Model":
        """In which these parameters are functions of the time."""
        values = {name: value for name, value in self._values.items() if name not in paths}
        driven = self._with_parameters(values, lambda _, time: {name: path(time) for name, path in paths.items()})
        return dataclasses.replace(driven, _period=None)

    def _with_parameters(self, values: Values, others: Callable[[Values, Array], Values]) -> "Model":
        """With these parameters in place of its own. The `others` follow from them and the time."""
        old, outputs = self._equations, self._outputs
        layout = Layout({name: old.params.shapes.get(name, ()) for name in values})

        def moved(formulas: Formulas) -> Callable[[Values, Values, Array], object]:
            def function(x: Values, params: Values, time: Array) -> object:
                every = params | others(params, time)
                return formulas.function(x, {name: every[name] for name in old.params.names}, time)

            return function

        return dataclasses.replace(
            self,
            _equations=Equations(
                moved(old),
                old.states,
                layout,
                old.discrete,
                None,
                old.time_terms,
                "",
                old.shares,
                old.jumps and old.jumps.moved(moved, old.states, layout, None),
                old.turns,
            ),
            _values=values,
            _noise=tuple(source.moved(moved, old.states, layout)._replace(text="") for source in self._noise),
            _outputs=outputs and Formulas(moved(outputs), old.states, layout),
            _period=self._period and Formulas(moved(self._period), old.states, layout),
            _starts=self._starts and Formulas(moved(self._starts), old.states, layout),
            _window={},
            _presets={},
        )

    def rhs(self, state: Mapping[str, ArrayLike], t: ArrayLike = 0.0) -> Values:
        """Evaluate the equations, also inside JAX's transformations. Outside them a removable 0/0 gives its limit.

        Args:
            state: A value for every state, by name. Arrays give many states at once, and broadcast.
            t: The time.

        Returns:
            Each state's rate; for a map, its next value. With delays, the past is taken to be as the present.

        Example:
            >>> bf.parse("x' = x*(1 - x)").rhs({"x": 0.5})
            {'x': 0.25}
        """
        rates = self._equations.states.split(evaluation.rates(self._equations, *self._arguments(state, t)))
        return {name: rate if rate.ndim or evaluation.is_traced(rate) else float(rate) for name, rate in rates.items()}

    def jacobian(self, state: Mapping[str, ArrayLike], t: ArrayLike = 0.0) -> Any:
        """The slopes of `rhs` by the states, also inside JAX's transformations.

        Args:
            state: As for `rhs`.
            t: The time.

        Returns:
            An array with a row for each rate and a column for each state, in their order and with arrays spread out.
            For many states at once, these are its last two axes.

        Example:
            >>> bf.parse("x' = y; y' = x^2 - y").jacobian({"x": 3, "y": 0}).tolist()
            [[0.0, 1.0], [6.0, -1.0]]
        """
        return evaluation.jacobian(self._equations, *self._arguments(state, t))

    def eigen(self, state: Mapping[str, ArrayLike], t: float = 0.0) -> tuple[np.ndarray, Values]:
        """The eigenvalues and eigenvectors of the Jacobian at one state, the least stable first.

        Args:
            state: A value for every state, by name.
            t: The time.

        Returns:
            The eigenvalues, which for a map are multipliers; and by state, that state's part in each eigenvector.
            A vector has unit length, and its largest entry is real and positive.

        Example:
            >>> values, vectors = bf.parse("x' = -2*x; y' = -y").eigen({"x": 0, "y": 0})
            >>> values.real.tolist(), vectors["y"].real.tolist()
            ([-1.0, -2.0], [1.0, 0.0])
        """
        if self.has_delays:
            raise ValueError(
                "With delays, the Jacobian does not decide stability. bf.equilibria gives the roots that do."
            )
        matrix = self.jacobian(self._state_values(state), t)
        if not np.isfinite(matrix).all():
            raise ValueError("The Jacobian is not finite at this state. Choose one beside it.")
        values, columns = (part.astype(complex) for part in np.linalg.eig(matrix))
        order = np.lexsort((-values.imag, -(np.abs(values) if self.discrete else values.real)))
        rows = columns.T[order]
        largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)
        return values[order], self._equations.states.split(rows * np.abs(largest) / largest)

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return (*self.states, *self._values, *self.outputs)

    @cached_property
    def _long_names(self) -> dict[str, str]:
        return {name: long_name for name, (long_name, _) in self._labels.items()}

    def _derived_init(self) -> Values:
        """Nothing while a parameter has no number."""
        values = self._values
        if self._starts is None or any(value is None or evaluation.is_traced(value) for value in values.values()):
            return {}
        given = dict.fromkeys(self.states, 0.0), {name: np.asarray(value)[()] for name, value in values.items()}
        starts = self._starts.function(*given, cast(Array, np.zeros(())))
        return {name: numbers(starts[name], (), f"initial value of {name!r}", typed=False) for name in self._following}

    def _moves_init(self, ranges: Mapping[str, Interval]) -> bool:
        """Whether an initial value changes as these parameters cross their ranges."""
        if not self._following:
            return False
        inside = ({name: low + share * (high - low) for name, (low, high) in ranges.items()} for share in (0.31, 0.77))
        first, second = (self.with_params(**values)._derived_init() for values in inside)
        return first != second

    def _arguments(self, state: Mapping[str, ArrayLike], t: ArrayLike) -> tuple[Values, Values, Any]:
        """The states, the parameters and the time, checked but not made concrete."""
        named = self._by_state(state)
        given = {name: _traceable(value, None, f"value of {name!r}", typed=False) for name, value in named.items()}
        if missing := [name for name in self.states if name not in given]:
            raise ValueError(f"The state needs a value for {listing(missing)}.")
        return given, self._known_values(), _traceable(t, (), "time") if self._time is None else self._time

    @property
    def _with_delays(self) -> list[Formulas]:
        """Those of its rates, its jumps and its outputs that have any."""
        every = (self._equations, *(self._equations.jumps or ())[:2], self._outputs)
        return [own for own in every if own and own.delays]

    def _longest_delay(self, params: np.ndarray) -> float:
        """In any of those, at this vector of its parameters and time, or at these rows."""
        return max(float(Lagged.of(own).lags(params).max()) for own in self._with_delays)

    def _refuse_delays_in_a_map(self) -> None:
        if self.discrete and self._with_delays:
            raise ValueError("Only a flow can have a delay. In a map, add a state for each lag, as in y(t+1) = x.")

    def _check_delays(self, params: np.ndarray) -> None:
        """At these rows of its parameters and time."""
        self._refuse_delays_in_a_map()
        for formulas in self._with_delays:
            Lagged.of(formulas).check(params, self._equations.params.labels())

    @cached_property
    def _all_noise(self) -> noise.Source:
        return noise.combined(self._equations, self._noise)

    @property
    def _switches(self) -> bool:
        """Whether it stands for a `SwitchingModel`."""
        return MODE in self._values

    def _parameter(self, name: str) -> str:
        if isinstance(name, str) and match(name, self._values) is None and (state := match(name, self.states)):
            raise ValueError(
                f"{name!r} is a state, not a parameter. To make it one, use model.freeze({state}=...) or "
                f"--freeze {state}. The parameters are: {listing(self.params)}."
            )
        if isinstance(name, str) and match(name, self._values) is None and match(name, self.outputs):
            raise ValueError(f"{name!r} is computed from other values. Choose a parameter: {listing(self._values)}.")
        return resolve(name, self.params, "parameter", self._long_names)

    def _by_state(self, values: Mapping[str, ArrayLike]) -> Values:
        if not isinstance(values, Mapping):
            raise TypeError(f"Give a state as a mapping, such as {{{self.states[0]!r}: 1.0}}, not as {values!r}.")
        return {resolve(name, self.states, "state", self._long_names): value for name, value in values.items()}

    def _state_values(self, values: Mapping[str, ArrayLike]) -> Values:
        shapes, named = self._equations.states.shapes, self._by_state(values)
        return {name: numbers(value, shapes[name], f"value of {name!r}") for name, value in named.items()}

    def _known_values(self, varied: tuple[str, ...] = ()) -> Values:
        """Of the parameters. Those in `varied` need none."""
        if missing := [name for name, value in self._values.items() if value is None and name not in varied]:
            raise ValueError(
                f"The parameter {missing[0]!r} has no value. Give it a default, or use "
                f"model.with_params({missing[0]}=...)."
            )
        return {name: 0.0 if value is None else value for name, value in self._values.items()}

    def _vector(self, varied: tuple[str, ...] = (), time: float = 0.0) -> np.ndarray:
        """The parameters followed by the time. Those in `varied` need no value."""
        values = self._known_values(varied)
        if any(isinstance(value, Tracer) for value in values.values()):
            raise TypeError("An analysis cannot run inside a JAX transformation. For gradients, use point_function.")
        return np.append(self._equations.params.join(values), time if self._time is None else self._time)

    def __repr__(self) -> str:
        states = listing(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in self._domain.items())
        params = listing(f"{n}={v:g}" if isinstance(v, float) else n for n, v in self._values.items())
        return f"<{'Map' if self.discrete else 'Flow'} {self.name}: {states}; parameters {params}>"
