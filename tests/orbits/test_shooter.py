import numpy as np
import pytest

import bifurc as bf
from bifurc.analyses.preparation import prepare
from bifurc.integrate.stepper import Method
from bifurc.orbits.shooter import Shooter
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver


def shooter(text, method=Method.EXPLICIT):
    system = prepare(bf.parse(f"{text}; par p=0").with_domain(x=(-100, 100)), {"p": (-50, 50)})
    found = Shooter(system, Solver(Equilibrium(system.dynamics), system.setting))
    found.method = method
    return found


@pytest.mark.parametrize("method", [Method.EXPLICIT, Method.IMPLICIT])
def test_no_pulse_is_stepped_over(method):
    pulsed = shooter("x' = p*x + 1e6*heav(mod(t, 1) - 0.3)*heav(0.300001 - mod(t, 1))", method)
    # Each edge of the pulse is known to within its margin.
    assert pulsed.images(np.zeros((1, 1)), 0.0)[0, :3, 0] == pytest.approx([1, 2, 3], rel=3e-3)


@pytest.mark.parametrize("rate", [-40.0, 3.0])
def test_the_multiplier_of_a_state_at_rest(rate):
    """The run itself would allow any step there."""
    (orbit,) = shooter("x' = x*(p + cos(2*pi*t))").solve(np.zeros((1, 1)), np.array([2]), rate)
    assert orbit.states.tolist() == [[0]] and np.log(orbit.growth) == pytest.approx(rate, rel=1e-2)


def test_runs_that_step_together_keep_their_own_periods():
    """x' = -x + cos(2πt) has one orbit, which starts at 1/(1 + 4π²) and has the multiplier 1/e."""
    damped = shooter("x' = p*x + cos(2*pi*t)")
    (orbit,) = damped.solve(np.linspace(-9, 9, 7)[:, None], np.array([3, 1, 2, 5, 1, 4, 2]), -1.0)
    assert [*orbit.states.ravel(), orbit.growth] == pytest.approx([1 / (1 + 4 * np.pi**2), 1 / np.e], abs=1e-4)


def test_a_drift_is_no_periodic_point():
    assert not shooter("x' = 1 + p*x + cos(2*pi*t)").solve(np.zeros((1, 1)), np.array([1]), 0.0)
