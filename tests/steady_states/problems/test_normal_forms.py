"""Coefficients, and the names that follow from them, for systems whose normal forms are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifurc as bf
from bifurc.analyses.scan import naming
from bifurc.steady_states.problems import event_kinds, normal_forms
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.problems.extended import Extended
from bifurc.steady_states.solver import Solver
from bifurc.systems.kinds import dynamics_of
from tests.steady_states.problems.common import posed


def at_the_origin(text):
    problem, setting = posed(Equilibrium, f"{text}; par r=0")
    u = np.zeros((1, problem.size))
    jacobian = np.array(problem.jacobian(jnp.asarray(u[0]), setting)[1])[None]
    return Solver(problem, setting).linearised(u, jacobian)


def test_a_slaved_state_adds_to_the_cubic_coefficient():
    """On the centre manifold y = x²/2 + ..., so x' = 3 r x + 2 x² + (5/2 - 1) x³ + ..."""
    form = normal_forms.zero_eigenvalue(at_the_origin("x' = 3*r*x + 2*x^2 - x^3 + 5*x*y; y' = x^2 - 2*y"))
    np.testing.assert_allclose(np.ravel(form[:4]), [2, 1.5, 3, 0], atol=1e-13)


def test_the_first_lyapunov_coefficient_counts_the_quadratic_terms():
    """The planar formula gives a = (f_xxx + f_xy f_xx)/16 here. A unit eigenvector doubles it."""
    expand, matrix, *_ = at_the_origin("x' = r*x - y + 3*x^2 + x*y - 2*x^3; y' = x")
    form = normal_forms.complex_pair(
        expand, matrix, np.array([1j]), dynamics_of(bf.parse("x' = y; y' = -x")._equations)
    )
    assert form.c[0][0].real == pytest.approx(2 * (-12 + 6) / 16)


def test_a_flip_has_the_square_of_the_quadratic_term_in_its_cubic_one():
    expand, matrix, *_ = at_the_origin("x(t+1) = -(1 + r)*x + 2*x^2 + 3*x^3")
    assert normal_forms.flip(expand, matrix).cubic[0] == pytest.approx(2**2 + 3)


def test_the_coefficients_of_a_double_zero():
    expand, matrix, *_ = at_the_origin("x' = y; y' = r + 2*x^2 - 3*x*y")
    assert normal_forms.double_zero(expand, matrix[0]) == pytest.approx((2, -3))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x' = r*x - x^2", "transcritical"),
        ("x' = (x - r)*(x + 2*r)", "transcritical"),
        ("x' = r*x - x*y; y' = x^2 - y", "pitchfork"),
        ("x' = r*x - x^5", "branch_point"),
        ("x' = (x - r)*(x - r - r^2)", "branch_point"),  # the branches are tangent
    ],
)
def test_a_diagram_and_a_scan_name_a_crossing_alike(text, kind):
    on_the_host = event_kinds.crossing_kind(normal_forms.zero_eigenvalue(at_the_origin(text)))[0]
    problem, setting = posed(Equilibrium, f"{text}; par r=0")
    in_a_kernel = jax.jit(lambda u: naming.by_the_normal_form(problem, u, u, event_kinds.TRANSCRITICAL, setting, False))
    assert event_kinds.STATIONARY[on_the_host] == kind
    assert event_kinds.STATIONARY[in_a_kernel(jnp.zeros(problem.size))] == kind


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(("slope", "is_kink"), [(np.sign, True), (np.exp, False), (lambda s: 1e3 * s, False)])
def test_a_kink_is_a_jump_and_no_steep_trend(slope, is_kink, xp):
    slopes = np.stack([slope(event_kinds.KINK_PROBES), np.ones(4)], axis=1)[:, None]
    assert event_kinds.is_kink(xp.asarray(slopes), xp) == is_kink


def test_the_extended_system_moves_a_fold_as_the_closed_form_does():
    """x' = r + a x - x² folds at x = a/2, r = -a²/4."""
    problem, setting = posed(Equilibrium, "x' = r + a*x - x^2; par r=0, a=2")
    fold = Extended(problem.dynamics, "fold")
    known = fold.known_point(
        np.array([1.0, -1.0]), setting, np.ones(2), np.array([[0.0, 1.0]]), 0.0, at_the_origin("x' = r - x^2")
    )
    np.testing.assert_allclose(fold.slopes(known)[:, 1], [0.5, -1])
    np.testing.assert_allclose(fold.position(jnp.array([3.0]), jnp.array([1]), known), [1.5, -2.25])
