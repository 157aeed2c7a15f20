"""The curve of any N equations in N + 1 unknowns, with dense algebra on the host."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bifurc.continuation import curve
from bifurc.continuation.hosted import HostWalk, Trial
from bifurc.continuation.tracer import control
from bifurc.continuation.walk import EVENT_STEP, SINGULAR_EVENT_STEP, EventRules, Status
from bifurc.model.layout import Layout
from bifurc.numerics import host_newton
from bifurc.numerics.arrays import generic_vector
from bifurc.numerics.host_newton import Correction, Rule
from bifurc.numerics.tolerances import CLEAR, NEARBY, NEGLIGIBLE, NOISE_FLOOR, SAME_POINT, SOLVED, TINY, TOUCHING
from bifurc.runtime import progress, supervision

STEPS = control(longest=0.03, turn=0.08, tolerance=SOLVED, budget=20_000)
FIRST_STRIDE = 0.003
MOST_ITERATIONS, MOST_FROM_A_GUESS = 8, 60
MEMORY = 0.05  # of an unknown's greatest size so far, below which its local scale does not fall
FAR = 1e12  # times its first scale, where an unknown has run to infinity
INFINITE, INTERRUPTED = "ran to infinity", "interrupted"
CROSSING, TURN, HOME, FIRST_EVENT = range(4)  # among the tests. The gaps to the bounds follow the user's events

Evaluation = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]  # residual, Jacobian, event functions


class Request(NamedTuple):
    evaluate: Evaluation
    unknowns: Layout
    parameter: int  # the unknown in which folds are sought
    low: np.ndarray  # infinite for an unknown with no window
    high: np.ndarray
    events: tuple[str, ...]


class Row(NamedTuple):
    u: np.ndarray
    event: str = ""


class Traced(NamedTuple):
    rows: list[Row]
    ends: tuple[str, str]


class _Linearised(NamedTuple):
    tangent: np.ndarray  # of unit length in local scales
    crossing: float
    events: np.ndarray
    row_sizes: np.ndarray


class _Problem:
    """A `hosted.HostProblem`, which keeps with each trial the sizes of its Jacobian's rows."""

    def __init__(self, request: Request, guess: np.ndarray) -> None:
        self.request, self._width = request, request.high - request.low
        self._bounded = np.isfinite(self._width)
        count, gaps = FIRST_EVENT + len(request.events), 2 * int(self._bounded.sum())
        widths = np.where(np.arange(count + gaps) <= TURN, SINGULAR_EVENT_STEP, EVENT_STEP)
        self.rules = EventRules(widths, np.arange(count + gaps) >= count)
        self._greatest = self._sizes(guess)
        self._row_sizes = np.zeros(len(guess) - 1)  # the greatest so far, since at a crossing a row may vanish
        self._home = guess, np.zeros(len(guess))
        self.weights = self._weights(guess)
        self.here: Trial[np.ndarray]

    def _sizes(self, u: np.ndarray) -> np.ndarray:
        """For each entry, the largest in its array."""
        return np.concatenate(
            [np.full(u[own].shape, np.abs(u[own]).max()) for own in self.request.unknowns.slices.values()]
        )

    def _weights(self, u: np.ndarray) -> np.ndarray:
        """An array counts as much as one number. An unknown that has only been zero is taken to be of size one."""
        counts = np.concatenate([np.full(u[own].shape, u[own].size) for own in self.request.unknowns.slices.values()])
        scale = np.where(self._greatest > 0, self._sizes(u) + MEMORY * self._greatest, 1.0)
        return 1 / (np.where(self._bounded, self._width, scale) * np.sqrt(counts))

    def start(self, guess: np.ndarray) -> bool:
        """At the guess's value of the parameter if there is a solution, and otherwise at a nearby one."""
        held = np.eye(len(guess))[self.request.parameter] * self.weights
        for border in (held, None):
            if found := self._corrected(guess, border, MOST_FROM_A_GUESS):
                break
        else:
            return False
        # An unknown that starts at or near zero is as large as it soon becomes.
        speeds = self._sizes(found.tangent) / (np.abs(found.tangent * self.weights)[self._bounded].max() + NEARBY)
        self._greatest = np.maximum(self._sizes(found.u), speeds)
        self.weights = self._weights(found.u)
        tangent = found.tangent * (np.sign(found.tangent[self.request.parameter]) or 1.0)
        self._home = found.u, tangent * self.weights**2 / np.linalg.norm(tangent * self.weights)
        self.first_weights = self.weights
        return True

    def set_out(self, sense: float) -> bool:
        self.weights, self._row_sizes = self.first_weights, 0 * self._row_sizes
        found = self._corrected(self._home[0], sense * self._home[1], MOST_ITERATIONS)
        if found:
            self._row_sizes = found.found
            self.here = found._replace(tests=np.where(np.arange(len(found.tests)) == HOME, 0.0, found.tests))
        return found is not None

    def is_home(self, u: np.ndarray) -> bool:
        return bool(np.linalg.norm((u - self._home[0]) * self.first_weights) < SAME_POINT)

    def trial(self, step: float) -> Trial[np.ndarray] | None:
        here = self.here
        return self._corrected(here.u + step * here.tangent, here.tangent * self.weights**2, MOST_ITERATIONS)

    def move_to(self, trial: Trial[np.ndarray], may_adapt: bool) -> None:
        if may_adapt:
            self._greatest = np.maximum(self._greatest, self._sizes(trial.u))
            self.weights, self._row_sizes = self._weights(trial.u), trial.found
        self.here = trial._replace(tangent=trial.tangent / np.linalg.norm(trial.tangent * self.weights))

    def _corrected(self, u: np.ndarray, border: np.ndarray | None, most: int) -> Trial[np.ndarray] | None:
        """By Newton's method, normal to `border`, or with none to the curve itself. No move exceeds a local scale."""

        def correction(u: np.ndarray, last: float) -> Correction[_Linearised]:
            if most == MOST_FROM_A_GUESS and np.isfinite(last):
                self.weights = self._weights(u)
            residual, jacobian, events = self.request.evaluate(u)
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                raise np.linalg.LinAlgError
            scaled = jacobian / self.weights
            sizes = np.maximum(np.abs(scaled).max(axis=1), self._row_sizes) + TINY
            across = np.linalg.svd(scaled / sizes[:, None])[2][-1] if border is None else border / self.weights
            factors, swaps, singular = lapack.dgetrf(np.vstack([scaled / sizes[:, None], across]))
            if singular:
                raise np.linalg.LinAlgError
            right = np.column_stack([np.append(-residual / sizes, 0), np.eye(len(u))[-1], generic_vector(len(u))])
            change, tangent, probe = lapack.dgetrs(factors, swaps, right)[0].T
            # The determinant's sign on about the least singular value, which spans fewer decades.
            sign = np.prod(np.sign(np.diag(factors))) * (-1) ** np.sum(swaps != np.arange(len(u)))
            found = _Linearised(tangent / np.linalg.norm(tangent), sign / np.linalg.norm(probe), events, sizes)
            size = float(np.linalg.norm(change))
            return Correction(change / self.weights, size, found, last <= size < NOISE_FLOOR)

        solution = host_newton.solve(correction, u, Rule(SOLVED, most, longest=1.0))
        if solution is None:
            return None
        u, (tangent, crossing, events, sizes), iterations = solution
        return Trial(u, tangent / self.weights, self._tests(u, crossing, tangent, events), iterations - 1, sizes)

    def _tests(self, u: np.ndarray, crossing: float, tangent: np.ndarray, events: np.ndarray) -> np.ndarray:
        request, (home, ahead) = self.request, self._home
        gaps = (np.array([u - request.low, request.high - u])[:, self._bounded] / self._width[self._bounded]).ravel()
        turn = tangent[request.parameter] * (abs(tangent[request.parameter]) > NEGLIGIBLE)
        return np.array([crossing, turn, (u - home) @ ahead, *np.nan_to_num(events), *gaps * (np.abs(gaps) > TOUCHING)])


def trace(request: Request, guess: np.ndarray) -> Traced | None:
    """Both ways from the solution near a guess, with the parameter rising there. None if there is no such solution."""
    problem = _Problem(request, guess)
    with np.errstate(all="ignore"):
        if not (problem.start(guess) and problem.set_out(1)) or (problem.here.tests[problem.rules.terminal] < 0).any():
            return None
        first = list(_rows_at(request, problem.here.u, problem.here.tests == 0)) or [Row(problem.here.u)]
        ahead, last_end = _walked(problem)
        if last_end == curve.CLOSED:
            return Traced([*first, *ahead, first[0]._replace(event="")], (last_end, last_end))
        behind, first_end = _walked(problem) if problem.set_out(-1) else ([], curve.FAILED)
    return Traced([*behind[::-1], *first, *ahead], (first_end, last_end))


def _rows_at(request: Request, u: np.ndarray, crossed: np.ndarray) -> Iterator[Row]:
    """One for each event there. A branch turns at a pitchfork too, which is no fold."""
    if crossed[CROSSING] or crossed[TURN]:
        yield Row(u, "branch_point" if crossed[CROSSING] else "fold")
    yield from (Row(u, name) for name in itertools.compress(request.events, crossed[FIRST_EVENT:]))


def _merge_singular_points(rows: list[Row], weights: np.ndarray) -> None:
    """Beside a branch point the tangent is noise, so the latest events there are all that one point."""
    near = len(rows)
    while near and np.linalg.norm((rows[near - 1].u - rows[-1].u) * weights) < CLEAR:
        near -= 1
    if crossings := [row for row in rows[near:] if row.event == "branch_point"]:
        rows[near:] = [row for row in rows[near:] if row is crossings[0] or row.event not in ("fold", "branch_point")]


def _walked(problem: _Problem) -> tuple[list[Row], str]:
    """The rows after the first, and why they end."""
    request, rows, walk = problem.request, [], HostWalk(problem, STEPS, FIRST_STRIDE)
    for step in walk:
        if step.event is None:
            rows.append(Row(step.trial.u))
        elif step.crossed[HOME] and problem.is_home(step.event):
            return rows, curve.CLOSED
        else:
            u = np.clip(step.event, request.low, request.high)
            at_an_edge = step.crossed[problem.rules.terminal].any() and (rows or not problem.is_home(u))
            rows += list(_rows_at(request, u, step.crossed)) or [Row(u)] * bool(at_an_edge)
            _merge_singular_points(rows, problem.weights)
        progress.report(f"{len(rows)} points")
        if np.abs(step.trial.u * problem.first_weights).max() > FAR:
            return rows, INFINITE
    if supervision.stopped():
        return rows, INTERRUPTED
    return rows, curve.WINDOW if walk.status == Status.EDGE else curve.REASONS.get(walk.status, curve.FAILED)
