"""Which of XLA's undocumented means of speed may be used. Without them the results are the same, only slower."""

import contextvars
import os
from collections.abc import Mapping

import jaxlib
from jax import Device

_COMMON: dict[str, str | bool] = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # a library's fusions cannot sit inside a fused loop
    "xla_llvm_disable_expensive_passes": True,
}
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}  # which compile twice as fast

# The releases of jaxlib on which the tests pass with these options and the attribute in `fusion.py`.
# An XLA that misreads either can abort the process, so no other release is given them.
TUNED_RELEASES = {
    "0.10.0": _COMMON | _OLDER_EMITTERS,
    "0.10.2": _COMMON | _OLDER_EMITTERS,
    "0.11.2": _COMMON,
    "0.12.1": _COMMON,
}

# Written out, an operation costs about 40 ms of compiling over a diagram's kernels; in an interpreting loop it runs
# some 30 times slower. Formulas with more operations than this use the loop. A kernel that runs for long raises it.
MOST_WRITTEN_OUT = contextvars.ContextVar("most operations written out", default=320)


def is_plain() -> bool:
    """Whether the user has asked for XLA alone, with its documented options."""
    return os.environ.get("BIFURC_PLAIN_COMPILE", "") not in ("", "0")


def is_tuned(device: Device) -> bool:
    return not is_plain() and device.platform == "cpu" and jaxlib.__version__ in TUNED_RELEASES


def options(effort: int) -> Mapping[str, str | bool | int]:
    return {**TUNED_RELEASES[jaxlib.__version__], "xla_backend_optimization_level": effort}


LONG_RUN = 8  # times as many operations are written out for a kernel that runs for long
