"""Calls of a model's `Subroutine`: through a link, so that the routine serves any model, or written out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.extend import core

from bifurc.runtime.native import loops, memory, slopes
from bifurc.runtime.native.memory import Lazy, Shape, Value, View, scalars, shape_of, strides_of
from bifurc.runtime.native.program import Apply, Step, run
from bifurc.runtime.native.routine import LANES, REAL, STRUCTURAL_ZERO, Routine, Scalar
from bifurc.runtime.subroutine import JACOBIAN, Chain, Link


def _parts(whole: View, shapes: Sequence[Shape]) -> list[View]:
    """The arrays that lie end to end along the last axis."""
    parts, start = [], 0
    for shape in shapes:
        parts.append(whole.laid_out((*whole.shape[:-1], *shape), (*whole.strides[:-1], *strides_of(shape)), start))
        start += math.prod(shape)
    return parts


def linked(code: Routine, step: Step, inputs: list[Value]) -> list[Value]:
    """One call for each row of a batch. What all rows share is copied once."""
    link: Link = step.params["link"]
    rows = step.results[0].shape[: -len(link.results[0])]
    if len(rows) == 1 and rows[0] % LANES == 0 and not link.chain:
        return [_in_lanes(code, link._replace(lanes=LANES), inputs, rows[0])]
    arguments = memory.reserved(code, [sum(map(math.prod, link.arguments))], REAL)
    results = memory.reserved(code, [*rows, sum(map(math.prod, link.results))], REAL)
    targets, views = [], [results]
    for target, value in zip(_parts(arguments, link.arguments), inputs):
        if math.prod(shape_of(value)) > math.prod(target.shape):
            targets.append(target)
            views.append(loops.in_memory(code, value).spread((*rows, *target.shape), range(len(rows) + 1)))
        else:
            batch = (1,) * len(rows)
            loops.overwrite(code, target.spread((*batch, *target.shape), [len(rows)]), value)

    def one(offsets: Sequence[Scalar], _: Scalar) -> None:
        for target, view, offset in zip(targets, views[1:], offsets[1:]):
            loops.overwrite(code, target, Lazy.of(view.at_offset(offset).transposed([len(rows)])))
        code.call_link(link, memory.address(code, arguments), memory.address(code, results, offsets[0]), None, None)

    loops.sweep(code, loops.axes_of(views, rows, range(len(rows))), [view.offset for view in views], False, one)
    return list(map(Lazy.of, _parts(results, link.results)))


def _in_lanes(code: Routine, link: Link, inputs: list[Value], rows: int) -> Value:
    ((n,), (count,)), ((size,),) = link.arguments, link.results
    arguments, lanes = (memory.reserved(code, [length, LANES], REAL) for length in (n + count, size))
    results = memory.reserved(code, [size, rows], REAL)
    x, params = (
        loops.in_memory(code, value).spread((rows, length), [0, 1]) for value, length in zip(inputs, (n, count))
    )

    def one(first: Scalar) -> None:
        for view, start, length in ((x, 0, n), (params, n, count)):
            block = view.transposed([1, 0]).block(code, [0, first], [length, LANES])
            loops.overwrite(code, arguments.block(code, [start, 0], block.shape), Lazy.of(block))
        code.call_link(link, memory.address(code, arguments), memory.address(code, lanes), None, None)
        lanes.buffer.version = object()
        loops.overwrite(code, results.block(code, [0, first], lanes.shape), Lazy.of(lanes))

    code.repeat(rows, one, stride=LANES)
    return Lazy.of(results.transposed([1, 0]))


def written_out(code: Routine, step: Step, inputs: list[Value], traced: core.ClosedJaxpr, apply: Apply) -> list[Value]:
    link: Link = step.params["link"]
    vectors = _vectors(code, traced, link.chain, inputs, apply, link.results[0])
    entries = np.concatenate([loops.loaded(code, vector) for vector in vectors])
    ends = np.cumsum([math.prod(shape) for shape in link.results])
    return [part.reshape(shape) for part, shape in zip(np.split(entries, ends[:-1]), link.results)]


def _vectors(
    code: Routine, traced: core.ClosedJaxpr, chain: Chain, inputs: list[Any], apply: Apply, shape: Shape
) -> list:
    """The results, with a Jacobian as its columns. All have this shape."""
    if not chain:
        return run(code, traced, inputs, apply)
    order, last = len(chain), chain[-1]
    if last == JACOBIAN:
        x, params, drift = inputs
        n = traced.in_avals[0].shape[0]
        units = {k: scalars([1.0 if j == k else STRUCTURAL_ZERO for j in range(n)], (n,)) for k in range(n)}
        duals, count = [slopes.dual(order, x, units), slopes.dual(order, params, {n: drift})], n + 1
    else:
        changes = iter(inputs[len(last) :])
        duals, count = (
            [slopes.dual(order, value, {0: next(changes)} if moves else {}) for value, moves in zip(inputs, last)],
            1,
        )
    found = _vectors(code, traced, chain[:-1], duals, slopes.on_duals(code, order, apply), shape)
    split, zero = [slopes.parts(order, value) for value in found], slopes.zeros(code, shape)
    return [value for value, _ in split] + [own.get(k, zero) for _, own in split for k in range(count)]
