"""The part of a model that is compiled: shared by every copy that differs only in numbers."""

import enum
import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self, SupportsIndex

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from bifurc._messages import listing
from bifurc.model import indexing, pickling, precision, safe_derivatives, ties
from bifurc.model.delays import Delays, are_in, at_rest
from bifurc.model.layout import Layout
from bifurc.numerics import staged
from bifurc.numerics.tolerances import NOISE_FLOOR
from bifurc.runtime import fingerprint, jaxprs, mistakes, process, xla
from bifurc.runtime.kernel_key import Fingerprinted, own_attributes
from bifurc.runtime.routines import has_a_routine
from bifurc.runtime.subroutine import Subroutine

Values = dict[str, Any]  # by name: a number, an array, a tracer, or None for a parameter that has no value yet
Function = Callable[[Values, Values, Array], Any]  # of states, parameters and time
# By which shares that fill the whole may seem to exceed it. A double root there is known no better.
SHARE_ROUNDING = 10 * NOISE_FLOOR
MOST_WRITTEN_OUT = 40  # states, up to which operations on arrays become one instruction for each entry
_ROUGH = frozenset(
    "abs min max reduce_min reduce_max clamp sign floor ceil round rem sort lt le gt ge sqrt cbrt pow".split()
)


class Formulas(Fingerprinted):
    """Named results of states, parameters and time, traced once.

    Called with two vectors: the states, and the parameters followed by the time.
    """

    decides_stability: ClassVar[bool] = False  # by their slopes, which then need `for_slopes`

    def __init__(self, function: Function, states: Layout, params: Layout, text: str | None = None) -> None:
        super().__init__()
        self.function, self.states, self.params, self.text = function, states, params, text

    def __getstate__(self) -> dict[str, object]:
        return own_attributes(self) | {"derived": {}}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return pickling.by_value(self) or super().__reduce_ex__(protocol)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # formulas never change, so copies of a model can share their compiled code

    def _checked(self, results: Any) -> dict[str, Array]:
        for name, value in results.items():
            if jnp.ndim(value):
                raise ValueError(f"The output {name!r} must be one number, not an array of shape {jnp.shape(value)}.")
        return {name: jnp.asarray(value, float) for name, value in results.items()}

    @cached_property
    @staged.as_usual
    def _as_written(self) -> core.ClosedJaxpr:
        def flat(x: Array, params: Array, time: Array) -> list[Array]:
            results = self._checked(self.function(self.states.split(x), self.params.split(params), time))
            self.names = tuple(results)
            return list(results.values())

        shapes = [jax.ShapeDtypeStruct(shape, float) for shape in ((self.states.size,), (self.params.size,), ())]
        process.check_not_forked()
        try:
            traced = jax.make_jaxpr(flat)(*shapes)
        except Exception as error:
            if plainer := mistakes.explained(error):
                raise plainer from None
            raise
        return traced

    @cached_property
    @staged.as_usual
    def delays(self) -> Delays | None:
        """None unless a state or the time is delayed."""
        found = Delays(self._as_written) if are_in(self._as_written) else None
        return found if found and found.moments else None

    @cached_property
    @staged.as_usual
    def traced(self) -> core.ClosedJaxpr:
        """Any delayed value is the present one here, as it is at rest. `lagged` tells them apart."""
        traced = at_rest(self._as_written) if are_in(self._as_written) else self._as_written
        if self.text is None:  # a text has no arrays and no number but a double
            indexing.check(traced, self.names, self._array_sizes())
            precision.check_formulas(traced)
        return traced

    def _array_sizes(self) -> str:
        shapes = self.states.shapes | self.params.shapes
        return "".join(f"; {name} has shape {shape}" for name, shape in shapes.items() if shape)

    @cached_property
    @staged.as_usual
    def for_slopes(self) -> core.ClosedJaxpr:
        """With the values of `traced`. See `ties`."""
        return ties.from_inside(self.traced) if self.decides_stability else self.traced

    @cached_property
    def _on_vectors(self) -> Callable[[Array, Array], Array]:
        """Traced once, however often it is called."""

        def values(traced: core.ClosedJaxpr, x: Array, params: Array) -> Array:
            parts = safe_derivatives.evaluate(traced, (x, params[:-1], params[-1]))
            return jnp.concatenate([jnp.ravel(part) for part in parts])

        function: Callable[[Array, Array], Array] = partial(values, self.traced)
        if self.for_slopes is not self.traced:
            function = ties.with_slopes_of(function, jax.jit(partial(values, self.for_slopes)))
        return staged.as_usual(jax.jit(function))

    def __call__(self, x: Array, params: Array) -> Array:
        return self._on_vectors(x, params[: self.params.size + 1])

    @property
    def size(self) -> int:
        """Of the vector of results."""
        return sum(result.size for result in self.traced.out_avals)

    @cached_property
    def is_long(self) -> bool:
        """Whether they are many operations on single numbers, which would take long to compile as part of a solver."""
        sizes = [
            max(jaxprs.type_of(result).size for result in own.outvars)
            for own in jaxprs.equations(self.traced.jaxpr)
            if own.outvars
        ]
        return len(sizes) > xla.LONG and sum(sizes) < 2 * (len(sizes) + self.states.size)

    @cached_property
    def subroutine(self) -> Subroutine | None:
        """For solvers to call. None where they had better hold the formulas themselves.

        That is so where only XLA can compile them, and for formulas on large arrays.
        """
        if self.states.size > MOST_WRITTEN_OUT and not self.is_long:
            return None
        subroutine = Subroutine("rates", self, self.size)
        return subroutine if has_a_routine(subroutine, self.states.size, self.params.size + 1) else None

    @cached_property
    def timed(self) -> tuple[str, ...]:
        """The results that depend on time."""
        reached = jaxprs.depends_on(self.traced, 2)
        return tuple(name for name, uses in zip(self.names, reached) if uses)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether any operation in the formulas is not smooth."""
        return not _ROUGH.isdisjoint(jaxprs.operations(self.traced.jaxpr))

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the formulas, their constants, their derivative rules or any other attribute does."""
        source = fingerprint.of(self._as_written) if self.text is None else self.text
        # What is left out is computed from the rest, or is the function that `source` describes.
        left_out = ("function", "module", "unfrozen", "names")
        attributes = {name: value for name, value in own_attributes(self).items() if name not in left_out}
        attributes |= {"start": start.fingerprint} if (start := vars(self).get("start")) else {}
        attributes |= {"jumps": jumps.fingerprint} if (jumps := vars(self).get("jumps")) else {}
        described = f"{type(self).__name__} {sorted(attributes.items())} {source}"
        return hashlib.sha256(described.encode(errors="replace")).hexdigest()


def with_frozen_states(formulas: Formulas) -> Function:
    """The formulas' function, for a caller that passes some of their states among the parameters."""

    def function(x: Values, params: Values, time: Array) -> Values:
        given = x | params
        states, own = ({name: given[name] for name in part.names} for part in (formulas.states, formulas.params))
        return formulas._checked(formulas.function(states, own, time))

    return function


class Shares(NamedTuple):
    """Where the states that add up to at most one lie. A frozen one is among the parameters."""

    states: tuple[slice, ...]
    params: tuple[slice, ...]

    def __bool__(self) -> bool:
        return bool(self.states or self.params)

    def rest(self, x: Any, params: Any) -> Any:
        """What they leave of the whole, for NumPy or JAX arrays with any leading axes. One if there are none."""
        rest = 1 + 0 * x[..., 0]
        for places, values in zip(self, (x, params)):
            for place in places:
                rest = rest - values[..., place].sum(axis=-1)
        return rest


FIRED = "fired jumps"  # among the states of a reset: one for each jump that happens, and zero for the others
# Among the parameters of a switching model: which flow holds, and the reciprocal of its switching function's size.
MODE, STEEPNESS = "switching mode", "switching steepness"


class AtStart(enum.Enum):
    """Whether a jump happens at the very start of a run, where its level has not risen."""

    NEVER = enum.auto()
    IF_ZERO = enum.auto()
    IF_REACHED = enum.auto()


class ArrayFormulas(Formulas):
    """Whose results may be arrays."""

    def _checked(self, results: Any) -> dict[str, Array]:
        return {name: jnp.asarray(value, float) for name, value in results.items()}


class Jumps(NamedTuple):
    """Each happens when its *level* rises to zero from below."""

    levels: Formulas
    reset: Formulas  # from the states and `FIRED` to the new states, and then a switching model's new mode
    at_start: tuple[AtStart, ...]

    @staticmethod
    def of(
        levels: Function,
        reset: Function,
        states: Layout,
        params: Layout,
        at_start: tuple[AtStart, ...],
        text: str | None,
    ) -> "Jumps":
        return Jumps(
            Formulas(levels, states, params, text and f"{text}\n# levels"),
            ArrayFormulas(
                reset, Layout(states.shapes | {FIRED: (len(at_start),)}), params, text and f"{text}\n# reset"
            ),
            at_start,
        )

    @property
    def fingerprint(self) -> str:
        return f"{self.levels.fingerprint} {self.reset.fingerprint} {self.at_start}"

    @property
    def called_levels(self) -> Subroutine | Formulas:
        """For a solver that calls the rates too, and so needs another role for these."""
        levels = self.levels
        return levels.once("levels", lambda: Subroutine("levels", levels, levels.size) if levels.subroutine else levels)

    def moved(
        self, adapted: Callable[[Formulas], Function], states: Layout, params: Layout, text: str | None
    ) -> "Jumps":
        """For equations with other arguments. A state that is no longer one does not jump."""
        every_state = adapted(self.reset)

        def reset(x: Values, params: Values, time: Array) -> Values:
            return {name: value for name, value in every_state(x, params, time).items() if name in (*x, MODE)}

        return Jumps.of(adapted(self.levels), reset, states, params, self.at_start, text)


class Equations(Formulas):
    """The right-hand side of a flow, or the next state of a map."""

    decides_stability = True
    start: Formulas | None = None  # see `with_start`
    jumps: Jumps | None = None
    turns: tuple[tuple[str, float], ...] = ()  # the states that are angles, each with the size of a whole turn

    def __init__(
        self,
        function: Function,
        states: Layout,
        params: Layout,
        discrete: bool,
        text: str | None = None,
        time_terms: str = "",
        module: str = "",
        shares: tuple[str, ...] = (),
        jumps: Jumps | None = None,
        turns: tuple[tuple[str, float], ...] = (),
    ) -> None:
        super().__init__(function, states, params, text)
        self.discrete, self.time_terms = discrete, time_terms
        self.shares = shares  # the states that add up to at most one
        self.module = module  # in which a Python function was defined
        self.frozen: tuple[str, ...] = ()  # the states of `unfrozen` that are parameters here
        self.unfrozen = self
        # Stores know a model by its attributes, so these are there only if it has them.
        vars(self).update({name: own for name, own in (("jumps", jumps), ("turns", turns)) if own})

    @cached_property
    def timed(self) -> tuple[str, ...]:
        """The results that depend on time, also through the jumps."""
        reached = jaxprs.depends_on(self.traced, 2)
        own = tuple(name for name, uses in zip(self.names, reached) if uses)
        return own + ("a jump",) * bool(self.jumps and (self.jumps.levels.timed or self.jumps.reset.timed))

    @cached_property
    def with_its_jumps(self) -> Formulas:
        """Also the levels, their signs and the reset, to see when any of them changes or repeats in time."""
        if (jumps := self.jumps) is None:
            return self

        def function(x: Values, params: Values, time: Array) -> Values:
            levels = list(jumps.levels.function(x, params, time).values())
            after = jumps.reset.function(x | {FIRED: jnp.ones(len(levels))}, params, time)
            rates = self._checked(self.function(x, params, time))
            values = [*rates.values(), *after.values(), *levels, *(level >= 0 for level in levels)]
            return {str(k): value for k, value in enumerate(values)}

        return ArrayFormulas(function, self.states, self.params, f"{self.fingerprint} with its jumps")

    @property
    def is_only_pulsed(self) -> bool:
        """Whether it has jumps, and no state decides when."""
        return self.jumps is not None and not any(jaxprs.depends_on(self.jumps.levels.traced, 0))

    @cached_property
    def without_jumps(self) -> "Equations":
        return self._twin(jumps=None)

    def _twin(self, **changes: object) -> "Equations":
        equations = object.__new__(Equations)
        vars(equations).update(own_attributes(self), derived={}, **changes)
        return equations

    @property
    def can_repeat(self) -> bool:
        """Whether they are those of a flow with `t` in them, which alone can have a period."""
        return bool(self.timed) and not self.discrete

    @cached_property
    def placed_shares(self) -> Shares:
        layouts = (self.states, self.params)
        return Shares(*(tuple(own.slices[name] for name in own.names if name in self.shares) for own in layouts))

    def freeze(self, names: tuple[str, ...]) -> "Equations":
        """With these states as the last parameters. The same request gives the same object, and so the same code."""
        whole, frozen = self.unfrozen, self.frozen + names
        return whole.once(("frozen", frozen), lambda: whole._with_frozen(frozen))

    def with_start(self, starts: Formulas, following: tuple[str, ...]) -> "Equations":
        """A copy whose conserved totals include the initial values of these states, which follow the parameters."""

        def function(x: Values, params: Values, time: Array) -> Values:
            values = starts.function(x, params, 0 * time)
            return {name: values[name] if name in following else 0.0 for name in self.states.names}

        key = starts.fingerprint, following
        return self.once(key, lambda: self._twin(start=Formulas(function, self.states, self.params)))

    def _with_frozen(self, frozen: tuple[str, ...]) -> "Equations":
        states = Layout({name: shape for name, shape in self.states.shapes.items() if name not in frozen})
        params = Layout(self.params.shapes | {name: self.states.shapes[name] for name in frozen})
        every_rate = with_frozen_states(self)

        def function(x: Values, params: Values, time: Array) -> Values:
            return {name: rate for name, rate in every_rate(x, params, time).items() if name not in frozen}

        jumps = self.jumps and self.jumps.moved(with_frozen_states, states, params, self.text)
        turns = tuple(own for own in self.turns if own[0] not in frozen)
        equations = Equations(
            function, states, params, self.discrete, self.text, self.time_terms, "", self.shares, jumps, turns
        )
        equations.frozen, equations.unfrozen = frozen, self
        return equations

    def _checked(self, results: Any) -> dict[str, Array]:
        shapes = self.states.shapes
        parts = self._one_per_state(results)
        if len(parts) != len(shapes) or any(part is None for part in parts):
            raise ValueError(
                f"The model must return {len(shapes)} value(s), one for each of its states ({listing(shapes)}), "
                f"but it returns {sum(part is not None for part in parts)}."
            )
        arrays = {name: jnp.asarray(part) for name, part in zip(shapes, parts)}
        for name, array in arrays.items():
            if array.shape != shapes[name] and not (array.size == 1 and shapes[name] in ((), (1,))):
                raise ValueError(
                    f"The model must return a value of shape {shapes[name]} for the state {name!r}, not {array.shape}."
                )
            if jnp.iscomplexobj(array):
                raise TypeError(f"The value for {name!r} is complex. Write its real and imaginary parts as two states.")
        return {name: array.astype(float) for name, array in arrays.items()}

    def _one_per_state(self, results: Any) -> list[Any]:
        shapes = list(self.states.shapes.values())
        if isinstance(results, Mapping):
            return [results.get(name) for name in dict.fromkeys([*self.states.names, *results])]
        if isinstance(results, tuple | list):
            return [results] if shapes == [(len(results),)] else list(results)
        is_one_array_of_all = len(shapes) > 1 and results is not None and jnp.ndim(results) > 0
        return list(results) if is_one_array_of_all else [results]
