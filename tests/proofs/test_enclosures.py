"""Against python-flint's balls, which share no code with these intervals."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flint import arb, ctx

import bifurc as bf
from bifurc.proofs.calculus import over_a_face, slope
from bifurc.proofs.enclosures import Formulas
from bifurc.proofs.expressions import ZERO, NoEnclosure, factors_of, function, variable
from bifurc.proofs.reading import results_of

ctx.prec = 400
X, Y = variable(0), variable(1)
NAMED = "exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh sqrt erf erfc".split()
# Each in JAX, and on balls.
UNARY = [(getattr(jax.lax, name), lambda a, name=name: getattr(a, name)()) for name in NAMED] + [
    (jax.nn.sigmoid, lambda a: 1 / (1 + (-a).exp())),
    (lambda a: 1 / (3 + jnp.exp(a)), lambda a: 1 / (3 + a.exp())),
    (jnp.cbrt, lambda a: a.sgn() * abs(a).root(3)),
    (jnp.abs, abs),
    *((lambda a, k=k: a**k,) * 2 for k in (2, 3, 18, -1, -2)),
    *((lambda a, k=k: a**k, lambda a, k=k: (a.log() * k).exp()) for k in (0.2, 2.5, -0.7)),
]
BINARY = [
    *((operation,) * 2 for operation in (lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b) * 3),
    (lambda a, b: a / b,) * 2,
    (lambda a, b: a * b - a,) * 2,
    (jnp.power, lambda a, b: (a.log() * b).exp()),
    (jnp.maximum, lambda a, b: a.max(b) + 0 * (a + b)),
    (lambda a, b: jnp.where(a >= b, a * b, b), lambda a, b: a * b if a > b else b if a < b else arb("nan")),
]


def random_formula(rng, depth):
    """A function of which arithmetic to use, and of the two variables."""
    if not depth or rng.random() < 0.1:
        k, factor = rng.integers(3), float(rng.normal() * 10.0 ** rng.integers(-1, 2))
        return lambda side, *xy: (*xy, xy[0] * 0 + 1)[k] * (factor if k == 2 or factor > 1 else 1)
    table = UNARY if rng.random() < 0.45 else BINARY
    rule, parts = (
        table[rng.integers(len(table))],
        [random_formula(rng, depth - 1) for _ in range(1 + (table is BINARY))],
    )
    return lambda side, *xy: rule[side](*(part(side, *xy) for part in parts))


def read(formula):
    return results_of(jax.make_jaxpr(formula)(0.0, 0.0), [X, Y])[0]


def may_hold(bounds, ball):
    return not (ball < arb(bounds[0]) or ball > arb(bounds[1]))


@pytest.mark.parametrize("first", [0, pytest.param(1000, marks=pytest.mark.slow)])
def test_random_formulas_and_their_slopes_are_enclosed(first):
    values = slopes = sharp = thin = 0
    for seed in range(first, first + (1500 if first else 150)):
        rng = np.random.default_rng(seed)
        formula = random_formula(rng, 4)
        try:
            expression = read(lambda x, y, formula=formula: formula(0, x, y))
            formulas = Formulas([expression, slope(expression, 0)])
            low = rng.normal(size=(12, 2)) * 10.0 ** rng.integers(-3, 3, (12, 1)) * (rng.random((12, 2)) > 0.1)
            widths = 10 ** rng.uniform(-12, 1, (12, 2)) * (np.arange(12) > 2)[:, None]
            bounds, broken = formulas.over(np.array([low, low + widths]))
        except NoEnclosure:
            continue
        assert not np.isnan(bounds).any() and (bounds[0] <= bounds[1]).all(), seed
        for k in range(12):
            x, y = map(
                arb, np.clip(low[k] + widths[k] * rng.choice([0, 1, rng.random()], 2), low[k], (low + widths)[k])
            )
            if (value := formula(1, x, y)).is_finite():
                assert may_hold(bounds[:, k, 0], value), seed
                values, thin = values + 1, thin + (k <= 2)
                sharp += k <= 2 and bounds[1, k, 0] - bounds[0, k, 0] <= 1e-10 * abs(float(value)) + 1e-12
            # By the mean value theorem, the slope of a chord across the box is one of the slopes in it.
            left, right = arb(low[k, 0]), arb((low + widths)[k, 0])
            chord = (formula(1, right, y) - formula(1, left, y)) / (right - left)
            if chord.is_finite() and not broken[k].any():
                assert may_hold(bounds[:, k, 1], chord), seed
                slopes += 1
    assert values > 800 and slopes > 500 and sharp > 0.9 * thin


@pytest.mark.parametrize("width", [0, 1e-9, 1e-3, 0.5])
@pytest.mark.parametrize("low", [0, 1e-12, 1e-5, 1])
def test_a_quotient_is_enclosed_on_and_beside_its_face(low, width):
    quotient = over_a_face(function("sin", X * Y), 0, ZERO)
    formulas = Formulas([quotient, slope(quotient, 0), slope(slope(quotient, 0), 0)])
    bounds, broken = formulas.over(np.array([[[low, 2.0]], [[low + width, 2.0]]]))
    z = 2 * arb(low + width) + arb(1e-30)
    exact = 2 * z.sinc(), 4 * (z.cos() - z.sinc()) / z, 8 * (2 * (z.sinc() - z.cos()) / z**2 - z.sinc())
    assert not broken.any() and all(may_hold(bounds[:, 0, k], own + arb(0, 1e-29)) for k, own in enumerate(exact))
    assert width > 1e-3 or np.ptp(bounds, axis=0).max() < 0.1


def test_a_jump_on_the_way_does_not_spoil_a_quotient():
    quotient = over_a_face(read(lambda x, y: x + (x > 1)), 0, ZERO)
    assert Formulas([quotient]).over(np.full((2, 1, 2), 2.0))[0].ravel() == pytest.approx([1.5, 1.5])


def test_a_sum_shows_the_factors_that_its_terms_share():
    factors = factors_of(read(lambda x, y: 3 * x * (1 - x) - y * jnp.sqrt(x) / (1 + x)))
    assert factors.pop(X) == Fraction(1, 2) and list(factors.values()) == [1]


def test_a_text_s_conditions_are_decided_away_from_their_switches():
    model = bf.parse("x' = if((x > 1) & (not(y >= 2)))then(x)else(-1); y' = heav(x - y) + sign(y)")
    rates = results_of(model._equations.traced, [np.array([X, Y]), np.zeros(0), 0.0])
    points = np.array([[3.0, 1.0], [3.0, 4.0], [0.0, -1.0], [1.0, 1.0]])
    bounds, broken = Formulas(rates).over(np.array([points, points]))
    np.testing.assert_allclose(bounds[:, :3], [[[3, 2], [-1, 1], [-1, 0]]] * 2, atol=1e-14)
    assert broken.tolist() == [[False] * 2] * 3 + [[True] * 2]
