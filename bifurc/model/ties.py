"""Slopes at a kink that lies where states are zero, as in max(0, r x (1 - x)) at x = 0.

JAX takes half of each slope of a tied `max`, and the slope of whichever branch a tied comparison picks. Neither says
whether a rare population grows. Here a tie is decided as it would be if every state that is zero were slightly
positive: by the *leans* of its operands, which are their slopes in that direction. No value changes.
"""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend import core

from bifurc.model.safe_derivatives import RULES as SAFE
from bifurc.runtime import jaxprs

_LOSING = {"max": -np.inf, "reduce_max": -np.inf, "min": np.inf, "reduce_min": np.inf}  # a value that never wins
_JUMPING = frozenset("lt le gt ge eq ne sign".split())
_KINKS = _JUMPING | {"abs", *_LOSING}

Leans = dict[int, list[Array]]  # by the number of an equation, one for each operand
Leaning = Callable[[int, list[Array]], list[Array]]  # gives those, from the number and the operands


def _decided(equation: core.JaxprEqn, operands: list[Array], leans: list[Array]) -> list[Array]:
    name = equation.primitive.name

    def apply(*given: Array) -> Array:
        return jaxprs.apply(equation, given)[0]

    def extreme(given: list[Array]) -> Array:
        return jnp.expand_dims(apply(*given), equation.params.get("axes", ()))

    if name == "abs":
        return [jnp.where((operands[0] == 0) & (leans[0] < 0), -operands[0], apply(*operands))]
    if name in _JUMPING:
        is_tied = operands[0] == (0.0 if name == "sign" else operands[1])
        return [apply(*(jnp.where(is_tied, lean, own) for own, lean in zip(operands, leans)))]
    ties = [own == extreme(operands) for own in operands]
    best = extreme([jnp.where(tie, lean, _LOSING[name]) for tie, lean in zip(ties, leans)])
    kept = (jnp.where(tie & (lean != best), _LOSING[name], own) for own, tie, lean in zip(operands, ties, leans))
    return [apply(*kept)]


@jax.custom_jvp
def _slope_of(value: Array) -> Array:
    """Inside `jax.jvp`, the value's tangent."""
    return jnp.zeros_like(value)


_slope_of.defjvp(
    lambda _, tangents: (jnp.where(jnp.isfinite(tangents[0]), tangents[0], 0.0), jnp.zeros_like(tangents[0]))
)


def _flat(traced: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """With its plain calls written out, and `jax.nn.relu`, whose own slope at zero is zero."""

    def custom(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
        body = equation.params["call_jaxpr"]
        is_relu = jaxprs.operations(body.jaxpr) - set(jaxprs.CALLS) == {"max"}
        return jaxprs.run(body, inputs, {}) if is_relu else jaxprs.apply(equation, inputs)

    return jaxprs.retraced(traced, {"custom_jvp_call": custom})


class _Kinked:
    """A function whose first argument is the states, and those of its kinks that they reach."""

    def __init__(self, traced: core.ClosedJaxpr) -> None:
        self.flat = _flat(traced)
        is_reached = jaxprs.reached_from(self.flat.jaxpr, self.flat.jaxpr.invars[:1])
        self.kinks = [
            own
            for own in self.flat.jaxpr.eqns
            if own.primitive.name in _KINKS
            and jaxprs.type_of(own.invars[0]).dtype == float
            and any(map(is_reached, own.invars))
        ]

    def run(self, arguments: Sequence[Array], leaning: Leaning, rules: Mapping[str, jaxprs.Rule]) -> list[Array]:
        numbers = {id(own): k for k, own in enumerate(self.kinks)}

        def kink(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
            if id(equation) not in numbers:
                return jaxprs.apply(equation, inputs)
            operands = [jnp.asarray(own, float) for own in inputs]
            return _decided(equation, operands, leaning(numbers[id(equation)], operands))

        return jaxprs.run(self.flat, arguments, {**rules, **dict.fromkeys(_KINKS, kink)})

    def leans(self, x: Array, *others: Array) -> Leans:
        def moved(x: Array) -> tuple[list[Array], Leans]:
            found: Leans = {}
            return self.run((x, *others), lambda k, own: found.setdefault(k, [*map(_slope_of, own)]), SAFE), found

        _, slopes, leans = jax.jvp(moved, (x,), (jnp.where(x == 0, 1.0, 0.0),), has_aux=True)
        if not any(own.primitive.name in _JUMPING for own in self.kinks):
            return leans
        # The formula beyond a comparison will not do if it has other values here, or if 0/0 was being avoided.
        beyond = self.run((x, *others), lambda k, _: leans[k], SAFE)
        parts = zip(beyond, jaxprs.run(self.flat, (x, *others), SAFE), slopes)
        holds = jnp.stack([jnp.all((new == old) & jnp.isfinite(slope)) for new, old, slope in parts]).all()
        return jax.tree.map(lambda lean: jnp.where(holds, lean, 0.0), leans)


def from_inside(traced: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """Of a function whose first argument is the states. It is `traced` itself if those reach no kink."""
    if _KINKS.isdisjoint(jaxprs.operations(traced.jaxpr)) or not (kinked := _Kinked(traced)).kinks:
        return traced
    leans_at = jax.custom_jvp(jax.jit(kinked.leans))  # one operation, which is traced once and never differentiated
    leans_at.defjvp(lambda given, _: (leans := leans_at(*given), jax.tree.map(jnp.zeros_like, leans)))

    def function(*arguments: Array) -> list[Array]:
        leans = leans_at(*map(lax.stop_gradient, arguments))
        return kinked.run(arguments, lambda k, _: leans[k], {})

    return jax.make_jaxpr(function)(*traced.in_avals)


def with_slopes_of(function: Callable[..., Array], other: Callable[..., Array]) -> Callable[..., Array]:
    """The `other` has the same values, but takes more work."""
    joined = jax.custom_jvp(function)

    def slopes(arguments: tuple[Array, ...], changes: tuple[Array | SymbolicZero, ...]) -> tuple[Array, Array]:
        moving = {k: change for k, change in enumerate(changes) if not isinstance(change, SymbolicZero)}

        def moved(values: dict[int, Array]) -> Array:
            return other(*(dict(enumerate(arguments)) | values).values())

        return jax.jvp(moved, ({k: arguments[k] for k in moving},), (moving,))

    joined.defjvp(slopes, symbolic_zeros=True)
    return joined
