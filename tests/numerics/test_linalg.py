import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bifurc.numerics import linalg


@pytest.mark.parametrize("n", [1, 2, 3, 7, 15])
def test_solve_matches_numpy_on_badly_scaled_rows(n):
    rng = np.random.default_rng(n)
    units = 10.0 ** rng.integers(-8, 8, (20, n, 1))
    matrices, right = rng.normal(size=(20, n, n)), rng.normal(size=(20, n, 2))
    with jax.numpy_rank_promotion("allow"):
        solution, determinant = jax.jit(jax.vmap(linalg.solve))(matrices * units, right * units)
    assert_allclose(solution, np.linalg.solve(matrices, right), rtol=1e-8)
    assert (np.sign(determinant) == np.sign(np.linalg.det(matrices))).all()


@pytest.mark.parametrize("n", [2, 3, 4])
def test_written_out_eigenvalues_match_numpy(n):
    matrices = np.random.default_rng(n).normal(size=(50, n, n))
    real, imaginary = map(np.asarray, jax.jit(jax.vmap(lambda a: linalg.eigenvalues(a, portable=True)))(matrices))
    assert np.abs((real + 1j * imaginary)[:, :, None] - np.linalg.eigvals(matrices)[:, None]).min(axis=1).max() < 1e-11
