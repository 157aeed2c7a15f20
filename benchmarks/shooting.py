"""Judge an event on a cycle by multiple shooting with SciPy, which shares no code with bifurc.

The cycles a little before and after the event are solved anew. Their multipliers, and whether the parameter turns
between them, say what happens there.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import eigsh, spsolve

Rates = Callable[[np.ndarray, complex], np.ndarray]  # of states along the last axis, which may be complex
SEGMENT = 0.5  # in time: the models' rates are near one, so no segment magnifies an error by much
STEPS = (1e-5, 1e-4, 1e-3, 1e-2)  # tried in turn, along the family on either side of the event
ON_THE_CIRCLE = 1e-6  # the logarithm of a critical multiplier's modulus
_TINY = 1e-30  # the complex step that gives derivatives


@dataclasses.dataclass
class Event:
    kind: str
    parameter: float
    period: float
    times: np.ndarray  # from 0 to the period
    states: np.ndarray
    criticality: str = ""
    visible: bool = False  # whether the cycles on one side are stable


class Shooting:
    """The unknowns are the starts of segments of equal duration, the period and the parameter."""

    def __init__(self, rates: Rates, n: int) -> None:
        self.rates, self.n = rates, n

    def unknowns(self, event: Event) -> np.ndarray:
        count = max(8, int(event.period / SEGMENT))
        times, kept = np.unique(event.times, return_index=True)
        starts = CubicSpline(times, event.states[kept])(np.arange(count) * event.period / count)
        return np.append(starts, [event.period, event.parameter])

    def _segments(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's end, and in rows its derivatives by the start's entries and by the parameter."""
        n, starts = self.n, u[:-2].reshape(-1, self.n)
        nudged = starts[:, None] + 1j * _TINY * np.eye(n + 1, n)
        parameter = u[-1] + 1j * _TINY * np.eye(n + 1)[:, -1:]
        run = solve_ivp(
            lambda _, y: self.rates(y.reshape(nudged.shape), parameter).ravel(),
            (0, u[-2] / len(starts)),
            nudged.ravel(),
            "DOP853",
            rtol=1e-12,
            atol=1e-12,
            max_step=SEGMENT / 4,  # the error control does not see the derivatives
        )
        ends = run.y[:, -1].reshape(nudged.shape)
        return ends[:, 0].real, ends.imag / _TINY

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, sparse.spmatrix]:
        """The gaps between the segments, and a phase condition that keeps a change across the flow."""
        starts, (ends, slopes) = u[:-2].reshape(-1, self.n), self._segments(u)
        advance = sparse.eye(starts.size, k=self.n) + sparse.eye(starts.size, k=self.n - starts.size)
        by_starts = sparse.block_diag(list(slopes[:, :-1].transpose(0, 2, 1))) - advance
        by_others = np.column_stack([self.rates(ends, u[-1]).ravel() / len(starts), slopes[:, -1].ravel()])
        jacobian = sparse.bmat([[by_starts, by_others], [self.rates(starts, u[-1]).reshape(1, -1), None]])
        return np.append(ends - np.roll(starts, -1, axis=0), 0.0), jacobian

    def solved(self, u: np.ndarray, across: np.ndarray) -> np.ndarray | None:
        for _ in range(12):
            gaps, jacobian = self.equations(u)
            step = spsolve(sparse.vstack([jacobian, across[None]], format="csc"), np.append(gaps, 0.0))
            if not np.abs(step).max() < 1:
                return None
            u = u - step
            if np.abs(step).max() < 1e-8:
                return u
        return None

    def _across_the_flow(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's map between the planes across the flow, and those planes' axes."""
        velocities = self.rates(u[:-2].reshape(-1, self.n), u[-1])
        axes = np.linalg.qr(velocities[:, :, None], "complete")[0][:, :, 1:]
        maps = self._segments(u)[1][:, :-1].transpose(0, 2, 1)
        return np.roll(axes, -1, axis=0).transpose(0, 2, 1) @ maps @ axes, axes

    def multipliers(self, u: np.ndarray) -> np.ndarray:
        """The nontrivial ones. The product is held as B⁻¹A, since written out it would lose the small ones."""
        size = self.n - 1
        a, b = np.eye(size), np.eye(size)
        for factor in self._across_the_flow(u)[0]:
            left = linalg.qr(np.vstack([b, factor]))[0][:, size:].T
            a, b = left[:, :size] @ a, -left[:, size:]
        return linalg.eigvals(a, b)

    def flip_mode(self, u: np.ndarray) -> np.ndarray:
        """The change of the starts that comes back reversed."""
        factors, axes = self._across_the_flow(u)
        total, size = len(factors) * (self.n - 1), self.n - 1
        matrix = sparse.block_diag(list(factors)) - sparse.eye(total, k=size) + sparse.eye(total, k=size - total)
        return (axes @ _least_singular(matrix)[0][0].reshape(-1, size, 1)).ravel()


def _unit(direction: np.ndarray) -> np.ndarray:
    return direction / np.abs(direction).max()


def _least_singular(matrix: sparse.spmatrix) -> tuple[np.ndarray, np.ndarray]:
    """The three directions that the matrix shrinks most, in rows, and by how much."""
    gram = (matrix.T @ matrix).tocsc()
    directions = eigsh(gram, 3, sigma=-1e-10, v0=np.ones(gram.shape[0]))[1].T
    sizes = np.linalg.norm(directions @ matrix.T, axis=1)
    return directions[np.argsort(sizes)], np.sort(sizes)


class Cycle(NamedTuple):
    u: np.ndarray
    multipliers: np.ndarray  # the largest first

    @property
    def unstable(self) -> int:
        return int(np.sum(np.abs(self.multipliers) > 1))


def _cycle(shooting: Shooting, guess: np.ndarray, across: np.ndarray) -> Cycle | None:
    u = shooting.solved(guess, across)
    return None if u is None else Cycle(u, np.array(sorted(shooting.multipliers(u), key=abs, reverse=True)))


def _crossing(shooting: Shooting, before: Cycle, after: Cycle, across: np.ndarray) -> tuple[Cycle, complex] | None:
    """The cycle between two at which a multiplier is on the unit circle, and that multiplier."""
    critical = min(before.unstable, after.unstable)
    for _ in range(40):
        first, last = (np.log(abs(end.multipliers[critical])) for end in (before, after))
        if not np.isfinite(first - last) or first == last:  # rounding has swamped the multiplier
            return None
        share = np.clip(first / (first - last), 0.1, 0.9)
        middle = _cycle(shooting, before.u + share * (after.u - before.u), across)
        if middle is None:
            return None
        size = np.log(abs(middle.multipliers[critical]))
        # Beside huge multipliers, or at a collision, rounding keeps it further from the circle.
        cornered = np.abs(after.u - before.u).max() < 1e-9 and abs(size) < np.sqrt(ON_THE_CIRCLE)
        if abs(size) < ON_THE_CIRCLE or cornered:
            return middle, middle.multipliers[critical]
        before, after = (middle, after) if size * first > 0 else (before, middle)
    return None


def _doubled_side(shooting: Shooting, u: np.ndarray) -> str:
    """From the critical multiplier of a doubled cycle on which it has clearly left one, but is still near."""
    mode = shooting.flip_mode(u)
    twice, across = np.concatenate([u[:-2], u[:-2], [2 * u[-2], u[-1]]]), _unit(np.concatenate([mode, -mode, [0, 0]]))
    # The doubled cycle starts with the squares of the multipliers. The next nearest to one must not pass for critical.
    others = np.sort(np.abs(shooting.multipliers(u) ** 2 - 1))[1:]
    near = min(0.3, others.min(initial=np.inf) / 2)
    for size in (1e-3, 1e-2, 2e-4, 4e-5, 1e-5, 2e-6):
        if doubled := _cycle(shooting, twice + size * across, across):
            critical = min(doubled.multipliers, key=lambda value: abs(value - 1))
            if 100 * ON_THE_CIRCLE < abs(critical - 1) < near and not critical.imag:
                return "supercritical" if critical.real < 1 else "subcritical"
    return ""


def verdict(rates: Rates, event: Event) -> Event | None:
    """The event that shooting finds at this cycle, or None if there is none."""
    shooting = Shooting(rates, event.states.shape[1])
    u = shooting.unknowns(event)
    gaps, jacobian = shooting.equations(u)
    (tangent, _, _), sizes = _least_singular(jacobian)
    if event.kind == "cycle_branch_point":
        # Two families cross only where the equations lose rank, even with the parameter among the unknowns.
        if np.abs(gaps).max() < 1e-4 and sizes[1] < 1e-3 * sizes[2]:
            return dataclasses.replace(event, visible=bool(np.abs(shooting.multipliers(u)).max() < 1.01))
        return None
    along = _unit(tangent)
    for step in STEPS:
        before, after = (_cycle(shooting, u + side * step * along, along) for side in (-1, 1))
        if before is None or after is None or before.unstable == after.unstable:
            continue
        if found := _crossing(shooting, before, after, along):
            (middle, _), multiplier = found
            if multiplier.imag:
                kind = "neimark_sacker"
            elif multiplier.real < 0:
                kind = "period_doubling"
            else:
                turns = (before.u[-1] - middle[-1]) * (after.u[-1] - middle[-1]) > 0
                kind = "cycle_fold" if turns else "cycle_branch_point"
            side = _doubled_side(shooting, middle) if kind == "period_doubling" else ""
            visible = min(before.unstable, after.unstable) == 0
            return Event(kind, middle[-1], middle[-2], event.times, event.states, side, visible)
    return None
