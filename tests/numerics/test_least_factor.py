import itertools

import jax.numpy as jnp
import numpy as np
import pytest

from bifurc.numerics import least_factor


def sums(matrix):
    return np.prod([a + b for a, b in itertools.combinations(np.linalg.eigvals(matrix), 2)]).real


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("whole", "least", "critical"),
    [
        (np.linalg.det, least_factor.of_determinant, [[1e-6, 1], [0, -1]]),
        (sums, lambda matrix: least_factor.of_pairs(matrix, lambda a, b: a + b), [[1e-6, -1], [1, 0]]),
    ],
)
def test_it_has_the_sign_and_the_newton_step_of_the_determinant(whole, least, critical, seed):
    blocks, basis, direction = np.random.default_rng(seed).normal(size=(3, 7, 7))
    blocks[:, :2], blocks[:2, :2] = 0, critical
    matrix = basis @ blocks @ np.linalg.inv(basis)
    value, left, right = least(jnp.asarray(matrix))
    slope = (whole(matrix + 1e-6 * direction) - whole(matrix - 1e-6 * direction)) / 2e-6
    assert np.sign(value) == np.sign(whole(matrix))
    assert value / np.sum(left * (right @ direction.T)) == pytest.approx(whole(matrix) / slope, rel=1e-2)
