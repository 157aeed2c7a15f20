"""Models that solvers call through a link, and their derivatives, against JAX's own."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import bifurc as bf
from bifurc.numerics import threads
from bifurc.numerics.arrays import linearised
from bifurc.runtime import routines
from bifurc.runtime.kernel_key import Owner
from bifurc.runtime.kernels import Kernel
from bifurc.runtime.native import machine, translation
from tests.common import GAUSE, located


def in_the_package(function, *held):
    """As a kernel may close over it."""
    namespace = {"__name__": "bifurc.example", "jax": jax, "jnp": jnp}
    exec(f"function = {function}", namespace)
    return functools.partial(namespace["function"], *held)


@jax.custom_jvp
def with_its_own_rule(x):
    return x**2


with_its_own_rule.defjvp(lambda values, changes: (with_its_own_rule(*values), 7 * jnp.sin(values[0]) * changes[0]))


def awkward(x, y, *, a=0.7, b=1.3):
    looped = lax.fori_loop(0, (3 + 0 * a).astype(int), lambda _, z: jnp.sin(z * y[1]) + a, x)
    chosen = lax.cond(x > 0.2, lambda: x * y[0] ** b, lambda: jnp.sqrt(y[2]))
    return looped + chosen + jax.nn.softplus(x), with_its_own_rule(y) * y.sum() + jnp.maximum(y, x) - jnp.outer(
        y, y
    ) @ y


MODELS = {
    "awkward": lambda: bf.ode(x=(0, 1), y=bf.State(0, 1, size=3))(awkward),
    "text": lambda: bf.parse(
        "x' = a*x^b/(1 + x^b) - abs(y - 0.2)*log(1 + x)\ny' = exp(-x/a)*y - tanh(y)\npar a=2, b=2.5"
    ),
    "long arrays": lambda: bf.ode(x=(0, 1))(lambda x, *, a=1.0: jnp.exp(-a * x * jnp.linspace(0, 1, 301)).mean()),
}
USES = {
    "values": "lambda f, x, p, v: f(x, p)",
    "in lanes": "lambda f, x, p, v: jax.vmap(f, (0, None))(x + v[None] * jnp.linspace(0, 0.1, 8)[:, None], p)",
    "by rows": "lambda f, x, p, v: jax.jacfwd(f, (0, 1))(x, p)",
    "third": "lambda f, x, p, v: jax.jacfwd(jax.jacfwd(jax.jacfwd(lambda e: f(x + e * v, p + e))))(0.0)",
}


def point_of(model, seed):
    x, v = np.random.default_rng(seed).uniform(0.05, 0.4, (2, model._equations.states.size))
    return x, model._vector(), v


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("name", MODELS)
def test_a_call_is_differentiated_and_mapped_as_its_formulas_are(name, use):
    model = MODELS[name]()
    called, direct = (in_the_package(USES[use], f) for f in (model._equations.subroutine, model._equations))
    kernel, direct = Kernel(Owner(), called), jax.jit(direct)
    for point in (point_of(model, seed) for seed in range(4)):
        jax.tree.map(functools.partial(assert_allclose, rtol=1e-11, atol=1e-14), kernel(*point), direct(*point))
    assert kernel.prepare(*point).is_native


@pytest.mark.parametrize("name", MODELS)
def test_the_jacobian_and_its_slope(name):
    use = "lambda f, x, p, v: jax.jvp(lambda x: f.linearised(x, p, p), (x,), (v,))"
    model = MODELS[name]()
    x, params, v = point_of(model, 0)
    wanted = jax.jit(lambda x: jax.jvp(lambda x: linearised(model._equations, x, params, params), (x,), (v,)))(x)
    found = Kernel(Owner(), in_the_package(use, model._equations.subroutine))(x, params, v)
    jax.tree.map(functools.partial(assert_allclose, rtol=1e-11, atol=1e-14), found, wanted)


@pytest.mark.parametrize("terms", [3, 200], ids=["written out", "called"])
def test_a_kernel_that_only_xla_compiles(terms):
    total = " + ".join(f"sin({k}*x*y)" for k in range(1, terms + 1))
    model = bf.parse(f"x' = {total}\ny' = -a*y\npar a=2")
    use = "lambda f, x, p: jnp.sort(jax.vmap(lambda x: f.linearised(x, p, p)[1][0, 0])(x))"
    kernel, rows = Kernel(Owner(), in_the_package(use, model._equations.subroutine)), np.array([[0.1, 0.2], [0.3, 0.1]])
    ks = np.arange(1, terms + 1)
    assert_allclose(kernel(rows, model._vector()), sorted(np.sum(ks * y * np.cos(ks * x * y)) for x, y in rows))
    compiling = kernel.prepare(rows, model._vector())
    assert not compiling.is_native and ("bifurc_routine" in compiling.code().as_text()) == (terms == 200)


def test_an_edited_model_compiles_no_solver(monkeypatch):
    def hopf(text):
        return located(bf.diagram(bf.parse(text).with_domain(x=(0, 9), y=(0, 9)), {"K": (0.5, 8)}), "hopf", "K")

    assert hopf(GAUSE) == pytest.approx([3])
    translate, lengths = translation.translate, []
    monkeypatch.setattr(
        translation, "translate", lambda traced, *more: lengths.append(len(str(traced))) or translate(traced, *more)
    )
    assert hopf(GAUSE.replace("(1 + x)", "(2 + x)")) == pytest.approx([6])
    assert 0 < len(lengths) <= 5 and max(lengths) < 20_000  # the model's own routines, and its Taylor series


def test_plain_code_is_replaced_once_it_has_run_for_long(monkeypatch, tmp_path):
    monkeypatch.setenv("BIFURC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine, "SECONDS_FOR_A_LINE", 0.0)
    monkeypatch.setattr(routines, "in_the_background", lambda work: (lambda result: lambda: result)(work()))
    kernel, x = Kernel(Owner(), in_the_package("lambda x: jnp.exp(x) / (1 + x @ x)")), np.linspace(-1, 1, 50)
    loaded = kernel.prepare(x).code().loaded
    assert loaded.code.source
    first = kernel(x)
    assert not loaded.code.source and np.array_equal(kernel(x), first)


def test_blas_has_one_thread_during_an_analysis_and_its_own_afterwards():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    threads.scipy_linalg()
    with threadpool_limits(2, "blas"):
        before = counts()
        with threads.serial():
            with threads.serial():
                pass
            assert counts() == {1}
        assert counts() == before
