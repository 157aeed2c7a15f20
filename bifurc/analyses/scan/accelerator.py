"""How many members a GPU takes at once: as many as its memory holds, and fewer if it runs out all the same."""

from collections.abc import Callable

import jax
import numpy as np

from bifurc.runtime.kernels import Kernel

CALLS_AT_ONCE = 2  # on one device, so that it works while the host sorts the last results
USABLE = 0.8  # of the memory that JAX has on a device. The rest is left to fragments and to other arrays
UNKNOWN_MEMORY = 4e9  # bytes, for a device that does not tell
Arguments = Callable[[np.ndarray, int], tuple[object, ...]]  # from some members' parameters and the kernel's width


def memory_of(device: jax.Device) -> float:
    """The bytes that JAX may use there."""
    return float((device.memory_stats() or {}).get("bytes_limit") or UNKNOWN_MEMORY)


class Portions:
    """A kernel for any number of members, which it takes `width` at a time."""

    def __init__(self, kernel: Kernel, most: int, memory: float) -> None:
        self.kernel, self.width, self._allowed = kernel, most, USABLE * memory / CALLS_AT_ONCE

    def fit(self, arguments: Arguments, params: np.ndarray) -> None:
        """Halve the width as often as the compiled program's need calls for, which is about proportional to it."""
        while self.width > 1:
            width = self.width
            excess = self.kernel.memory(*arguments(params[:1], width)) / self._allowed
            if excess <= 1:
                return
            self.width = max(1, width >> int(np.ceil(np.log2(excess))))

    def __call__(self, arguments: Arguments, params: np.ndarray) -> list[np.ndarray]:
        parts, done = [], 0
        while done < len(params):
            width = self.width
            try:
                self.fit(arguments, params)
                width = self.width
                parts.append(self.kernel(*arguments(params[done : done + width], width)))
                done += width
            except (jax.errors.JaxRuntimeError, ValueError) as error:  # a warm call raises the second
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if width == 1:
                    raise MemoryError(
                        'The device has no room for even one member. Free it, or use device="cpu".'
                    ) from error
                self.width = min(self.width, width // 2)
        return [np.concatenate(columns) for columns in zip(*parts)]
