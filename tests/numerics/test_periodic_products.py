"""Long products of matrices that are built from their eigenvalues."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bifurc.numerics import periodic_qr
from bifurc.numerics.banded import Ring

COUNT = 40


def factors_with(rates, turn, seed):
    """Each grows by exp(rates) in a random frame, and turns the third and fourth axes. The first axis is invariant."""
    rng, n = np.random.default_rng(seed), len(rates)
    frames = np.linalg.qr(rng.normal(size=(COUNT, n, n)))[0]
    step = np.diag(np.exp(rates)) + np.triu(rng.normal(size=(n, n)), 1) / 10
    step[2:4, 2:4] = np.exp(rates[2]) * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    return np.roll(frames, -1, axis=0) @ step @ frames.swapaxes(1, 2), frames[:, :, 0]


@pytest.mark.parametrize("seed", range(3))
def test_every_eigenvalue_keeps_its_relative_accuracy(seed):
    @jax.jit
    def spectrum(factors, headings):
        return periodic_qr.log_eigenvalues(periodic_qr.schur_form(factors, headings, COUNT))

    sizes, angles = spectrum(*factors_with([0, 1.5, -0.1, -0.1, -0.004, -3], 0.02, seed))
    assert_allclose(sizes, [60, -0.16, -4, -4, -120], atol=1e-7)
    assert_allclose(np.abs(angles), [0, 0, 0.8, 0.8, 0], atol=1e-7)


def test_a_coupling_that_rounding_keeps_alive_does_not_join_eigenvalues_far_apart():
    sizes = np.array([40.0, -0.5, -60.0])
    rotation = np.eye(3) + 1e-7 * (np.eye(3, k=1) - np.eye(3, k=-1))
    form = periodic_qr.Schur(rotation, sizes, np.triu(np.ones((3, 3))), np.eye(3))
    assert_allclose(periodic_qr.log_eigenvalues(form)[0], sizes, atol=1e-6)


def test_a_ring_solves_its_recurrence_and_finds_the_nearest_multiplier():
    matrices, twist = factors_with([2, -1, 1e-4, 1e-4, -3], 0.02, 0)[0], np.exp(0.79j)
    ring, right = Ring(matrices, twist), np.random.default_rng(1).normal(size=(COUNT, 5))
    y = ring.solve(right)
    assert_allclose(ring.advanced(y) - np.einsum("jik,jk->ji", matrices, y), right, atol=1e-9)
    assert ring.nearest_mode().growth == pytest.approx(0.004 + 0.01j, abs=1e-4)
