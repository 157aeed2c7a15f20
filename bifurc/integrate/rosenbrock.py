"""Linearly implicit methods. They are L-stable, so their steps grow to the slowest time scale when fast ones have died.

RODAS3 (Sandu et al., Atmospheric Environment 31, 1997) is cheap, for rough runs. Rodas5P (Steinebach, BIT Numerical
Mathematics 63, 2023) is for accurate ones. In both, the last stage is the estimate of the error.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.numerics import staged
from bifurc.numerics.arrays import at, put
from bifurc.numerics.linalg import LARGE, eliminate, solve
from bifurc.numerics.tolerances import NEGLIGIBLE

ORDER, ACCURATE_ORDER = 3, 5  # of the error's estimate in the step


def _triangle(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (len(rows) + 1 - len(row)) for row in [[], *rows]])


# Rodas5P. Row s weighs the earlier stages in the point of stage s, and in its right-hand side.
_GAMMA = 0.21193756319429014
_SIXTH = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946]
_POINTS = _triangle(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SIXTH,
    [*_SIXTH, 1.0],
    [*_SIXTH, 1.0, 1.0],
)
_COUPLINGS = _triangle(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623]
    + [-28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002]
    + [-54.66780262877968, -9.48861652309627],
)


def finite(rate: Array, jacobian: Array) -> tuple[Array, Array]:
    """An overflow far out on a sigmoid gives the slope inf/inf, where the truth is zero."""
    return rate, jnp.where(jnp.isfinite(jacobian), jacobian, 0.0)


def _solver(jacobian: Array, dt: Array, scale: Array, gamma: float) -> Callable[[Array], Array]:
    """For the stages' matrix, 1/gamma - dt J."""
    n = len(scale)
    matrix = np.eye(n) / gamma - dt * jacobian * scale[None] / scale[:, None]
    if n < LARGE:
        row_size = jnp.max(jnp.abs(matrix), axis=1, keepdims=True)
        inverse = eliminate(jnp.concatenate([matrix, jnp.eye(n)], axis=1) / row_size, n, n)[0][:, n:]
    else:
        inverse = solve(jnp.asarray(matrix), jnp.eye(n))[0]
    return lambda right: scale * jnp.sum(inverse * (right / scale)[None], axis=1)


def accurate_step(
    field: Callable[[Array], Array], x: Array, jacobian: Array, dt: Array, scale: Array
) -> tuple[Array, Array]:
    """The new state and the estimate of its error."""
    solved = _solver(jacobian, dt, scale, _GAMMA)

    def stage(s: Array, stages: Array) -> Array:
        shift, coupling = (
            jnp.sum(at(jnp.asarray(table), s)[:, None] * stages, axis=0) for table in (_POINTS, _COUPLINGS)
        )
        return put(stages, s, solved(dt * field(x + shift) + coupling)[None])

    stages = staged.fori_loop(0, len(_POINTS), stage, jnp.zeros((len(_POINTS), len(x))))
    return x + (jnp.sum(_POINTS[-1, :, None] * stages, axis=0) + stages[-1]), stages[-1]


def step(
    field: Callable[[Array], Array], x: Array, rate: Array, jacobian: Array, dt: Array, scale: Array
) -> tuple[Array, Array]:
    """The new state and the estimate of its error, which is infinite for a step that outruns a growing motion."""
    n, solved = len(x), _solver(jacobian, dt, scale, 1 / 2)
    k1 = solved(dt * rate)
    k2 = solved(dt * rate + 4 * k1)

    def later_stage(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """The third and fourth stages have one form, so the model is compiled once for both."""
        point, previous = carry
        stage = solved(dt * field(point) + k1 - k2 - 8 / 3 * previous)
        return point + stage, stage

    new, error = staged.fori_loop(0, 2, later_stage, (x + 2 * k1, jnp.zeros(n)))
    # The inverse turns round any mode that grows faster than 2/dt. For x' = x² that is a step through the pole,
    # where the method is exact and its estimate sees nothing. Such a mode leads the step, or belongs to one state.
    turns = jnp.where(jnp.abs(k1) > NEGLIGIBLE * jnp.abs(x), k1 * solved(k1) / scale**2, 0.0)
    by_itself = (dt * jnp.sum(jacobian * np.eye(n), axis=1) > 2) & (k1 * rate < 0) & (turns < 0)
    return new, jnp.where((jnp.sum(turns) < 0) | jnp.any(by_itself), jnp.inf, error)
