"""Which of XLA's undocumented means of speed may be used. Without them the results are the same, only slower."""

import os
from typing import Any

import jaxlib

# Releases of jaxlib on which the tests pass with the options below and the attribute in `numerics/fusion.py`.
# An XLA that misreads either can abort the process, so no other release is given them.
TUNED_RELEASES = ("0.10.2",)

# The older emitters compile twice as fast, and library fusions cannot sit inside a fused loop.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_llvm_disable_expensive_passes": True,
}


def is_tuned(device: Any) -> bool:
    wanted = os.environ.get("BIFURC_PLAIN_COMPILE", "") in ("", "0")
    return wanted and device.platform == "cpu" and jaxlib.__version__ in TUNED_RELEASES


def options(effort: int) -> dict[str, Any]:
    return _CPU_OPTIONS | {"xla_backend_optimization_level": effort}
