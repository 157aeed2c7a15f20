"""Warn of single precision in a model: it moves every result in the eighth digit."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend import core

from bifurc._messages import warn
from bifurc.model import jaxprs

_REMEDY = "Use float64. A JAX array is float32 if it is made before `import bifurc`, so import bifurc first."


def _is_narrow(dtype: Any) -> bool:
    return bool(jnp.issubdtype(dtype, jnp.floating) and jnp.finfo(dtype).bits < 64)


def _rounded_entry(value: Any) -> float | None:
    """An entry that was rounded on its way into a narrow type, as 0.1 is and 0.5 is not."""
    if not _is_narrow(getattr(value, "dtype", float)):
        return None
    entries = np.unique(np.asarray(value))
    return next((float(entry) for entry in entries[np.isfinite(entries)] if float(str(entry)) != float(entry)), None)


def check_value(value: Any, what: str) -> None:
    if (entry := _rounded_entry(value)) is not None:
        warn(f"The {what} is {value.dtype}, so it holds {entry!r} and results keep few digits. {_REMEDY}")


def _was_single(number: float) -> bool:
    """Whether a double is a short decimal that has been through float32, such as 0.699999988079071.

    JAX widens a NumPy scalar before it is traced, so only its digits tell.
    """
    with np.errstate(over="ignore"):
        single = np.float32(number)
    if float(single) != number or not np.isfinite(single):
        return False
    short = float(f"{number:.6g}")  # float32 keeps any decimal of six digits
    return short != number and np.float32(short) == single and abs(number) > 1e-30 and not _is_round_in_binary(number)


def _is_round_in_binary(number: float) -> bool:
    """Such as 3/4096, which is exact however long its decimal form: it needs at most half of float32's 24 bits."""
    return float(np.frexp(number)[0] * 2**12).is_integer()


def _constants(traced: Any) -> list[Any]:
    """Those of nested jaxprs too."""
    found = list(traced.consts)
    for equation in jaxprs.equations(traced.jaxpr):
        found += [atom.val for atom in equation.invars if isinstance(atom, core.Literal)]
        for value in equation.params.values():
            if isinstance(value, core.ClosedJaxpr):
                found += value.consts
    return found


def check_formulas(traced: Any) -> None:
    for value in _constants(traced):
        if _rounded_entry(value) is not None:
            return check_value(value, "array that the model reads from outside")
        if (
            np.ndim(value) == 0
            and getattr(value, "dtype", type(value)) == np.dtype(float)
            and _was_single(float(value))
        ):
            return warn(f"The model uses the number {float(value)!r}, which was rounded to float32. {_REMEDY}")
    for equation in jaxprs.equations(traced.jaxpr):
        is_cast = equation.primitive.name == "convert_element_type"
        if is_cast and equation.invars[0].aval.dtype == float and _is_narrow(equation.outvars[0].aval.dtype):
            return warn(
                f"The model computes in {equation.outvars[0].aval.dtype}, so results keep few digits. {_REMEDY}"
            )
