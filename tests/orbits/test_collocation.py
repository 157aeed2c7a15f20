import numpy as np

import bifurc as bf
from bifurc.analyses.preparation import prepare
from bifurc.numerics.polynomials import DEGREE
from bifurc.orbits.follower import Follower, parameter_direction
from bifurc.orbits.orbit import Orbit, node_times
from tests.api.test_reference_cases import CASES


def test_the_period_converges_with_twice_the_degree():
    """Bautin's model at mu = 0 has the unit circle as a cycle of period 2π."""
    model = bf.parse(next(case["model"] for case in CASES if case["name"] == "bautin")).with_domain(
        x=(-2, 2), y=(-2, 2)
    )
    system = prepare(model, {"mu": (-0.5, 0.5)})
    follower, errors = Follower(system.dynamics, system.setting, system.invariant), []
    for count in (5, 10):
        mesh = np.linspace(0, 1, count + 1)
        angle = 2 * np.pi * node_times(mesh)
        guess = Orbit(mesh, np.column_stack([np.cos(angle), np.sin(angle)]), np.log(6.3), 0.0, np.zeros(2, bool))
        errors.append(
            abs(follower.correct(guess, parameter_direction(guess), np.ones(2), 1e-12).orbit.period - 2 * np.pi)
        )
    assert abs(np.log2(errors[0] / errors[1]) - 2 * DEGREE) < 0.7
