"""Refuse, with a remedy, a process in which JAX would hang or fail obscurely. Nothing here imports JAX."""

import os
import sys

_forked_from_running_jax = _has_compiled = False


def note_threads() -> None:
    """Kernels are compiled on threads, which a fork loses as it does JAX's."""
    global _has_compiled
    _has_compiled = True


def _note_fork() -> None:
    global _forked_from_running_jax
    # JAX has no public way to ask whether it runs that does not also start it.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _forked_from_running_jax = _has_compiled or bool(getattr(bridge, "_backends", None))


def watch_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def check_not_forked() -> None:
    if _forked_from_running_jax:
        raise RuntimeError(
            "This process was forked from one that had already run JAX, whose threads do not survive a fork, so it "
            'would hang. Start workers with multiprocessing.get_context("spawn").Pool() or joblib, or use bf.scan.'
        )


def check_usable() -> None:
    """For the process that leads an analysis. Even a scan on a GPU is prepared on the CPU."""
    check_not_forked()
    platforms = sys.modules["jax"].config.values["jax_platforms"]
    if platforms and "cpu" not in platforms.split(","):
        raise ValueError(
            f"JAX_PLATFORMS={platforms} removes JAX's CPU backend, on which bifurc does its single runs. "
            f"Set JAX_PLATFORMS={platforms},cpu or leave it unset."
        )
