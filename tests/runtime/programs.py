"""Seeded random programs over every operation that the scalar compiler accepts.

Only exact results feed later steps, so that rounding cannot tip a comparison. Inexact ones are still returned.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name

from bifurc.runtime.native.elementary import IN_THE_C_LIBRARY

EDGES = {
    "float64": [0.0, -0.0, 0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 7.0, np.inf, -np.inf, np.nan, 2.0**33, -(2.0**70)],
    "int64": [0, 1, -1, 2, 5, -7, 40, 2**31, 2**33 + 1, -(2**52)],
    "int32": [0, 1, -1, 2, 3, -4, 2**31 - 1, -(2**31), 50_000],
    "bool": [True, False],
}
REALS, NUMBERS, BITS, ANY = ["float64"], ["float64", "int64", "int32"], ["int64", "int32", "bool"], list(EDGES)
INDICES = ["int64", "int32"]
SHAPES = [(), (3,), (5,), (2, 3), (30,)]  # the last lies in memory


class Program:
    """`constant` makes an array of each number that is written into the program."""

    def __init__(self, seed, arguments, constant):
        self.rng, self.pool, self.constant = np.random.default_rng(seed), list(arguments), constant

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def value(self, dtypes, shape=None):
        dtype = self.pick(dtypes)
        shape = self.pick(SHAPES) if shape is None else shape
        fitting = [array for array in self.pool if array.dtype == dtype and array.shape == shape]
        if fitting and self.rng.random() < 0.7:
            return self.pick(fitting[-4:])
        return self.constant(edge_values(self.rng, dtype, shape))

    def like(self, array):
        return self.value([array.dtype.name], array.shape)

    def vector(self, dtypes):
        return self.value(dtypes, self.pick([(3,), (5,), (30,)]))

    def run(self, names):
        results = []
        for name in names:
            found = jax.tree.leaves(STEPS[name](self))
            results += found
            if name not in INEXACT:
                self.pool += [lax.optimization_barrier(array) for array in found]
        return results


def edge_values(rng, dtype, shape):
    return rng.choice(np.array(EDGES[dtype], dtype), shape)


def arguments_from(rng):
    return [np.asarray(edge_values(rng, dtype, shape)) for dtype in EDGES for shape in SHAPES]


def unary(function, dtypes):
    return lambda p: function(p.value(dtypes))


def alike(function, dtypes, count=2):
    def step(p):
        first = p.value(dtypes)
        return function(first, *(p.like(first) for _ in range(count - 1)))

    return step


def reduction(function, dtypes):
    def step(p):
        array = p.value(dtypes, p.pick(SHAPES[1:]))
        return function(array, int(p.rng.integers(array.ndim)))

    return step


def selection(p):
    which, first = (array := p.value(BITS)), p.value(ANY, array.shape)
    return lax.select_n(which, first, *(p.like(first) for _ in range(1 if which.dtype == bool else 2)))


def whole_division(p):
    array = p.value(INDICES)
    return lax.div(array, array.dtype.type(3)), lax.rem(array, array.dtype.type(4))


def product(p):
    left = p.value(ANY if p.rng.random() < 0.2 else REALS, p.pick([(3,), (2, 3)]))
    return left @ p.value([left.dtype.name], (3,))


def block(p):
    array, start = p.vector(ANY), p.value(INDICES, ())
    return lax.dynamic_slice(array, [start], [2]), lax.dynamic_update_slice(array, p.like(array)[:2], [start])


def indexed(method, dtypes):
    def step(p):
        array, mode = p.vector(dtypes), p.pick(["clip", "clip", "clip", "promise_in_bounds", "fill"])
        index = p.value(INDICES, p.pick([(), (3,)])) if p.rng.random() < 0.6 else np.array(p.pick([[2, 0], [1, 77]]))
        if method == "get":
            return array.at[index].get(mode=mode)
        if method == "apply":
            return array.at[index].apply(jnp.negative, mode=mode)
        return getattr(array.at[index], method)(p.value([array.dtype.name], ()), mode=mode)

    return step


def rearranging(p):
    table, filler = (array := p.value(ANY, (2, 3))), p.value([array.dtype.name], ())
    parts = [table.T, table.reshape(6), lax.rev(table, [1]), table[:, ::2], jnp.tile(table[0], 2), jnp.stack([*table])]
    parts += [lax.pad(table, filler, [(1, 0, 0), (0, 2, 1)]), *jnp.split(table, [1], axis=1), *jnp.unstack(table)]
    return parts, lax.concatenate([table, table], 1), lax.broadcast(filler, [3]), lax.iota(p.pick(NUMBERS), 5)


def copies(p):
    array = p.value(ANY)
    chosen = lax.platform_dependent(array, cpu=lambda a: a, default=jnp.zeros_like)
    return jnp.copy(array), lax.stop_gradient(array), checkpoint_name(array, "any"), chosen, jax.checkpoint(abs)(array)


def loops(p):
    first, count = p.value(NUMBERS), jnp.clip(p.value(INDICES, ()), 0, 5)
    factor = p.like(first)
    return [lax.fori_loop(0, n, lambda _, ab: (ab[1], ab[0] * factor), (first, factor)) for n in (count, 2, 9)]


def batched_loop(p):
    return jax.vmap(lambda k: lax.while_loop(lambda k: k > 1, lambda k: k - 2, jnp.clip(k, 0, 9)))(p.vector(INDICES))


def tables(p):
    rows = p.value(NUMBERS, p.pick(SHAPES[1:]))
    first, backwards = p.value([rows.dtype.name], rows.shape[1:]), p.pick([False, True])
    return lax.scan(lambda last, row: (row, lax.max(last, row)), first, rows, reverse=backwards)


def branches(p):
    array = p.value(NUMBERS)
    other = p.like(array)
    return lax.switch(p.value(INDICES, ()), [lax.neg, lambda a: other, lambda a: lax.max(a, other)], array)


def sum_of_slopes(p):
    x = p.value(REALS)
    return jax.jvp(lambda a, b: a * b, (x, p.like(x)), (p.like(x), p.like(x)))[1], jax.nn.relu(x)


ROUNDED = [name for name in [*IN_THE_C_LIBRARY, "sqrt", "rsqrt", "logistic"] if name not in ("pow", "atan2")]
INEXACT = {
    **{name: unary(getattr(lax, name), REALS) for name in ROUNDED},
    **{name: alike(getattr(lax, name), REALS) for name in ("pow", "atan2", "div")},
    "reciprocal powers": unary(lambda x: (x**-1, x**-2), REALS),
    "sum": reduction(lambda array, axis: lax.reduce_sum(small(array), [axis]), NUMBERS),
    "running sum": reduction(
        lambda array, axis: [lax.cumsum(small(array), axis, back) for back in (False, True)], NUMBERS
    ),
    "prod": reduction(lambda array, axis: lax.reduce_prod(small(array), [axis]), NUMBERS),
    "product": product,
    "slopes": sum_of_slopes,
}
STEPS = {
    **INEXACT,
    **{name: unary(getattr(lax, name), REALS) for name in ("floor", "ceil", "is_finite")},
    **{name: unary(getattr(lax, name), NUMBERS) for name in ("neg", "abs", "sign", "square")},
    **{name: alike(getattr(lax, name), NUMBERS) for name in ("add", "sub", "mul")},
    **{name: alike(getattr(lax, name), ANY) for name in "eq ne lt le gt ge max min".split()},
    **{name: alike(getattr(lax, f"bitwise_{name}"), BITS) for name in ("and", "or", "xor")},
    **{name: reduction(getattr(jnp, name), ANY) for name in ("amax", "amin", "argmax", "argmin", "any", "all")},
    **{f"to {dtype}": unary(lambda array, dtype=dtype: array.astype(dtype), ANY) for dtype in EDGES},
    **{method: indexed(method, ANY) for method in ("get", "set")},
    **{f"at {method}": indexed(method, NUMBERS) for method in ("add", "apply")},
    "bitwise reductions": reduction(lambda a, axis: (lax.reduce_and(a, [axis]), lax.reduce_or(a, [axis])), BITS),
    "not": unary(lax.bitwise_not, BITS),
    "round": unary(lambda x: [lax.round(x, method) for method in lax.RoundingMethod], REALS),
    "rem": alike(lax.rem, REALS),
    "powers": unary(lambda x: (x**0, x**3), NUMBERS),
    "clamp": alike(lax.clamp, NUMBERS, 3),
    **{
        f.__name__: f
        for f in (selection, whole_division, block, rearranging, copies, loops, batched_loop, tables, branches)
    },
}


def small(array):
    """Without the large finite reals, whose sum would depend on its order."""
    return jnp.where(jnp.isfinite(array) & (abs(array) > 1e3), 2.0, array) if array.dtype == float else array
