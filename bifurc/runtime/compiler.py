"""Which of XLA's undocumented means of speed may be used. Without them the results are the same, only slower."""

import os
from typing import Any

import jaxlib

_COMMON = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # a library's fusions cannot sit inside a fused loop
    "xla_llvm_disable_expensive_passes": True,
}
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}  # which compile twice as fast

# The releases of jaxlib on which the tests pass with these options and the attribute in `numerics/fusion.py`.
# An XLA that misreads either can abort the process, so no other release is given them.
TUNED_RELEASES = {
    "0.10.0": _COMMON | _OLDER_EMITTERS,
    "0.10.2": _COMMON | _OLDER_EMITTERS,
    "0.11.2": _COMMON,
    "0.12.1": _COMMON,
}


def is_tuned(device: Any) -> bool:
    wanted = os.environ.get("BIFURC_PLAIN_COMPILE", "") in ("", "0")
    return wanted and device.platform == "cpu" and jaxlib.__version__ in TUNED_RELEASES


def options(effort: int) -> dict[str, Any]:
    return TUNED_RELEASES[jaxlib.__version__] | {"xla_backend_optimization_level": effort}
