"""The choices that a model's formulas make as they are evaluated, each as a number that is constant between changes.

A comparison gives 0 or 1, and `mod(t, 1)` the count of its wraps. Where two places give the same numbers, the formulas
have one form at both. A count cannot come back to an old value unseen, as a sign can.
"""

import enum
import itertools
from collections.abc import Iterator
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from bifurc.model.equations import Formulas
from bifurc.runtime import jaxprs
from bifurc.runtime.kernel_key import Fingerprinted

LONGEST_LOOP = 1000  # passes that are written out, to see the choices in each
FEW_PATCHES = 8  # of a grid, at which a smooth wave is watched. It crests in one patch or another all the time

_COMPARISONS = ("lt", "le", "gt", "ge")
_WAVES = ("sin", "cos", "tan")
# What can turn a slow argument into a brief pulse, as in exp(-(t/w)^2) or tanh(t/w) - tanh(t/w - 1).
_SHARP = "exp exp2 expm1 tanh logistic erf erfc atan cosh sqrt rsqrt pow integer_pow square".split()


class Kind(enum.Enum):
    JUMP = enum.auto()  # the rates may jump where it changes
    BEND = enum.auto()  # they stay continuous, but have a kink there, or a wave has turned by a quarter
    PEAK = enum.auto()  # they are smooth, but a brief pulse may have its middle there
    CURVE = enum.auto()  # no choice but a smooth value, each of whose turning points is a peak


def _may_jump(equation: core.JaxprEqn) -> bool:
    name, params = equation.primitive.name, equation.params
    is_an_index = name == "convert_element_type" and jnp.issubdtype(params["new_dtype"], jnp.integer)
    is_a_lookup = name in ("argmax", "argmin") or (name == "jit" and params["name"] == "searchsorted")
    return is_an_index or is_a_lookup or name in (*_COMPARISONS, "sign", "floor", "ceil", "round", "rem")


def _of_operation(equation: core.JaxprEqn, inputs: list[Array]) -> Iterator[tuple[Kind, Array]]:
    name = equation.primitive.name
    if not any(jaxprs.type_of(atom).dtype == float for atom in equation.invars):
        return
    if name == "rem":
        yield Kind.JUMP, jnp.round((inputs[0] - jnp.fmod(*inputs)) / inputs[1])
    elif _may_jump(equation):
        yield Kind.JUMP, jaxprs.apply(equation, inputs)[0]
        yield Kind.CURVE, inputs[0] - inputs[1] if name in _COMPARISONS else inputs[-1]
    elif name in _WAVES:
        yield Kind.BEND, jnp.floor(inputs[0] * (2 / np.pi))  # quarter turns
    elif name in (*_SHARP, "div"):
        yield Kind.PEAK, inputs[name == "div"] >= 0
        yield Kind.CURVE, inputs[name == "div"]
    elif name in ("abs", "min", "max", "clamp"):
        for value in [a - b for a, b in itertools.pairwise(inputs)] or inputs:
            yield Kind.BEND, value >= 0
            yield Kind.CURVE, value


class Decisions(Fingerprinted):
    """Of a model's equations, or with `is_a_surface` of a switching function or of levels, whose signs count too."""

    def __init__(self, formulas: Formulas, is_a_surface: bool) -> None:
        super().__init__()
        self.formulas, self.is_a_surface = formulas, is_a_surface
        self._kinds: list[Kind] = []
        self._every = jax.make_jaxpr(self._collected)(*formulas.traced.in_avals)
        self._of_states, self._of_params, self._of_time = (
            np.array(jaxprs.depends_on(self._every, argument), bool) for argument in range(3)
        )

    @staticmethod
    def of(formulas: Formulas, is_a_surface: bool = False) -> "Decisions":
        return formulas.once((Decisions, is_a_surface), lambda: Decisions(formulas, is_a_surface))

    @cached_property
    def fingerprint(self) -> str:
        return f"decisions {self.is_a_surface} {self.formulas.fingerprint}"

    def _collected(self, *arguments: Array) -> list[Array]:
        found: list[tuple[Kind, Array]] = []

        def watch(equation: core.JaxprEqn, inputs: list[Array]) -> None:
            found.extend(_of_operation(equation, inputs))
            name, params = equation.primitive.name, equation.params
            if name == "custom_jvp_call":
                jaxprs.run(params["call_jaxpr"], inputs, {}, watch)
            elif name == "cond":
                for branch in params["branches"]:
                    jaxprs.run(branch, inputs[1:], {}, watch)
            elif name == "scan" and params["length"] <= LONGEST_LOOP:
                jaxprs.watch_loop(equation, inputs, watch)

        results = jaxprs.run(self.formulas.traced, arguments, {}, watch)
        if self.is_a_surface:
            found += [part for own in results for part in ((Kind.JUMP, own > 0), (Kind.CURVE, own))]
        self._kinds = [kind for kind, _ in found]
        return [self._watched(kind, jnp.ravel(value).astype(float)) for kind, value in found]

    def _watched(self, kind: Kind, values: Array) -> Array:
        is_on_a_grid = (len(values),) in self.formulas.states.shapes.values()
        return values[:: max(1, len(values) // FEW_PATCHES)] if is_on_a_grid and kind != Kind.JUMP else values

    def _are(self, *kinds: Kind) -> np.ndarray:
        return np.array([kind in kinds for kind in self._kinds], bool)

    def _values(self, wanted: np.ndarray, x: Array, params: Array) -> Array:
        size = self.formulas.params.size
        parts = jaxprs.run(jaxprs.pruned(self._every, wanted.tolist()), (x, params[:size], params[size]), {})
        return jnp.concatenate([jnp.zeros(0), *parts])

    def _in_time(self, drifting: bool) -> list[np.ndarray]:
        """Which are made by the time alone, or also by parameters that drift: jumps, other choices, and curves."""
        moving = (self._of_time | (self._of_params & drifting)) & ~self._of_states
        return [moving & self._are(*kinds) for kinds in ([Kind.JUMP], [Kind.BEND, Kind.PEAK], [Kind.CURVE])]

    def jumps_in_time(self, drifting: bool) -> np.ndarray:
        """For each result of `in_time`, whether the rates may jump where it changes."""
        sizes = np.array([result.size for result in self._every.out_avals], int)
        jumps, *others = (int(sizes[chosen].sum()) for chosen in self._in_time(drifting))
        return np.arange(jumps + sum(others)) < jumps

    def in_time(self, drifting: bool, params: Array, motion: Array) -> Array:
        """At a vector of parameters and time, which changes at the rates `motion`."""
        x, (jumps, bends, curves) = jnp.zeros(self.formulas.states.size), self._in_time(drifting)
        slopes = jax.jvp(lambda params: self._values(curves, x, params), (params,), (motion,))[1]
        return jnp.concatenate([self._values(jumps, x, params), self._values(bends, x, params), slopes >= 0])

    @staticmethod
    def jump_with_the_states(formulas: Formulas) -> bool:
        """Whether any that the states have a part in is a jump. Long smooth formulas are spared a second trace."""
        if not any(map(_may_jump, jaxprs.equations(formulas.traced.jaxpr))):
            return False
        decisions = Decisions.of(formulas)
        return bool((decisions._of_states & decisions._are(Kind.JUMP)).any())

    def in_the_states(self, x: Array, params: Array) -> Array:
        """The jumps and bends that the states have a part in."""
        return self._values(self._of_states & self._are(Kind.JUMP, Kind.BEND), x, params)
