"""The code for `numerics.primitives`.

LAPACK is the copy that SciPy holds. It reads matrices by columns, and takes every argument by address.
"""

import ctypes
import functools
from collections.abc import Callable, Sequence

import numpy as np

from bifurc.numerics import threads
from bifurc.runtime.native import arithmetic, loops, memory
from bifurc.runtime.native.memory import Lazy, Value, View, address, shape_of
from bifurc.runtime.native.program import Step
from bifurc.runtime.native.routine import LANES, REAL, WHOLE, Instruction, Routine, Scalar

WORKSPACE = 34  # for each row of a matrix: what `dgeev` asks for with its usual blocks


@functools.cache
def address_of(name: str) -> int:
    capsule = threads.scipy_linalg().cython_lapack.__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))


def _call(code: Routine, name: str, *arguments: View | int | str) -> None:
    """The last argument, a status, is added here. A failure shows in the results."""

    def by_address(argument: View | int | str) -> Instruction:
        if isinstance(argument, View):
            argument.buffer.version = object()
            return address(code, argument)
        return code.table(argument.encode() if isinstance(argument, str) else np.int32(argument).tobytes())

    status = memory.reserved(code, [1], WHOLE)
    code.call_link(name, *map(by_address, (*arguments, status)))


def _by_columns(code: Routine, matrix: Value) -> View:
    copy = memory.reserved(code, shape_of(matrix)[::-1], REAL).transposed([1, 0])
    loops.overwrite(code, copy, matrix)
    return copy


def _solve(code: Routine, inputs: Sequence[Value]) -> list[Value]:
    factors, solution = _by_columns(code, inputs[0]), _by_columns(code, inputs[1])
    (n, columns), least = solution.shape, loops.loaded(code, inputs[2]).item()
    swaps, pivots = memory.reserved(code, [n], WHOLE), memory.reserved(code, [n], REAL)
    _call(code, "dgetrf", n, n, factors, n, swaps)

    def take_pivot(k: Scalar) -> None:
        entry = factors.block(code, [k, k], [1, 1])
        pivot = memory.read(code, entry, entry.offset)
        place = code.value("ptr", "getelementptr i32, ptr {}, i64 {}", address(code, swaps), k)
        row = code.value(WHOLE, "sext i32 {} to i64", code.load("i32", place, swaps.buffer.version))
        stays = arithmetic.compare(code, row, arithmetic.add(code, k, 1), "eq")
        memory.write(code, pivots, k, 0, arithmetic.choose(code, stays, pivot, arithmetic.negate(code, pivot)))
        is_zero = arithmetic.compare(code, pivot, 0.0, "eq")
        memory.write(code, entry, entry.offset, 0, arithmetic.choose(code, is_zero, least, pivot))

    code.repeat(n, take_pivot)
    _call(code, "dgetrs", "N", n, columns, factors, n, swaps, solution, n)
    return [Lazy.of(solution), Lazy.of(pivots)]


def _eigenvalues(code: Routine, inputs: Sequence[Value]) -> list[Value]:
    matrix = _by_columns(code, inputs[0])
    n = matrix.shape[0]
    work = memory.reserved(code, [WORKSPACE * n], REAL)
    real, imaginary = (loops.copied(code, Lazy([n], REAL, np.nan)) for _ in range(2))
    _call(code, "dgeev", "N", "N", n, matrix, n, real, imaginary, work, 1, work, 1, work, WORKSPACE * n)
    return [Lazy.of(real), Lazy.of(imaginary)]


def _gauss_jordan(code: Routine, inputs: Sequence[Value], *, columns: int, pivot_rows: int) -> list[Value]:
    """In place, on rows that are padded to whole vectors."""
    height, width = shape_of(inputs[0])
    padded = loops.copied(code, Lazy([height, width + -width % LANES], REAL, 0.0))
    matrix = padded.block(code, [0, 0], [height, width])
    loops.overwrite(code, matrix, inputs[0])

    def entry(row: Scalar, column: Scalar) -> Scalar:
        place = matrix.block(code, [row, column], [1, 1])
        return memory.read(code, place, place.offset)

    def row_at(row: Scalar) -> list[Scalar]:
        place = padded.block(code, [row, 0], [1, 1])
        return [memory.read(code, place, place.offset, k, wide=True) for k in range(0, width, LANES)]

    def set_row(row: Scalar, vectors: Sequence[Scalar]) -> None:
        place = padded.block(code, [row, 0], [1, 1])
        for k, vector in enumerate(vectors):
            memory.write(code, place, place.offset, k * LANES, vector)
        padded.buffer.version = object()

    def clear(k: Scalar, determinant: Scalar) -> list[Scalar]:
        def compete(row: Scalar, best: Scalar, most: Scalar) -> list[Scalar]:
            size = arithmetic.OPERATIONS["abs"](code, entry(row, k))
            wins = arithmetic.both(
                code, arithmetic.compare(code, size, most, "gt"), arithmetic.compare(code, row, k, "ge")
            )
            return [arithmetic.choose(code, wins, row, best), arithmetic.choose(code, wins, size, most)]

        def reduce(row: Scalar) -> None:
            factor = entry(row, k)
            terms = (arithmetic.multiply(code, factor, vector) for vector in lead)
            set_row(row, [arithmetic.subtract(code, own, term) for own, term in zip(row_at(row), terms)])

        padded.buffer.version = object()
        best, _ = code.repeat(pivot_rows, compete, k, -1.0)
        pivot = entry(best, k)
        divisor = arithmetic.choose(code, arithmetic.compare(code, pivot, 0.0, "eq"), 1.0, pivot)
        lead = [arithmetic.divide(code, vector, divisor) for vector in row_at(best)]
        set_row(best, row_at(k))
        code.repeat(height, reduce)
        set_row(k, lead)
        signed = arithmetic.choose(code, arithmetic.compare(code, best, k, "eq"), pivot, arithmetic.negate(code, pivot))
        return [arithmetic.multiply(code, determinant, signed)]

    (determinant,) = code.repeat(columns, clear, 1.0)
    return [Lazy.of(matrix), determinant]


RULES: dict[str, Callable[..., list[Value]]] = {
    "gauss_jordan": _gauss_jordan,
    "lapack_solve": _solve,
    "lapack_eigenvalues": _eigenvalues,
}


def apply(code: Routine, step: Step, inputs: Sequence[Value]) -> list[Value]:
    """To one matrix, or to each of a batch in turn."""
    rule, rows = RULES[step.name], shape_of(inputs[0])[:-2]
    if not rows:
        return rule(code, inputs, **step.params)
    results = [memory.reserved(code, result.shape, REAL) for result in step.results]
    views = [*(loops.in_memory(code, value) for value in inputs), *results]

    def one(offsets: Sequence[Scalar], _: Scalar) -> None:
        own = [
            view.at_offset(offset).transposed(range(len(rows), len(view.shape))) for view, offset in zip(views, offsets)
        ]
        for target, result in zip(
            own[len(inputs) :], rule(code, list(map(Lazy.of, own[: len(inputs)])), **step.params)
        ):
            loops.overwrite(code, target, result)

    loops.sweep(code, loops.axes_of(views, rows, range(len(rows))), [view.offset for view in views], False, one)
    return list(map(Lazy.of, results))
