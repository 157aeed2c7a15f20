"""Compile each kernel once: in the background if asked early, from disk if it is there."""

import contextlib
import operator
from collections.abc import Callable, Hashable
from types import EllipsisType
from typing import Any

import jax
import numpy as np
from jax import Array, Device
from jax.tree_util import PyTreeDef, tree_flatten

from bifurc.numerics.arrays import over_rows
from bifurc.runtime import process, residence, routines, supervision, xla
from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.native.routine import Unsupported
from bifurc.runtime.packing import Packing
from bifurc.runtime.source import Compiling, Instance, Source, tracing

_FORM = operator.attrgetter("shape", "dtype.num")


class Kernel:
    """A compiled function, known by its own `kernel_key`. Its code lives in the dict `owner.derived`.

    `Source` explains `unrolled` and `inline`, and `xla.start` explains `effort`.
    """

    def __init__(
        self,
        owner: Owner,
        function: Callable[..., Any],
        *,
        unrolled: bool = False,
        inline: bool = False,
        effort: int = 1,
        device: Device | None = None,
    ) -> None:
        self.source, self.effort, self.device = Source(function, unrolled, inline), effort, device
        key = (self.source.key, effort, str(device), *self.source.subroutines.values())
        self._code: dict[Hashable, Compiling] = owner.once(key, dict)  # by the form of the arguments

    @property
    def is_started(self) -> bool:
        """Whether it has been compiled, or is being so, for any arguments."""
        return bool(self._code)

    def prepare(self, *arguments: object) -> Compiling:
        """Start compiling for arguments like these, and return at once."""
        return self._for(arguments, *tree_flatten(arguments))

    def _for(self, arguments: tuple[object, ...], leaves: list[Any], tree: PyTreeDef) -> Compiling:
        process.check_not_forked()
        form = (tree, *map(_FORM, map(np.asarray, leaves)))
        if (compiling := self._code.get(form)) is None:
            with tracing():
                if (compiling := self._code.get(form)) is None:
                    compiling = self._start(Instance(self.source, Packing.of(arguments)))
                    residence.admit(self._code, form, compiling, by_xla=not compiling.is_native)
        residence.touch(compiling)
        return compiling

    def _start(self, instance: Instance) -> Compiling:
        if not jax.config.values["jax_enable_x64"]:
            raise ValueError(
                'bifurc needs double precision. Restore it with jax.config.update("jax_enable_x64", True).'
            )
        if self.device is None:
            process.check_usable()
        if (self.device is None or self.device.platform == "cpu") and routines.are_available():
            with contextlib.suppress(Unsupported):
                return routines.start(instance)
        # Single runs are short sequential loops, which belong on the CPU whatever else is there.
        return xla.start(instance, self.device or jax.local_devices(backend="cpu")[0], self.effort)

    def __call__(self, *arguments: object) -> Any:
        return self._call(arguments, ...)

    def _call(self, arguments: tuple[object, ...], rows: slice | EllipsisType) -> Any:
        supervision.check_not_cancelled()  # every search comes by here at each of its steps
        leaves, tree = tree_flatten(arguments)
        compiling = self._for(arguments, leaves, tree)
        vector = compiling.code()(np.concatenate(leaves, axis=None, dtype=float))
        return compiling.results.unpack(vector if compiling.is_native else np.array(vector), rows)

    def memory(self, *arguments: object) -> int:
        """The bytes that one call needs on its device, by XLA's account."""
        compiling = self.prepare(*arguments)
        usage = None if compiling.is_native else compiling.code().memory_analysis()
        return usage.temp_size_in_bytes + usage.argument_size_in_bytes + usage.output_size_in_bytes if usage else 0


class RowKernel(Kernel):
    """A function of one row and shared arguments, for any number of rows, `capacity` at a time."""

    def __init__(self, owner: Owner, function: Callable[..., Any], capacity: int, **options: Any) -> None:
        def batch(rows: tuple[Array, ...], count: Array, *shared: object) -> object:
            return over_rows(lambda row: function(row, *shared), rows, count)

        super().__init__(owner, batch, **options)
        self.capacity = capacity

    def _batch(self, rows: tuple[np.ndarray, ...], first: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        count, blocks = min(self.capacity, len(rows[0]) - first), []
        for values in rows:
            blocks.append(block := np.zeros((self.capacity, *values.shape[1:]), values.dtype))
            block[:count] = values[first : first + count]
        return (type(rows)(*blocks) if hasattr(rows, "_fields") else tuple(blocks)), np.asarray(count)

    def prepare_rows(self, rows: tuple[np.ndarray, ...], *shared: object) -> Compiling:
        return self.prepare(*self._batch(rows, 0), *shared)

    def map(self, rows: tuple[np.ndarray, ...], *shared: object) -> Any:
        total = len(rows[0])
        if total <= self.capacity:
            return self._call((*self._batch(rows, 0), *shared), slice(total))
        parts = [self(*self._batch(rows, first), *shared) for first in range(0, total, self.capacity)]
        return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:total], *parts)
