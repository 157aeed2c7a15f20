"""Switch JAX to float64, without the cost of importing it."""

import os
import sys

_VARIABLE = "JAX_ENABLE_X64"
_original = os.environ.get(_VARIABLE)


def switch_on() -> None:
    """Set JAX's option if it is loaded, and otherwise the variable that it reads when it loads."""
    if "jax" not in sys.modules:
        os.environ[_VARIABLE] = "1"
        return
    sys.modules["jax"].config.update("jax_enable_x64", True)
    if _original is None:
        os.environ.pop(_VARIABLE, None)
    else:
        os.environ[_VARIABLE] = _original
