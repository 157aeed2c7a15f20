import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bifurc.numerics import linalg, tracking
from bifurc.numerics.linalg import Algebra


@pytest.mark.parametrize(
    ("n", "algebra"), [*((n, Algebra.LIBRARY) for n in (1, 2, 3, 7, 15)), (5, Algebra.SCALAR), (17, Algebra.BATCH)]
)
def test_solve_matches_numpy_on_badly_scaled_rows(n, algebra):
    rng = np.random.default_rng(n)
    units = 10.0 ** rng.integers(-8, 8, (20, n, 1))
    matrices, right = rng.normal(size=(20, n, n)), rng.normal(size=(20, n, 2))
    matrices[0, 0, 0] = 0.0 if n > 1 else 1.0  # so that rows must be exchanged
    with jax.numpy_rank_promotion("allow"):
        solution, determinant = jax.jit(jax.vmap(lambda a, b: linalg.solve(a, b, algebra)))(
            matrices * units, right * units
        )
    assert_allclose(solution, np.linalg.solve(matrices, right), rtol=1e-8)
    assert (np.sign(determinant) == np.sign(np.linalg.det(matrices))).all()


def awkward_matrices(n):
    """Dense, in wild units, stiff, a feedback ring, and with a repeated eigenvalue."""
    rng = np.random.default_rng(n)
    dense, units = rng.normal(size=(10, n, n)), 10 ** rng.uniform(-4, 4, (10, n, 1))
    ring = np.eye(n, k=-1) - np.eye(n, k=n - 1) - np.eye(n)
    return np.concatenate([dense, dense * units / units.swapaxes(1, 2), dense * units, [ring, np.eye(n) - 0.3]])


def misses(found, matrices):
    """How far each of LAPACK's eigenvalues is from any that was found, and the other way round; and LAPACK's own."""
    wanted = np.linalg.eigvals(matrices)
    gaps = np.abs(wanted[:, :, None] - (np.asarray(found[0]) + 1j * np.asarray(found[1]))[:, None])
    return gaps.min(axis=2), gaps.min(axis=1), wanted


@pytest.mark.parametrize("n", [2, 3, 5, 16])
def test_eigenvalues_with_no_library_match_numpy(n):
    matrices = awkward_matrices(n)
    *gaps, wanted = misses(jax.jit(jax.vmap(lambda a: linalg.eigenvalues(a, Algebra.BATCH)))(matrices), matrices)
    assert (np.maximum(*gaps) < 1e-12 * np.abs(wanted).max(axis=1, keepdims=True)).all()


def test_a_double_zero_and_an_absent_species():
    nilpotent = np.array([[0.3, -0.9], [0.1, -0.3]])
    assert np.abs(linalg.eigenvalues(nilpotent)).max() < 1e-7
    community = np.random.default_rng(0).normal(size=(4, 4))
    community[1] = [0, 1e-40, 0, 0]
    assert np.isclose(linalg.eigenvalues(community, Algebra.BATCH)[0], 1e-40, rtol=1e-12, atol=0).any()


@pytest.mark.parametrize("n", [3, 8])
def test_tracked_eigenvalues_follow_a_change_of_the_matrix(n):
    before = awkward_matrices(n)
    after = before * (1 + 0.2 * np.random.default_rng(0).normal(size=before.shape))
    near = np.linalg.eigvals(before)
    track = jax.jit(jax.vmap(lambda a, *near: tracking.eigenvalues(a, near, lambda real, _: real)))
    gaps, _, wanted = misses(track(after, near.real, near.imag), after)
    assert (gaps < 2e-3 * np.abs(wanted.real)).all()
