"""Catch an index past the end of an array, which JAX would move to the nearest entry or drop without a word.

Such an access is harmless where the model masks it, as in `where(i + 1 < n, u[i + 1], 0)`. So the model is run with
each one giving another value, to see whether that changes a result.
"""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from bifurc._messages import warn
from bifurc.runtime import jaxprs

# The size of all states and parameters in each trial: both signs and several decades, to enter most branches.
_TRIAL_SIZES = np.array([1e-3, 0.3, 1.0, 7.0, 1e3, -0.3, -70.0])
_STRAY = 13  # what an access out of range gives in a trial. Not NaN, which a mask of zeros would let through.


def _where_stray(outside: Array, values: Array) -> list[Array]:
    return [jnp.where(outside, jnp.asarray(_STRAY).astype(values.dtype), values)]


def _read_slice(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
    (array, *starts), sizes = inputs, equation.params["slice_sizes"]
    outside = jnp.array(False)
    for start, size, length in zip(starts, sizes, jnp.shape(array)):
        # A longer slice is clamped on purpose by `lax.dynamic_slice`; `u[a:b]` never comes here.
        if size == 1:
            outside |= (start < 0) | (start >= length)
    return _where_stray(outside, *jaxprs.apply(equation, inputs))


def _read_entries(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
    mode, dimensions, sizes = (equation.params[name] for name in ("mode", "dimension_numbers", "slice_sizes"))
    # `vmap` turns `u[i]` into clipped slices of length one. Any other mode but the default is the user's own choice.
    is_mapped = not dimensions.collapsed_slice_dims and all(sizes[axis] == 1 for axis in dimensions.start_index_map)
    if mode != lax.GatherScatterMode.PROMISE_IN_BOUNDS and not (is_mapped and mode == lax.GatherScatterMode.CLIP):
        return jaxprs.apply(equation, inputs)
    return jaxprs.apply(equation, inputs, mode=lax.GatherScatterMode.FILL_OR_DROP, fill_value=_STRAY)


def _write_entries(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
    array, indices, updates = inputs
    # `jnp.repeat` and its kin drop writes as they build their indices.
    if jaxprs.type_of(equation.outvars[0]).dtype != float:
        return jaxprs.apply(equation, inputs)
    dimensions, mode = equation.params["dimension_numbers"], equation.params["mode"]
    landed = lax.scatter_add(jnp.zeros(jnp.shape(array)), indices, jnp.ones(jnp.shape(updates)), dimensions, mode=mode)
    return _where_stray(jnp.sum(landed) < jnp.size(updates), *jaxprs.apply(equation, inputs))


def _with_short_loops(rules: Mapping[str, jaxprs.Rule]) -> dict[str, jaxprs.Rule]:
    """A `while` loop makes at most one pass, since it may never end at values that the model is not meant for."""

    def one_pass(equation: core.JaxprEqn, inputs: list[Array]) -> list[Array]:
        first, second = equation.params["cond_nconsts"], equation.params["body_nconsts"]
        carry = inputs[first + second :]
        (goes_on,) = jaxprs.run(equation.params["cond_jaxpr"], inputs[:first] + carry, every)
        following = jaxprs.run(equation.params["body_jaxpr"], inputs[first:], every)
        return [jnp.where(jnp.any(goes_on), new, old) for new, old in zip(following, carry)]

    every = {**rules, "while": one_pass}
    return every


_READS: dict[str, jaxprs.Rule] = {"dynamic_slice": _read_slice, "gather": _read_entries}
_WRITES: dict[str, jaxprs.Rule] = dict.fromkeys(
    ("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max"), _write_entries
)


def _has_computed_index(jaxpr: core.Jaxpr, sources: Sequence[core.Var]) -> bool:
    """Whether some index depends on these variables, as it does in a table that is looked up by a state."""
    is_reached = jaxprs.reached_from(jaxpr, sources)
    for equation in jaxpr.eqns:
        if equation.primitive.name in _READS | _WRITES:
            indices = [atom for atom in equation.invars[1:] if jnp.issubdtype(jaxprs.type_of(atom).dtype, jnp.integer)]
            if any(map(is_reached, indices)):
                return True
        for inner in core.jaxprs_in_params(equation.params):
            # A call, a branch and a loop's body all take the last of the equation's inputs.
            passed = zip(reversed(inner.invars), reversed(equation.invars))
            if _has_computed_index(inner, [own for own, given in passed if is_reached(given)]):
                return True
    return False


def _spoilt_result(traced: core.ClosedJaxpr, rules: Mapping[str, jaxprs.Rule]) -> int | None:
    """The first result that an access out of range reaches."""
    if jaxprs.operations(traced.jaxpr).isdisjoint(rules):
        return None

    def trial(size: Array) -> tuple[Array, Array]:
        arguments = [size * (1 + 0.1 * np.cos(np.arange(a.size)).reshape(a.shape)) for a in traced.in_avals]
        pairs = list(zip(*(jaxprs.run(traced, arguments, _with_short_loops(own)) for own in ({}, rules))))
        defined = [jnp.all(jnp.isfinite(plain)) for plain, _ in pairs]
        # The two runs are compiled apart, and may round differently.
        spoilt = [jnp.any(jnp.isfinite(plain) & ~jnp.isclose(marked, plain)) for plain, marked in pairs]
        return jnp.array(defined), jnp.array(spoilt)

    # Compiled by hand, so that it runs now even if the model is first used inside another trace.
    trials = jax.jit(lambda sizes: lax.map(trial, sizes)).lower(_TRIAL_SIZES).compile()
    defined, spoilt = map(np.asarray, trials(_TRIAL_SIZES))
    found = spoilt.any(axis=0)
    if _has_computed_index(traced.jaxpr, traced.jaxpr.invars):
        # A trial may lie beyond a table's range, where the model is not meant to be used.
        found &= (spoilt | ~defined).all(axis=0)
    return int(np.argmax(found)) if np.any(found) else None


def check(traced: core.ClosedJaxpr, names: Sequence[str], sizes: str) -> None:
    """`names` are those of the results, and `sizes` says in words how large the model's arrays are."""
    remedy = f"Indices run from 0 to one less than the size{sizes}."
    if (k := _spoilt_result(traced, _READS)) is not None:
        raise ValueError(f"The formula for {names[k]!r} reads an array at an index out of range. {remedy}")
    # Only a warning, since `.at[i].add(..., mode="drop")` traces just as a slip does.
    if (k := _spoilt_result(traced, _WRITES)) is not None:
        warn(f"The formula for {names[k]!r} writes to an index out of range, which does nothing. {remedy}")
