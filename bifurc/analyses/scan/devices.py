"""Which devices a scan runs on, and how many members make a chunk there."""

from collections.abc import Sequence
from typing import TypeAlias

import jax

from bifurc.analyses.scan import regimes
from bifurc.numerics.linalg import MOST_PORTABLE, SMALL
from bifurc.steady_states.starts import MANY_STATES

Devices: TypeAlias = str | jax.Device | Sequence[str | jax.Device] | None
MOST_ON_AN_ACCELERATOR = 32_768  # members. It takes them in smaller portions if its memory is short


def devices(device: Devices) -> list[jax.Device]:
    """From None for all that JAX offers, a name such as "gpu" or "cpu:1", a JAX device, or a list of these."""
    if isinstance(device, list | tuple) and device:
        return [found for one in device for found in devices(one)]
    if isinstance(device, jax.Device):
        return [device]
    if device is not None and not isinstance(device, str):
        raise TypeError(f'`device` is a name such as "cpu" or "gpu", a JAX device or a list of them, not {device!r}.')
    platform, _, number = (device or "").lower().partition(":")
    try:
        present = jax.local_devices(backend=platform or None)
        return [present[int(number)]] if number else present
    except (RuntimeError, IndexError, ValueError):
        offered = ", ".join(f"{d.platform}:{d.id}" for d in jax.local_devices())
        raise ValueError(
            f"The device {device!r} is not available; JAX offers {offered}. "
            'For an NVIDIA GPU, install the extra: pip install ".[cuda]".'
        ) from None


def default_chunk(n: int, one_branch: bool, with_attractors: bool, accelerators: int) -> int:
    """On a CPU, members that take some tens of milliseconds. Each accelerator needs far more to be busy."""
    if n > MOST_PORTABLE:
        members = 64 if n <= MANY_STATES else 4
    elif accelerators and not with_attractors:
        return accelerators * MOST_ON_AN_ACCELERATOR
    else:
        members = (1024 if n <= SMALL else 128) * (2 if one_branch else 1)
    if with_attractors:
        members = min(members, regimes.MEMBERS_IN_A_CHUNK)
    return members * max(1, 32 * accelerators)
