"""The roots of linear delay equations, against Lambert's W."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

from bifurc.numerics.delays.roots import least_degree, lie_within, rightmost


def exact(a, b, lag):
    """Of x' = a x + b x(t - lag)."""
    return a + lambertw(b * lag * np.exp(-a * lag), np.arange(-200, 201), tol=1e-15) / lag


def assert_are_the_rightmost(found, every):
    found = found[~np.isnan(found)]
    size = max(1, np.abs(found).max())
    assert_allclose(found.real, np.sort(every.real)[::-1][: len(found)], atol=1e-9 * size)
    assert np.abs(found[:, None] - every).min(axis=1).max() < 1e-9 * size
    assert np.sum(found.real > 0) == min(np.sum(every.real > 0), 32)


def random_equations(seed, count):
    rng = np.random.default_rng(seed)
    return [(*rng.normal(size=2) * 10 ** rng.uniform(-2, 0.8, 2), 10 ** rng.uniform(-5, 0.8)) for _ in range(count)]


def test_scalar_equations():
    for a, b, lag in random_equations(0, 200):
        found = rightmost(np.reshape([a, b], (2, 1, 1)), np.array([0, lag]), np.arange(1), 32)
        assert_are_the_rightmost(found, exact(a, b, lag))


@pytest.mark.parametrize("seed", range(10))
def test_three_delays_in_mixed_states_and_odd_units(seed):
    equations, rng = random_equations(seed, 3), np.random.default_rng(seed)
    a, b, _ = np.transpose(equations)
    lags, basis = rng.uniform(0.3, 2, 3), np.linalg.qr(rng.normal(size=(3, 3)))[0] * [[1e-4], [1], [1e5]]
    slopes = basis @ np.array([np.diag(a), *map(np.diag, np.diag(b))]) @ np.linalg.inv(basis)
    found = rightmost(slopes, np.append(0, lags), np.arange(3), 32)
    assert_are_the_rightmost(found, np.concatenate([exact(*own) for own in zip(a, b, lags)]))


def test_the_bound_never_passes_over_a_root():
    abscissas, shown = np.linspace(-3, 1, 9), 0
    for a, b, lag in random_equations(1, 100):
        roots = exact(a, b, lag)
        for radius in (0.3, 3, 30):
            holds = lie_within(np.reshape([a, b], (2, 1, 1)), np.array([0, lag]), abscissas, radius)
            assert (abscissas[holds] > roots.real[np.abs(roots) >= radius].max()).all()
            shown += holds.sum()
    assert shown > 1000


def test_a_delay_that_is_too_long_has_no_degree():
    slopes = np.reshape([-1.0, -2.0], (2, 1, 1))
    assert least_degree(slopes, np.array([0, 1.0]), np.arange(1))
    assert least_degree(slopes, np.array([0, 1e4]), np.arange(1)) is None
