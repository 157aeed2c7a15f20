"""Every place at which an equilibrium in the box is born, leaves or changes stability, and all equilibria in between.

Between two neighbouring such values of the parameter, each equilibrium is regular and stays inside the domain. So it
goes on as one arc with one count of unstable eigenvalues, and a single slice shows all the arcs that there are.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifurc.proofs.calculus import Matrix, determinant, invariants, slope
from bifurc.proofs.enclosures import Formulas
from bifurc.proofs.expressions import ONE, ZERO, Expression, NoEnclosure, continuity, factors_of, lifted
from bifurc.proofs.loci import Locus, beside
from bifurc.proofs.problem import Problem
from bifurc.proofs.zeros import Zeros
from bifurc.runtime import budget

TURN, CROSSING = "turn", "crossing"  # the other tests are named by their bifurcations
NO_EVENT = "no event"  # where a branch leaves the domain, or a test vanishes and keeps its sign
MOST_LANDMARKS = 400
SLICES = (0.21, 0.83)  # as shares of each interval. One would prove its count; the other checks the drawn curves


class Landmark(NamedTuple):
    box: np.ndarray  # of shape (2, unknowns), and as small as rounding allows
    tests: frozenset[str]  # that vanish in it


class Skeleton(NamedTuple):
    landmarks: list[Landmark]
    equilibria: np.ndarray  # rows of unknowns, on the slices
    undecided: np.ndarray  # boxes, outside which all this is complete


class _Test(NamedTuple):
    name: str
    expression: Expression
    condition: Expression = ONE  # a zero means nothing where this is negative


def skeleton_of(problem: Problem) -> Skeleton:
    loci, marks, undecided = [], [], []
    for locus, tests in _loci(problem):
        loci.append(locus)
        for names, (simple, open_boxes) in _critical(problem, locus, tests):
            marks += [Landmark(box, names) for box in simple.swapaxes(0, 1)]
            undecided.append(open_boxes)
    if len(marks) > budget.raised(MOST_LANDMARKS):
        raise NoEnclosure("so many bifurcations at this `effort`")
    marks = _merged(marks)
    equilibria, open_boxes = _on_slices(problem, loci, _between(problem, marks))
    marks = [mark for mark in marks if mark.tests != {NO_EVENT}]
    return Skeleton(marks, equilibria, np.concatenate([*undecided, open_boxes], axis=1))


def equilibria_of(problem: Problem) -> Skeleton:
    """At the model's own parameters."""
    return Skeleton([], *_on_slices(problem, [locus for locus, _ in _loci(problem)], np.zeros(1)))


def _loci(problem: Problem) -> Iterator[tuple[Locus, Iterator[_Test]]]:
    """One for each choice of a factor from each rate, or more where the choices make further factors show."""
    choices = [[own for own, power in factors_of(rate).items() if power > 0] for rate in problem.residuals]
    for chosen in itertools.product(*choices):
        problem.pay_for(problem.residuals)
        loci, is_regular = [problem.everywhere], True
        for state in sorted(range(problem.n), key=lambda state: chosen[state].depth):  # faces first
            rate, factor = problem.residuals[state], chosen[state]
            factors = factors_of(rate)
            power, others = factors[factor], beside(factor, factors)
            # Where a rate's factor holds no other state, its eigenvalue is its own, and may be zero or infinite.
            is_regular &= power == 1 or factor.variables <= {state, problem.n}
            loci = [own._replace(others=own.others + others) for locus in loci for own in locus.where_zero(factor)]
        for locus in loci:
            yield locus, _tests(problem, locus, chosen, is_regular and locus.is_simple)


def _tests(problem: Problem, locus: Locus, chosen: tuple[Expression, ...], is_regular: bool) -> Iterator[_Test]:
    """The determinant of the Jacobian vanishes only where a turn or a crossing does."""
    slopes = [[slope(equation, state) for state in locus.free] for equation in locus.equations]
    yield _Test(TURN, determinant(slopes) if is_regular else ZERO)
    yield from (_Test(CROSSING, locus.on_it(other)) for other in locus.others)
    for side in map(locus.on_it, problem.sides):
        if factors_of(side).keys().isdisjoint([ZERO, *locus.equations]):  # or else the locus lies on that side
            yield _Test(NO_EVENT, side)

    dynamics, matrix = problem.dynamics, _jacobian(problem, locus, chosen)
    for name, (test, condition) in dynamics.thresholds(invariants(matrix)).items():
        # A test that is zero throughout, as on a branch of centres, marks no change.
        if test is not ZERO and (name != dynamics.oscillation or _has_a_loop(matrix)):
            yield _Test(name, test, lifted(condition))


def _jacobian(problem: Problem, locus: Locus, chosen: tuple[Expression, ...]) -> Matrix:
    """Of the model's own function, without the terms that vanish with the chosen factors."""
    rows = []
    for state, (rate, factor) in enumerate(zip(problem.residuals, chosen)):
        rest, slopes = ZERO if factor is ZERO else rate / factor, [slope(factor, k) for k in range(problem.n)]
        rows.append([ZERO if own is ZERO else locus.on_it(rest * own) for own in slopes])
        rows[-1][state] += int(problem.dynamics.shift)
    return rows


def _has_a_loop(matrix: Matrix) -> bool:
    """Without one, the matrix is triangular in some order of the states, and its eigenvalues are real."""
    links = np.array([[entry is not ZERO for entry in row] for row in matrix]) & ~np.eye(len(matrix), dtype=bool)
    return bool(np.linalg.matrix_power(links, len(matrix)).any())


def _critical(problem: Problem, locus: Locus, tests: Iterator[_Test]) -> Iterator[tuple[frozenset[str], Zeros]]:
    """The zeros of each test on a locus, after the places where anything there may jump, which stay undecided."""
    if not Formulas(locus.equations).may_vanish(problem.box):
        return
    names: dict[tuple[Expression, Expression], set[str]] = {}
    watched = [*locus.solved.values(), *locus.equations]
    watched += [slope(own, k) for own in locus.equations for k in locus.free]
    for name, expression, condition in tests:
        problem.pay_for([expression])
        watched.append(expression)
        for factor, power in factors_of(expression).items():
            if power > 0:
                only_touches = power % 2 == 0 and name != CROSSING
                names.setdefault((factor, condition), set()).add(NO_EVENT if only_touches else name)
    yield frozenset(), problem.zeros(locus._replace(equations=(*locus.equations, continuity(watched))))
    for (factor, condition), own in names.items():
        if Formulas([factor]).may_vanish(problem.box):
            for inner in locus.where_zero(factor):
                is_singular = TURN in own and not inner.is_simple  # as where x^2 = p^2
                yield frozenset(own | {CROSSING} if is_singular else own), problem.zeros(inner, None, condition)


def _merged(marks: list[Landmark]) -> list[Landmark]:
    """Those that overlap are taken for one."""
    boxes, clusters = np.array([mark.box for mark in marks]), np.arange(len(marks))
    for k, (low, high) in enumerate(boxes):
        overlaps = ((low <= boxes[:, 1]) & (high >= boxes[:, 0])).all(axis=1)
        if overlaps.sum() > 1:
            clusters[np.isin(clusters, clusters[overlaps])] = clusters[k]
    return [
        Landmark(
            np.array([boxes[rows, 0].min(axis=0), boxes[rows, 1].max(axis=0)]),
            frozenset().union(*(marks[row].tests for row in rows)),
        )
        for rows in (np.flatnonzero(clusters == cluster) for cluster in np.unique(clusters))
    ]


def _between(problem: Problem, marks: list[Landmark]) -> np.ndarray:
    """Values of the parameter in each interval that holds no landmark."""
    low, high = problem.box[:, 0, -1]
    spans = np.array(sorted([(low, low), (high, high), *(tuple(mark.box[:, -1].clip(low, high)) for mark in marks)]))
    first, last = np.maximum.accumulate(spans[:-1, 1]), spans[1:, 0]
    return np.ravel((first + np.outer(SLICES, last - first))[:, first < last])


def _on_slices(problem: Problem, loci: list[Locus], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = [Zeros(problem.box[:, :0], problem.box[:, :0]), *(problem.zeros(locus, values) for locus in loci)]
    simple, undecided = (np.concatenate(part, axis=1) for part in zip(*found))
    marks = _merged([Landmark(box, frozenset()) for box in simple.swapaxes(0, 1)])
    return np.array([mark.box.mean(axis=0) for mark in marks]).reshape(-1, problem.n + 1), undecided
