"""Bounds on the values of expressions over many boxes."""

import functools
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bifurc.proofs import intervals
from bifurc.proofs.expressions import Expression, NoEnclosure, Rational, nodes_of
from bifurc.proofs.intervals import ELEMENTARY, WHOLE_LINE, holds_zero, outwards

MOST_ENTRIES = 2_000_000  # of boxes times nodes at once, which bounds the memory
WORK_OF_A_STEP, WORK_OF_AN_ENTRY = 9.0, 0.015
_ZERO_TO_ONE = np.array([[0.0], [1.0]])
_SMALLEST, _LARGEST = Fraction(1e-290), Fraction(1e290)

Flags = np.ndarray | bool  # for each box, or for all


class Enclosure(NamedTuple):
    bounds: np.ndarray  # the lower and the upper ones
    broken: Flags = False  # whether the expression may be undefined or discontinuous somewhere in the box


class Formulas:
    """Expressions that are enclosed together."""

    def __init__(self, expressions: Sequence[Expression]) -> None:
        self.expressions, self._nodes = expressions, nodes_of(expressions)
        self._steps = sum(len(node.operands) for node in self._nodes)

    def work(self, count: int) -> float:
        """For so many boxes."""
        return self._steps * (WORK_OF_A_STEP + WORK_OF_AN_ENTRY * count)

    def may_vanish(self, box: np.ndarray) -> bool:
        """All together, in one box."""
        return bool(holds_zero(self.over(box)[0]).all())

    def over(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the shape (2, boxes, variables): bounds of shape (2, boxes, expressions), and which are `broken`."""
        count, portion = boxes.shape[1], max(1, MOST_ENTRIES // (len(self._nodes) + 1))
        bounds, broken = np.empty((2, count, len(self.expressions))), np.empty((count, len(self.expressions)), bool)
        for part in (slice(first, first + portion) for first in range(0, count, portion)):
            done: dict[Expression, Enclosure] = {}
            with np.errstate(all="ignore"):
                for node in self._nodes:
                    done[node] = _enclosure(node, [done[operand] for operand in node.operands], boxes[:, part])
            for column, expression in enumerate(self.expressions):
                bounds[:, part, column], broken[part, column] = done[expression]
        return bounds, broken


@functools.lru_cache(4096)
def _rounded(number: Rational) -> tuple[float, np.ndarray]:
    """The nearest double, and bounds."""
    if number and not _SMALLEST < max(number, -number) < _LARGEST:
        raise NoEnclosure("numbers so near the limits of a double")
    bounds = np.full((2, 1), float(number))
    return float(number), bounds if float(number) == number else outwards(bounds)


def _any(flags: np.ndarray) -> Flags:
    return flags if flags.any() else False


def _enclosure(node: Expression, operands: list[Enclosure], boxes: np.ndarray) -> Enclosure:
    match node.operation:
        case "constant":
            return Enclosure(_rounded(node.numbers[0])[1])
        case "variable":
            index = int(node.numbers[0])
            return Enclosure(_ZERO_TO_ONE if index < 0 else np.ascontiguousarray(boxes[:, :, index]))
        case "undefined":
            return Enclosure(WHOLE_LINE, True)
        case "mean":
            return operands[0]
        case "choice":
            return _choice(*operands)
        case "quotient":
            return _quotient(*operands[:3])
    bounds, broken = _plain(node, [operand.bounds for operand in operands])
    for operand in operands:
        broken = broken | operand.broken
    return Enclosure(np.where(broken, _ZERO_TO_ONE, 1.0) if node.operation == "continuity" else bounds, broken)


def _plain(node: Expression, operands: list[np.ndarray]) -> Enclosure:
    """Of an operation that is continuous only where all its operands are."""
    match node.operation:
        case "continuity":
            return Enclosure(np.ones((2, 1)))
        case "sum":
            offset, *weights = map(_rounded, node.numbers)
            terms = [intervals.scaled(term, weight) for term, (weight, _) in zip(operands, weights)]
            return Enclosure(functools.reduce(lambda a, b: outwards(a + b), terms + [offset[1]] * bool(offset[0])))
        case "product":
            bounds, flags = zip(*map(_raised, operands, node.numbers))
            return Enclosure(functools.reduce(intervals.times, bounds), functools.reduce(lambda a, b: a | b, flags))
        case "power":
            return _power(*operands)
    (argument,), (enclosure, domain) = operands, ELEMENTARY[node.operation]
    if domain is None:
        return Enclosure(enclosure(argument))
    leaves = (argument[0] <= domain[0]) | (argument[1] >= domain[1])
    return Enclosure(enclosure(argument.clip(*domain)), _any(leaves))


def _raised(base: np.ndarray, exponent: Rational) -> Enclosure:
    if exponent.denominator != 1:
        return _power(base, _rounded(exponent)[1])
    return Enclosure(intervals.whole_power(base, int(exponent)), exponent < 0 and _any(holds_zero(base)))


def _power(base: np.ndarray, exponent: np.ndarray) -> Enclosure:
    return Enclosure(intervals.power(base, exponent), _any((base[0] < 0) | (base[0] == 0) & (exponent[0] <= 0)))


def _choice(switch: Enclosure, above: Enclosure, below: Enclosure) -> Enclosure:
    is_above, is_below = switch.bounds[0] > 0, switch.bounds[1] < 0
    either = np.array([np.minimum(above.bounds, below.bounds)[0], np.maximum(above.bounds, below.bounds)[1]])
    bounds = np.where(is_above, above.bounds, np.where(is_below, below.bounds, either))
    broken = np.where(is_above, above.broken, np.where(is_below, below.broken, True))
    return Enclosure(bounds, _any(broken | switch.broken))


def _quotient(direct: Enclosure, limit: Enclosure, path: Enclosure) -> Enclosure:
    no_limit = limit.broken | path.broken
    one, other = direct.bounds, np.where(no_limit, WHOLE_LINE, limit.bounds)
    one = np.where(direct.broken & ~np.asarray(no_limit), WHOLE_LINE, one)
    return Enclosure(np.array([np.maximum(one, other)[0], np.minimum(one, other)[1]]), direct.broken & no_limit)
