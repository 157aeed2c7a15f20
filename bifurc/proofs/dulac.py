"""Bendixson and Dulac's criterion: a planar flow has no cycle where it shrinks, or swells, every weighted area."""

import itertools

import numpy as np

from bifurc.proofs.calculus import slope
from bifurc.proofs.enclosures import Formulas
from bifurc.proofs.expressions import ZERO, Expression, continuity, factors_of, product, variable
from bifurc.proofs.problem import Problem

GRID = 5  # points along each axis, at which a sign is tried before it is proved


def has_no_cycles(problem: Problem) -> bool:
    """For a flow of two states. Areas are weighted by one, or by the reciprocals of populations."""
    x = [variable(state) for state in range(2)]
    positive = [own for own, low in zip(x, problem.box[0, 0]) if low >= 0]
    choices = [
        [own * slope(rate / own, state)] * (own in positive and own in factors_of(rate)) + [slope(rate, state)]
        for state, (own, rate) in enumerate(zip(x, problem.residuals))
    ]
    for terms in itertools.product(*choices):
        signs = {_sign(problem, term, positive) for term in terms if term is not ZERO}
        if signs in ({1}, {-1}) or _sign(problem, terms[0] + terms[1], positive):
            return _is_never_zero(problem, continuity([*problem.residuals, *terms]))
    return False


def _sign(problem: Problem, expression: Expression, positive: list[Expression]) -> int:
    """Throughout the inside of the box, or zero if there is none."""
    factors = factors_of(expression)
    expression = product([(expression, 1), *((own, -factors.get(own, 0)) for own in positive)])
    points = np.array(list(itertools.product(*np.linspace(problem.box[0, 0], problem.box[1, 0], GRID).T)))
    low, high = Formulas([expression]).over(np.array([points, points]))[0]
    sign = int((low > 0).all()) - int((high < 0).all())
    return sign if sign and _is_never_zero(problem, expression) else 0


def _is_never_zero(problem: Problem, expression: Expression) -> bool:
    return not problem.zeros(problem.everywhere._replace(equations=(expression,))).undecided.size
