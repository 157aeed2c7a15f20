"""The scalar compiler against XLA, on the same traced functions."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.numerics import linalg, primitives
from bifurc.numerics.arrays import at, over_rows, put, value_and_jacobian
from bifurc.runtime import jaxprs
from bifurc.runtime.native import accepted, algebra, elementary, machine, translation
from bifurc.runtime.native.routine import COMPACT, UNROLLED, Unsupported
from tests.common import located
from tests.runtime import programs

AWKWARD = np.array([0.0, -0.5, 0.3, 1.0, 2.5, np.inf, -np.inf, np.nan, 1e-200])


ALL_IN_LOOPS = 1


def built(traced, most_unrolled=COMPACT, plain=False):
    routine = translation.translate(traced, most_unrolled)
    loaded = machine.Loaded(machine.build(routine, sum(result.size for result in traced.out_avals), plain))
    return machine.Linked(loaded, [algebra.address_of(name) for name in routine.links])


def assert_as_xla(function, *calls, rtol=1e-12):
    traced = jax.make_jaxpr(function)(*calls[0])
    ways = [built(traced, most) for most in (ALL_IN_LOOPS, COMPACT, UNROLLED)]
    for arguments, compiled in itertools.product(calls, ways):
        wanted = np.concatenate(jax.tree.leaves(jax.jit(function)(*arguments)), axis=None, dtype=float)
        assert_allclose(compiled(np.concatenate(arguments, axis=None, dtype=float)), wanted, rtol, atol=rtol / 100)


def random_program(seed, length=12):
    """The traced program, and the same for XLA with its constants as arguments, so that XLA folds nothing.

    Each step comes up equally often. One that is refused is left out, and no refusal may come from a failure.
    """
    order = np.random.default_rng(0).permutation(list(programs.STEPS))
    names, arguments = [], programs.arguments_from(np.random.default_rng(seed))

    def trace(names):
        constants = []

        def written(value):
            constants.append(value)
            return jnp.asarray(value)

        return jax.make_jaxpr(lambda *given: programs.Program(seed, given, written).run(names))(*arguments), constants

    wanted = np.random.default_rng(seed).permutation(np.take(order, seed * length + np.arange(length), mode="wrap"))
    for name in wanted:
        try:
            translation.translate(trace([*names, name])[0], ALL_IN_LOOPS)
            names.append(name)
        except Unsupported as refusal:
            assert refusal.__cause__ is None, name
    traced, constants = trace(names)

    @jax.jit
    def by_xla(given, constants):
        remaining = iter(constants)
        return programs.Program(seed, given, lambda _: next(remaining)).run(names)

    return traced, lambda given: by_xla(given, constants)


def check_random_program(seed):
    traced, by_xla = random_program(seed)
    rng = np.random.default_rng(seed)
    ways = [(built(traced, most), built(traced, most, plain=True)) for most in (ALL_IN_LOOPS, 12, UNROLLED)]
    for compiled, plain in 10 * ways:
        arguments = programs.arguments_from(rng)
        wanted = np.concatenate(by_xla(arguments), axis=None, dtype=float)
        found = compiled(np.concatenate(arguments, axis=None, dtype=float))
        assert_allclose(found, wanted, rtol=1e-12, atol=1e-300)
        assert np.array_equal(found, plain(np.concatenate(arguments, axis=None, dtype=float)), equal_nan=True)
        assert (np.signbit(found) == np.signbit(wanted))[wanted == 0].all()
    return jaxprs.operations(traced.jaxpr)


def test_random_programs_hold_every_accepted_operation_and_agree_with_xla():
    used = set().union(*map(check_random_program, range(30)))
    assert not accepted.OPERATIONS.keys() - used


def test_whole_numbers_keep_all_their_bits_in_memory():
    def hashed(seeds, count):
        return lax.fori_loop(0, count, lambda _, k: k * 6364136223846793005 + 1, seeds) & 255

    assert_as_xla(hashed, (np.arange(30), np.array(3)))


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: (x > 0) @ (x > 1), "dot_general on bool"),
        (lambda x: x.at[0].apply(jnp.exp), "scatter with update_jaxpr"),
        (lambda x: x.at[x.argmax() + 2].set(1.0, mode="promise_in_bounds"), "out of range"),
        (lambda x: x.astype(np.float32), "float32"),
        (lambda x: lax.reshape(jnp.outer(x, x), (9,), (1, 0)), "reshape with dimensions"),
        (jax.vmap(lambda x: lax.while_loop(lambda x: x > 1, lambda x: x / 2, x)), "each entry"),
        (jnp.sort, "sort"),
    ],
)
def test_what_is_not_known_to_be_right_is_refused(function, reason):
    with pytest.raises(Unsupported, match=reason):
        translation.translate(jax.make_jaxpr(function)(np.ones(3)))


def test_only_structural_zeros_cancel_infinity():
    def both(x):
        return 0.0 * x[0], value_and_jacobian(lambda x: (jnp.exp(x[0]) + 2 * x[1])[None], x)[1]

    compiled = built(jax.make_jaxpr(both)(np.ones(2)))
    assert_allclose(compiled(np.array([np.inf, 1.0])), [np.nan, np.inf, 2])


def catalogue_equations():
    for name, model in bf.models.catalogue.items():
        pieces = (model.below, model.above) if isinstance(model, bf.SwitchingModel) else [model]
        yield from (pytest.param(piece, id=name) for piece in pieces if isinstance(piece, bf.Model))


@pytest.mark.parametrize("model", list(catalogue_equations()))
def test_each_catalogue_model_with_its_jacobian(model):
    equations, rng = model._equations, np.random.default_rng(0)
    params = model._vector(tuple(model.params), time=0.3)
    states = rng.uniform(0.01, 0.3, (3, equations.states.size)) * np.array([[1e-9], [1], [3]])

    def with_slopes(x, params):
        """By every state, or on a grid by the first 16."""
        return value_and_jacobian(lambda part: equations(jnp.append(part, x[16:]), params), x[:16])

    assert_as_xla(with_slopes, *((x, params) for x in states))


def test_every_function_of_one_number():
    names = [*elementary.IN_THE_C_LIBRARY, *"sqrt rsqrt floor ceil abs sign neg square logistic is_finite".split()]
    functions = [getattr(lax, name) for name in names if name not in ("pow", "atan2")]
    assert_as_xla(lambda x: [function(x) for function in functions] + [x**3, x**-1, x**0], (AWKWARD,))


@pytest.mark.parametrize("size", [1, 9], ids=["singly", "as vectors"])
def test_every_function_of_two_numbers(size):
    def every(a, b):
        functions = [getattr(lax, name) for name in "add sub mul div rem pow atan2 max min eq ne lt le gt ge".split()]
        truths = [(a > 0) & (b > 0), (a > 0) | ~(b > 0), (a > 0) ^ (b > 0)]
        return [f(a, b) for f in functions], truths, jnp.where(a < b, a, 2.0), jnp.clip(a, 0.1, b), (a < b) * 3

    pairs = np.array(np.meshgrid(AWKWARD, AWKWARD)).reshape(2, -1, size).swapaxes(0, 1)
    assert_as_xla(every, *map(tuple, pairs))


@pytest.mark.parametrize("n", [3, 7])
def test_rearranging_and_reducing(n):
    def every(a, v):
        parts = [a.T, a[::-1, 1::2], jnp.pad(a, ((1, 0), (0, 2))), jnp.tile(v, 2), jnp.roll(v, 2), *jnp.split(a, [1])]
        parts += [a @ v, a @ a, jnp.einsum("ij,ij->i", a, a), jnp.diagonal(a), v[np.array([2, 0, 2])], jnp.stack([*a])]
        parts += [
            a.at[1].set(v),
            a.at[:, np.array([0, 0])].add(1.5),
            v.at[2].set(9.0),
            a.cumsum(1),
            lax.cumsum(v, 0, True),
        ]
        reductions = (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin)
        return parts, [f(a, axis=axis) for f in reductions for axis in (0, 1, None)], (a > 0).any(0), (a > -1).all(1)

    rng = np.random.default_rng(n)
    assert_as_xla(every, *((rng.normal(size=(n, n)), rng.normal(size=n)) for _ in range(3)))


@pytest.mark.parametrize("rows", [4, 40, 700])
def test_traced_indices_stay_inside_their_arrays(rows):
    def edit(table, index):
        return at(table, index), at(table, index, 2), put(table, index, -table[:2]), at(table, index, axis=1)[:4]

    table = np.arange(2.0 * rows).reshape(rows, 2)
    assert_as_xla(edit, *((table, np.array(index)) for index in (0, 1, rows - 1, rows + 5, -3, 2**31 - 1)))


@pytest.mark.parametrize("size", [2, 5, 60])
def test_loops_that_hand_arrays_round_and_branch(size):
    def shuffle(a, b, count):
        def step(k, carry):
            a, b, c = carry
            inner = lax.fori_loop(0, 3, lambda j, x: put(x, j, at(b, k, 1)), 2 * a)
            return lax.switch(k % 3, [jnp.sin, jnp.negative, lambda x: x + a], c), inner, b

        return lax.fori_loop(0, count, step, (a, b, a)), a

    rng = np.random.default_rng(size)
    assert_as_xla(shuffle, *((*rng.normal(size=(2, size)), np.array(count)) for count in (0, 1, 7)))


def test_a_table_is_filled_in_place_and_copied_only_for_a_later_reader():
    rows, count = np.random.default_rng(0).normal(size=(900, 3)), np.array(500)
    assert_as_xla(lambda rows, count: over_rows(jnp.cos, rows, count), (rows, count))

    def both_versions(rows, count):
        table = over_rows(jnp.cos, rows, count)
        return put(table, count, rows[:1]), table

    assert_as_xla(both_versions, (rows, count))
    in_place = jax.make_jaxpr(lambda rows, count: put(over_rows(jnp.cos, rows, count), 3, rows[:2]))(
        rows.repeat(4, 0), count
    )
    assert translation.translate(in_place).scratch_size < 1.1 * 4 * rows.size


@pytest.mark.slow
def test_xla_takes_over_a_model_with_an_operation_that_is_lacking():
    @bf.ode(x=(-2, 2))
    def sorted_cubic(x, *, r=0.0, s=1.0):
        return r + jnp.sort(jnp.array([s * x, 9.0]))[0] - x**3

    assert_allclose(located(bf.diagram(sorted_cubic, {"r": (-1, 1)}), "fold", "r"), np.array([-2, 2]) / 27**0.5)
    scan = bf.scan(sorted_cubic, {"r": (-1, 1)}, {"s": [0.75]})
    assert_allclose(scan["r"].sel(kind="fold"), [[-0.25, 0.25]])


def test_the_exponential_of_a_vector_is_right_to_its_last_place():
    x = np.concatenate(
        [np.random.default_rng(0).uniform(-1, 1, (3, 2000)) * [[1e-3], [5], [750]], [-1e300, 1e300]], axis=None
    )
    with np.errstate(over="ignore"):
        np.testing.assert_array_max_ulp(built(jax.make_jaxpr(jnp.exp)(x))(x), np.exp(x), 1)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_the_waves_of_a_vector_are_right_to_their_last_places(name):
    scattered = np.random.default_rng(0).uniform(-1, 1, (4, 2000)) * [[1e-3], [5], [1e6], [1e12]]
    x = np.concatenate([scattered, np.pi / 2 * np.arange(-2000, 2000) * 300], axis=None)
    np.testing.assert_array_max_ulp(built(jax.make_jaxpr(getattr(jnp, name))(x))(x), getattr(np, name)(x), 2)


@pytest.mark.parametrize("n", [3, 14])
def test_the_steps_of_dense_algebra(n):
    def every(a, right):
        reduced = jax.vmap(lambda a: linalg.eliminate(jnp.hstack([a, right]), n - 1, n - 1))(jnp.stack([a, -a.T]))
        real, imaginary = primitives.lapack_eigenvalues(a)
        return reduced, primitives.lapack_solve(a, right, jnp.ones(())), real @ real, imaginary @ imaginary

    rng = np.random.default_rng(n)
    regular, right = rng.normal(size=(n, n)) + 4 * np.eye(n)[::-1], rng.normal(size=(n, 2))
    regular[0, 0] += 4
    assert_as_xla(every, (regular, right), (regular * (np.arange(n) != 1), right), rtol=1e-9)
