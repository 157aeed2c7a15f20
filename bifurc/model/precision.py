"""Warn of single precision in a model: it moves every result in the eighth digit."""

import jax.numpy as jnp
import numpy as np
from jax.extend import core
from numpy.typing import ArrayLike

from bifurc._messages import warn
from bifurc.runtime import jaxprs

_REMEDY = "Use float64. A JAX array is float32 if it is made before `import bifurc`, so import bifurc first."
_MOST_ENTRIES = 100  # of one array that are looked at; one that was rounded shows it in nearly all


def _is_narrow(dtype: np.dtype) -> bool:
    return bool(jnp.issubdtype(dtype, jnp.floating) and jnp.finfo(dtype).bits < 64)


def _was_single(number: float) -> bool:
    """Whether a double that float32 can hold is a short decimal that has been through it, as 0.699999988079071 is."""
    short = float(f"{number:.6g}")  # float32 keeps any decimal of six digits
    # Such as 3/4096, which is exact however long its decimal form: it needs at most half of float32's 24 bits.
    is_round_in_binary = float(np.frexp(number)[0] * 2**12).is_integer()
    return short != number and float(np.float32(short)) == number and not is_round_in_binary


def _rounded_entry(value: ArrayLike) -> float | None:
    """An entry that lost digits in a narrow type, as 0.1 does and 0.5 does not. It may have been widened since."""
    if not jnp.issubdtype(getattr(value, "dtype", float), jnp.floating):
        return None
    entries = np.ravel(np.asarray(value))
    if _is_narrow(entries.dtype):
        suspects = np.unique(entries[np.isfinite(entries)])[:_MOST_ENTRIES]
        return next((float(entry) for entry in suspects if float(str(entry)) != float(entry)), None)
    with np.errstate(over="ignore"):
        suspects = np.unique(entries[np.isfinite(entries) & (entries.astype(np.float32) == entries)])[:_MOST_ENTRIES]
        return next(filter(_was_single, map(float, suspects)), None)


def check_value(value: ArrayLike, what: str) -> bool:
    """True if it was warned of."""
    entry = _rounded_entry(value)
    if entry is not None:
        warn(f"The {what} holds {entry!r}, which was rounded to float32 or less, so results lose digits. {_REMEDY}")
    return entry is not None


def _constants(traced: core.ClosedJaxpr) -> list[ArrayLike]:
    """Those of nested jaxprs too."""
    found = list(traced.consts)
    for equation in jaxprs.equations(traced.jaxpr):
        found += [atom.val for atom in equation.invars if isinstance(atom, core.Literal)]
        for value in equation.params.values():
            if isinstance(value, core.ClosedJaxpr):
                found += value.consts
    return found


def check_formulas(traced: core.ClosedJaxpr) -> None:
    """One warning at most."""
    if any(check_value(value, "model's function") for value in _constants(traced)):
        return
    for equation in jaxprs.equations(traced.jaxpr):
        if equation.primitive.name == "convert_element_type" and jaxprs.type_of(equation.invars[0]).dtype == float:
            target = jaxprs.type_of(equation.outvars[0]).dtype
            if _is_narrow(target):
                warn(f"The model computes in {target}, so results lose digits. {_REMEDY}")
                return
