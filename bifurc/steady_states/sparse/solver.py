"""The `Solver` of a large flow: the same questions, answered on the host with sparse factors."""

from collections.abc import Sequence

import numpy as np

from bifurc.numerics.newton import Root
from bifurc.numerics.threads import quiet_and_serial
from bifurc.numerics.tolerances import NOISE_FLOOR
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Flags, Solver, Stability
from bifurc.steady_states.sparse import newton, rows
from bifurc.steady_states.sparse.newton import Solved
from bifurc.steady_states.sparse.rows import Row
from bifurc.steady_states.sparse.system import LargeSystem


class SparseSolver(Solver):
    """It forms no dense Jacobian unless `evaluate` is called, and its roots hold none."""

    slope_noise = NOISE_FLOOR

    def __init__(self, large: LargeSystem) -> None:
        super().__init__(Equilibrium(large.system.dynamics), large.system.setting)
        self.large = large

    @quiet_and_serial()
    def search(
        self, u: np.ndarray, border: np.ndarray | None = None, nearest: Flags = False, deflate: Flags = False
    ) -> Root:
        """Only from close guesses. Where it fails, the root is NaN."""
        large, found = self.large, np.full((2, *u.shape), np.nan)
        for k, guess in enumerate(large.unknowns(u)):
            if solved := self._solved(guess, None if border is None else border[k] * large.units):
                found[:, k] = large.position(np.array(solved[:2]))
        nothing = np.empty((len(u), 0))
        return Root(found[0], np.isfinite(found[0]).all(axis=1), found[1], nothing, nothing)

    def _solved(self, guess: np.ndarray, normal: np.ndarray | None) -> Solved | None:
        large = self.large
        if not np.isfinite(guess).all():
            return None
        if normal is not None:
            return rows.solved_beside(large, guess, normal, large.laws) or newton.sliding(large, guess, normal)
        u = newton.settle(large, guess)
        return newton.sliding(large, guess, large.onwards) if u is None else Solved(u, large.onwards, 0, False)

    @quiet_and_serial()
    def stability(self, u: np.ndarray) -> Stability:
        large = self.large
        return stability_of([rows.examined(large, one, large.onwards) for one in large.unknowns(u)])


def stability_of(examined: Sequence[Row | None]) -> Stability:
    """Each row has as many eigenvalues as it needs. One that could not be examined has none, and is not stable."""
    shape = len(examined), max((len(row.spectrum.values) for row in examined if row), default=1)
    found = Stability(np.full(shape, complex(np.nan, np.nan)), -np.ones(shape), np.zeros(len(examined), bool))
    for k, row in enumerate(examined):
        if row:
            known = slice(len(row.spectrum.values))
            found.eigenvalues[k, known], found.signs[k, known] = row.spectrum.values, row.spectrum.signs
            found.stable[k] = row.stable
    return found
