"""Sparse Jacobians, factors and eigenvalues, against dense ones."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bifurc as bf
from bifurc.numerics.sparse import covering, ordering, pattern
from bifurc.numerics.sparse.matrix import Matrix, Structure
from bifurc.numerics.sparse.spectrum import rightmost
from bifurc.runtime.budget import Ledger
from bifurc.steady_states.sparse.sparse_field import SparseField
from bifurc.systems.kinds import dynamics_of
from tests.steady_states.sparse.common import jacobian_of


def matrix_of(array):
    structure = Structure(sparse.csr_array(array != 0), len(array))
    return Matrix(structure, array[structure.rows, structure.columns], Ledger())


def line(cells):
    return np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)


def linearised(model, x):
    field = SparseField.of(dynamics_of(model._equations))
    return field, field.jacobian(x, model._vector(), np.ones(len(x)), Ledger())


@pytest.mark.parametrize("seed", range(3))
def test_grouped_probes_find_every_entry_and_colours_recover_it(seed):
    size = 3000
    true = sparse.random_array((size, size), density=5 / size, format="lil", random_state=seed)
    true[7] = 1.0
    true, probes = sparse.csr_array(true), []
    found = pattern.candidates(lambda rows: probes.extend(rows) or rows @ true.T, size)
    assert len(probes) < size / 10 and found.multiply(true).nnz == true.nnz and found.nnz < 1.5 * true.nnz
    colouring, entries = pattern.colouring(found, may_reverse=True), sparse.coo_array(true)
    products = np.vstack([colouring.directions() @ true.T, true[colouring.wide].toarray()])
    assert len(products) < 60
    assert_allclose(products.ravel()[colouring.places(entries.row, entries.col)], entries.data)


def test_a_mean_and_a_variance_leave_the_factors_sparse():
    n, rng = 300, np.random.default_rng(0)
    model = bf.ode(u=bf.State(size=n))(lambda u: bf.laplacian(u, 20) + u * (1 - u.mean()) - jnp.var(u) * u)
    x = rng.uniform(size=n)
    field, matrix = linearised(model, x)
    dense = np.asarray(jacobian_of(model)(x))
    assert len(matrix.entries) < 10 * n and field.size <= n + 3
    assert_allclose(matrix @ np.eye(n), dense, atol=1e-11)
    column, row, right = rng.normal(size=(1, n)), rng.normal(size=(1, n + 1)), rng.normal(size=n + 1)
    bordered, factors = np.block([[dense - 2j * np.eye(n), column.T], [row]]), matrix.factor(2j, column, row)
    assert_allclose(bordered @ factors.solve(right), right, atol=1e-9)
    assert_allclose(bordered.T @ factors.solve(right, transposed=True), right, atol=1e-9)


def test_an_entry_that_appears_later_is_learnt():
    model = bf.ode(u=bf.State(size=50))(lambda u: -u + jnp.where(u > 5, jnp.roll(u, 17), 0.0))
    for level in (1.0, 6.0):
        x = np.full(50, level)
        assert_allclose(linearised(model, x)[1] @ np.eye(50), jacobian_of(model)(x))


def spectra():
    rng, turn = np.random.default_rng(0), np.array([[0.0, -1], [1, 0]])
    slow = 100 * line(200) + 0.1 * np.eye(200)
    yield "a fast pair behind slow modes", sparse.block_diag([slow, 3000 * turn + 0.01 * np.eye(2)]).toarray()
    yield (
        "a square's double eigenvalues",
        np.kron(line(14), np.eye(14)) + np.kron(np.eye(14), line(14)) + 0.5 * np.eye(196),
    )
    yield "a tight cluster", 50 * line(150) + np.diag(np.where(np.arange(150) % 50 == 25, 40.0, -1.0))
    yield "drift on a ring", 30 * (np.roll(np.eye(150), 1, 1) - np.eye(150)) + 0.4 * np.eye(150)
    yield "unlike units", np.kron(np.eye(80), [[0.3, -1e4], [1e-3, -0.1]]) + np.kron(40 * line(80), np.eye(2))
    for k in range(3):
        yield f"random {k}", rng.normal(size=(160, 160)) * (rng.random((160, 160)) < 0.02) - 1.2 * np.eye(160)


@pytest.mark.parametrize("array", [pytest.param(array, id=name) for name, array in spectra()])
def test_no_unstable_eigenvalue_is_missed(array):
    matrix, exact = matrix_of(array), np.linalg.eigvals(array)
    right, height = covering.bounds(matrix)
    assert exact.real.max() <= right + 1e-9 and exact.imag.max() <= height + 1e-9
    found, unstable = rightmost(matrix, np.zeros((0, len(array)))), exact[exact.real > 0]
    assert found.complete and found.unstable == len(unstable) > 0
    assert_allclose(np.sort(found.values[: found.unstable].real), np.sort(unstable.real), atol=1e-7)
    assert_allclose(np.sort(found.values[: found.unstable].imag), np.sort(unstable.imag), atol=1e-7)


def test_the_fill_is_foreseen(monkeypatch):
    cube = sparse.kronsum(sparse.kronsum(line(12), line(12)), line(12)).toarray()
    fill = matrix_of(cube).factor()._lu.nnz
    monkeypatch.setattr(ordering, "MOST_ENTRIES", 1.3 * fill)
    matrix_of(cube)
    monkeypatch.setattr(ordering, "MOST_ENTRIES", 0.7 * fill)
    with pytest.raises(ValueError, match="factorised Jacobian would hold about .* coarser grid"):
        matrix_of(cube)


def test_what_is_too_large_is_refused():
    def line_of(size, rate):
        return bf.ode(u=bf.State(0, 1, size=size, init=0.5))(lambda u, *, r=1.0: r - rate(u))

    with pytest.raises(ValueError, match="1,000,000 unknowns, and the limit is 200,000"):
        bf.diagram(line_of(10**6, jnp.sin), {"r": (0, 1)})
    with pytest.raises(ValueError, match="Jacobian would hold about"):
        bf.diagram(line_of(20_000, jnp.cumsum), {"r": (0, 1)})
    with pytest.raises(ValueError, match="dense algebra, which takes up to 2,000"):
        bf.census(line_of(5000, jnp.sin), {"r": [0, 1]})
    with pytest.raises(ValueError, match="Ask for at most samples="):
        bf.simulate(line_of(150_000, jnp.sin), 1)
