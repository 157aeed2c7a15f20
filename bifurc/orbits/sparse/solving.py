"""Newton's method for a cycle. Each interval has sparse factors, which condense to the dense monodromy matrix."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from bifurc.numerics import host_newton
from bifurc.numerics.host_newton import Correction, Rule
from bifurc.numerics.sparse.matrix import Singular
from bifurc.numerics.tolerances import NEGLIGIBLE, NOISE_FLOOR, ROUNDING
from bifurc.orbits.sparse.orbits import SLOPES, STAGES, Orbit
from bifurc.steady_states.sparse.system import LargeSystem

MOST_ITERATIONS, MOST_JACOBIANS = 16, 3
RULE = Rule(NEGLIGIBLE, MOST_ITERATIONS, allowed=lambda count, last: min(1.0, 2 * last))
SLOW = 0.3  # a step that shrinks less than this asks for a new Jacobian
CLEAR_OF_ERROR = 30  # times the error of the multiplier that is known, for the others
PERIOD_WEIGHT = 0.5  # of its logarithm, in a length


class Cycle(NamedTuple):
    orbit: Orbit
    tangent: Orbit
    multipliers: np.ndarray  # by falling size, without the one of a shift in time
    error: float  # of that one, which should be 1
    iterations: int
    slides: int = 0  # further multipliers that are one all along its family, as for a standing wave on a ring

    @property
    def ones(self) -> int:
        """How many multipliers cannot be told from one."""
        return int(np.sum(np.abs(self.multipliers - 1) < CLEAR_OF_ERROR * self.error + NOISE_FLOOR))

    @property
    def telling(self) -> np.ndarray:
        """The multipliers that decide stability."""
        return np.delete(self.multipliers, np.argsort(np.abs(self.multipliers - 1))[: self.slides])

    @property
    def growth(self) -> np.ndarray:
        """The logarithms of their sizes."""
        return np.log(np.maximum(np.abs(self.telling), ROUNDING))

    @property
    def unstable(self) -> int:
        return int(np.sum(self.growth > 0))


def weights_of(system: LargeSystem, orbit: Orbit, direction: Orbit) -> np.ndarray:
    """For each entry of `Orbit.vector`."""
    spatial = system.weights(orbit.envelope, direction.envelope)
    return np.append(np.sqrt(orbit.shares)[..., None] * spatial[:-1], [PERIOD_WEIGHT, spatial[-1]])


def _rates(system: LargeSystem, orbit: Orbit) -> np.ndarray:
    """The rates and their slopes by the parameter, each times the duration of its interval."""
    both = [system.residual(np.append(state, orbit.parameter)) for state in orbit.stages.reshape(-1, system.n)]
    durations = orbit.period * np.diff(orbit.mesh)[:, None, None]
    return np.swapaxes(both, 0, 1).reshape(2, *orbit.stages.shape) * durations


class _Linearised:
    """The equations about an orbit, with two conditions: rows that fix the phase, and the place along the family."""

    def __init__(self, system: LargeSystem, orbit: Orbit, conditions: np.ndarray) -> None:
        self.system, self.conditions, n, laws = system, conditions, system.n, system.laws
        self.on_stages = conditions[:, :-2].reshape(2, len(orbit.stages), STAGES * n)
        self.forcing = _rates(system, orbit).transpose(1, 2, 3, 0)  # by the log period and by the parameter
        self.factors = [self._factorised(orbit, interval) for interval in range(len(orbit.stages))]
        # How the state at each interval's end, and the conditions, depend on the first state, period and parameter.
        carried, measured = np.eye(n, n + 2), np.pad(conditions[:, -2:], ((0, 0), (n, 0)))
        for interval, forcing in enumerate(self.forcing):
            stages = self._advance(interval, carried, np.pad(forcing, ((0, 0), (0, 0), (n, 0))))
            carried, measured = stages[-1], measured + self.on_stages[:, interval] @ stages.reshape(-1, n + 2)
        self.monodromy = carried[:, :n]
        rows = np.vstack([carried - np.eye(n, n + 2), measured, np.pad(laws, ((0, 0), (0, 2)))])
        if not np.isfinite(rows).all():
            raise Singular
        self.condensed = linalg.lu_factor(np.hstack([rows, np.pad(laws.T, ((0, 2 + len(laws)), (0, 0)))]))

    def _factorised(self, orbit: Orbit, interval: int) -> SuperLU:
        system, size = self.system, self.system.sparse_field.size
        jacobians = [system.jacobian(np.append(state, orbit.parameter)) for state in orbit.stages[interval]]
        duration = orbit.period * (orbit.mesh[interval + 1] - orbit.mesh[interval])
        stage, other, state = np.indices((STAGES, STAGES, system.n)).reshape(3, -1)
        rows = [stage * size + state, *(k * size + one.structure.rows for k, one in enumerate(jacobians))]
        columns = [other * size + state, *(k * size + one.structure.columns for k, one in enumerate(jacobians))]
        entries = np.concatenate([SLOPES[stage, 1 + other], *(-duration * one.entries for one in jacobians)])
        try:
            matrix = sparse.csc_array((entries, (np.concatenate(rows), np.concatenate(columns))))
            factors = splu(matrix, "MMD_AT_PLUS_A", 0.1, options={"SymmetricMode": True})
        except RuntimeError:
            raise Singular from None
        system.ledger.spent += 500 + 0.1 * factors.nnz + 2e-4 * factors.nnz**2 / size
        return factors

    def _advance(self, interval: int, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """The changes at an interval's stages, for each column of changes at its start."""
        n, size, factors = self.system.n, self.system.sparse_field.size, self.factors[interval]
        right = np.zeros((start.shape[1], STAGES, size)).transpose(1, 2, 0)  # in Fortran's order once it is flat
        right[:, :n] = forcing - SLOPES[:, 0, None, None] * start
        self.system.ledger.spent += 40 + start.shape[1] * (0.001 * factors.nnz + 0.1 * size)
        return factors.solve(right.reshape(STAGES * size, -1)).reshape(right.shape)[:, :n]

    def _sweep(self, first: np.ndarray, defects: np.ndarray) -> np.ndarray:
        """All stages, from the changes in the first state, the log period and the parameter."""
        stages, start = [], first[:-2, None]
        for interval, forcing in enumerate(self.forcing @ first[-2:] - defects):
            stages.append(self._advance(interval, start, forcing[..., None]))
            start = stages[-1][-1]
        return np.array(stages)[..., 0]

    def solve(self, defects: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The change that removes the defects, and with which the conditions take these values."""
        n = self.system.n
        free = self._sweep(np.zeros(n + 2), defects)
        right = [-free[-1, -1], targets - self.conditions[:, :-2] @ free.ravel(), np.zeros(len(self.system.laws))]
        first = linalg.lu_solve(self.condensed, np.concatenate(right), check_finite=False)[: n + 2]
        return np.append(self._sweep(first, defects), first[-2:])


def solve(system: LargeSystem, guess: Orbit, normal: np.ndarray) -> Cycle | None:
    """The cycle in the plane through the guess, with the guess's phase. None if Newton's method fails."""
    scales = system.scales(guess.envelope)
    phase = SLOPES @ guess.nodes / np.diff(guess.mesh)[:, None, None] * guess.shares[..., None] / scales[:-1] ** 2
    conditions = np.array([np.append(phase, [0, 0]) / np.abs(phase).sum(), normal])
    lengths = np.append(np.broadcast_to(scales[:-1], guess.stages.shape), [1.0, scales[-1]])
    linear: list[_Linearised] = []  # the last is kept for as long as the corrections shrink fast
    is_slow, jacobians = True, 0

    def correction(vector: np.ndarray, last: float) -> Correction[None]:
        nonlocal is_slow, jacobians
        orbit = guess.with_vector(vector)
        if is_slow:
            if jacobians == MOST_JACOBIANS:
                raise Singular
            linear[:], jacobians = [_Linearised(system, orbit, conditions)], jacobians + 1
        step = linear[0].solve(SLOPES @ orbit.nodes - _rates(system, orbit)[0], np.zeros(2))
        size = np.abs(step / lengths).max()
        is_slow = size > SLOW * last
        return Correction(step, size, None, size < NOISE_FLOOR and not is_slow)

    if (found := host_newton.solve(correction, guess.vector, RULE)) is None:
        return None
    orbit = guess.with_vector(found.u)
    try:
        return _examined(_Linearised(system, orbit, conditions), orbit, jacobians + found.iterations // 3)
    except Singular:
        return None


def _examined(linear: _Linearised, orbit: Orbit, iterations: int) -> Cycle:
    """The multipliers are those across the orbit and within the conservation laws."""
    system, monodromy = linear.system, linear.monodromy
    flow = linear.forcing[-1, -1, :, 0] / np.linalg.norm(linear.forcing[-1, -1, :, 0])
    across = np.linalg.qr(np.vstack([system.laws, flow]).T, mode="complete")[0][:, len(system.laws) + 1 :]
    multipliers = np.linalg.eigvals(across.T @ monodromy @ across).astype(complex)
    system.ledger.spent += 0.3 * system.n**2 + 1e-3 * system.n**3
    tangent = orbit.with_vector(linear.solve(0 * orbit.stages, np.array([0.0, 1.0])))
    error = float(np.linalg.norm(monodromy @ flow - flow))
    return Cycle(orbit, tangent, multipliers[np.argsort(-np.abs(multipliers), kind="stable")], error, iterations)


def between(system: LargeSystem, first: Orbit, last: Orbit, share: float) -> Cycle | None:
    """The cycle at a share of the chord from one to the next."""
    first = first.on(last.mesh)
    chord = last.vector - first.vector
    weights = weights_of(system, last, last.with_vector(chord))
    return solve(system, first.with_vector(first.vector + share * chord), chord * weights**2)


def at_value(system: LargeSystem, first: Orbit, last: Orbit, value: float) -> Cycle | None:
    """The cycle between two at one value of the parameter. Beside a fold or a Hopf point they are first moved in."""
    for _ in range(MOST_ITERATIONS):
        first = first.on(last.mesh)
        chord = last.vector - first.vector
        guess = first.vector + chord * (value - first.parameter) / chord[-1]
        normal = np.append(np.zeros(len(chord) - 1), np.sign(chord[-1]))
        found, weights = (
            solve(system, last.with_vector(guess), normal),
            weights_of(system, last, last.with_vector(chord)),
        )
        if found and np.linalg.norm((found.orbit.vector - guess) * weights) < np.linalg.norm(chord * weights) / 2:
            return found._replace(orbit=found.orbit._replace(parameter=value))
        halfway = between(system, first, last, 0.5)
        if halfway is None:
            return None
        if (halfway.orbit.parameter - value) * (first.parameter - value) > 0:
            first = halfway.orbit
        else:
            last = halfway.orbit
    return None
