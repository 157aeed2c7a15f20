import numpy as np

import bifurc as bf
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.setting import Box, Setting


def posed(problem_type, text, axes=1, **changes):
    """A problem in the model's first parameters, and a setting in which everything lies between -10 and 10."""
    model = bf.parse(text)
    dynamics = dynamics_of(model._equations)
    ten = np.full(dynamics.size + axes, 10.0)
    box = Box(low=-ten, high=ten, floor=ten / 10, centre=0 * ten, spread=ten, width=2 * ten, unit=ten)
    setting = Setting(
        model._vector(), np.arange(axes), box, np.ones(dynamics.size), np.array(1), np.array([1.0, 0.0]), np.zeros(2)
    )
    return problem_type(dynamics), setting._replace(**changes)
