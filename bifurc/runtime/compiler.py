"""The options for XLA, and how much of a model is written out for it."""

import contextvars
import os
from collections.abc import Mapping

import jaxlib
from jax import Device

# These only shorten the compiling. XLA describes each under `XLA_FLAGS=--help`.
_QUICKER: dict[str, str | bool] = {"xla_llvm_disable_expensive_passes": True}
if jaxlib.__version__.startswith("0.10."):  # the last to have the older emitters, which compile twice as fast
    _QUICKER["xla_cpu_use_fusion_emitters"] = False

# Written out, an operation costs about 40 ms of compiling over a diagram's kernels; in an interpreting loop it runs
# far slower. Formulas with more operations than this use the loop. A kernel that runs for long raises it.
MOST_WRITTEN_OUT = contextvars.ContextVar("most operations written out", default=320)


def is_plain() -> bool:
    """Whether the user has asked for XLA alone, with its default options."""
    return os.environ.get("BIFURC_PLAIN_COMPILE", "") not in ("", "0")


def is_tuned(device: Device) -> bool:
    return not is_plain() and device.platform == "cpu"


def options(effort: int) -> Mapping[str, str | bool | int]:
    return {**_QUICKER, "xla_backend_optimization_level": effort}


LONG_RUN = 8  # times as many operations are written out for a kernel that runs for long
