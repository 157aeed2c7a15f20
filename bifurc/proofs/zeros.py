"""All zeros of some equations in some boxes, by bisection and Krawczyk's test.

Boxes have the shape (2, boxes, variables), with their lower corners first.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bifurc.proofs.calculus import slope
from bifurc.proofs.enclosures import Formulas
from bifurc.proofs.expressions import Expression, nodes_of, scale_and_shape
from bifurc.proofs.intervals import EPSILON, UNDERFLOW, holds_zero
from bifurc.runtime import budget, supervision

FEWEST_BOXES = 128  # in a round, since fewer cost hardly less
MOST_BOXES = 8192  # that survive a round. More mean a zero that is not simple, or a continuum
SHARE_OF_THE_BUDGET = 1 / 3  # of what is left of it, so that a hopeless search leaves some for the others
ROUNDING = 32 * EPSILON  # of the terms, in Krawczyk's few products of small matrices
SMALLEST = 1e-20  # of a variable's unit: a box near zero is not made narrower
WORK_OF_A_ROUND, WORK_OF_A_BOX = 400.0, 1.0


class Zeros(NamedTuple):
    simple: np.ndarray  # tiny boxes that each hold exactly one; two that overlap may hold the same
    undecided: np.ndarray  # boxes that hold all others, if there are any


class _Image(NamedTuple):
    """Krawczyk's: a box that holds every zero of the box that it was made from. NaN where there is none."""

    centre: np.ndarray
    spread: np.ndarray  # the part of its radius that shrinks with that box
    noise: np.ndarray  # and the part that is rounding
    steepness: np.ndarray  # bounds on the magnitudes in the Jacobian

    @property
    def bounds(self) -> np.ndarray:
        return np.array([self.centre - (self.spread + self.noise), self.centre + (self.spread + self.noise)])


class Search:
    """For zeros at which no condition is negative. The variables that are not `unknowns` do not vary in a box."""

    def __init__(
        self,
        equations: Sequence[Expression],
        conditions: Sequence[Expression],
        unknowns: Sequence[int],
        units: np.ndarray,
        ledger: budget.Ledger,
    ) -> None:
        self._equations, self._unknowns, self._ledger = equations, list(unknowns), ledger
        self._values, self._units = Formulas([*equations, *conditions]), units[self._unknowns]

    @cached_property
    def _linearised(self) -> Formulas:
        return Formulas([*self._equations, *(slope(own, k) for own in self._equations for k in self._unknowns)])

    @cached_property
    def _faces(self) -> list[tuple[int, float]]:
        """The unknowns' values at which a quotient is 0/0. Just beside one, it is known only roughly."""
        gaps = {
            scale_and_shape(node.operands[3])[1] for node in nodes_of(self._equations) if node.operation == "quotient"
        }
        return sorted(
            (column, -float(gap.numbers[0]) if gap.operands else 0.0)
            for gap in gaps
            for column, unknown in enumerate(self._unknowns)
            if gap.variables == {unknown} and gap.depth <= 2 and gap.operation in ("variable", "sum")
        )

    def zeros(self, boxes: np.ndarray) -> Zeros:
        settled, last = [boxes[:, :0]], self._ledger.spent + self._ledger.left(budget.PROOF) * SHARE_OF_THE_BUDGET
        while (boxes := self._possible(boxes)).shape[1]:
            if not self._unknowns:
                return Zeros(boxes, boxes[:, :0])
            if boxes.shape[1] > budget.raised(MOST_BOXES) or self._ledger.spent >= last or supervision.stopped():
                break
            with np.errstate(all="ignore"):
                tiny, boxes = self._narrowed(boxes)
            settled.append(tiny)
        simple, unverified = self._verified(np.concatenate(settled, axis=1))
        return Zeros(self._possible(simple), np.concatenate([boxes, unverified], axis=1))

    def _enclosed(self, formulas: Formulas, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._ledger.spent += formulas.work(boxes.shape[1]) + WORK_OF_A_ROUND + WORK_OF_A_BOX * boxes.shape[1]
        return formulas.over(boxes)

    def _possible(self, boxes: np.ndarray) -> np.ndarray:
        if not boxes.shape[1]:
            return boxes
        values, conditions = np.split(self._enclosed(self._values, boxes)[0], [len(self._equations)], axis=2)
        return boxes[:, holds_zero(values).all(axis=1) & (conditions[1] >= 0).all(axis=1)]

    def _narrowed(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left of the boxes: those that are as small as rounding allows, and the others."""
        (image, may_vanish), boxes = self._image(boxes), boxes.copy()
        before, bounds = boxes[:, :, self._unknowns], image.bounds
        low, high = np.fmax(before[0], bounds[0]), np.fmin(before[1], bounds[1])
        boxes[:, :, self._unknowns] = low, high
        is_left = may_vanish & (low <= high).all(axis=1)
        is_settled = is_left & (image.spread <= image.noise).all(axis=1)
        # An unknown is not split while Krawczyk's test narrows it, nor once it is as narrow as rounding allows.
        least = np.fmax(2 * self._resolution(low), np.where(image.spread <= image.noise, 4 * image.noise, 0.0))
        has_room, shrinks = high - low > least, high - low < (before[1] - before[0]) / 4
        goes_on = is_left & ~is_settled & has_room.any(axis=1)
        to_split = goes_on & (has_room & ~shrinks).any(axis=1)
        parts = self._split(boxes[:, to_split], image.steepness[to_split], (has_room & ~shrinks)[to_split])
        return boxes[:, is_left & ~goes_on], np.concatenate([boxes[:, goes_on & ~to_split], parts], axis=1)

    def _resolution(self, values: np.ndarray) -> np.ndarray:
        return ROUNDING * np.abs(values) + SMALLEST * self._units

    def _image(self, boxes: np.ndarray) -> tuple[_Image, np.ndarray]:
        """Also whether each equation, by the mean value theorem, may vanish in each box."""
        count, m, n = boxes.shape[1], len(self._equations), len(self._unknowns)
        low, high = boxes[:, :, self._unknowns]
        middle, points = (low + high) / 2, boxes.copy()
        for column, face in self._faces:
            middle[(low[:, column] <= face) & (face <= high[:, column]), column] = face
        points[:, :, self._unknowns] = middle
        radius = np.maximum(high - middle, middle - low)[:, :, None]

        bounds, broken = self._enclosed(self._linearised, np.concatenate([points, boxes], axis=1))
        bounds[:, broken] = np.nan
        centres, radii = (bounds[0] + bounds[1]) / 2, (bounds[1] - bounds[0]) / 2
        radii += ROUNDING * (np.abs(centres) + radii) + UNDERFLOW
        value, error = centres[:count, :m, None], radii[:count, :m, None]
        matrix, doubt = (part[count:, m:].reshape(count, m, n) for part in (centres, radii))
        doubt = np.where(broken[count:, :m, None], np.nan, doubt)  # a jump does not show in the slope
        steepness = np.abs(matrix) + doubt
        may_vanish = ~(np.abs(value) > (error + steepness @ radius) * (1 + ROUNDING)).any(axis=(1, 2))

        inverse = (
            _inverses(matrix, np.isfinite(steepness).all(axis=(1, 2))) if m == n else np.full((count, n, m), np.nan)
        )
        spread = (np.abs(np.eye(n) - inverse @ matrix) + np.abs(inverse) @ doubt) @ radius * (1 + ROUNDING)
        noise = (np.abs(inverse) @ error)[:, :, 0] * (1 + ROUNDING) + self._resolution(middle)
        centre = middle - (inverse @ value)[:, :, 0]
        centre[~np.isfinite(centre + noise + spread[:, :, 0])] = np.nan
        return _Image(centre, spread[:, :, 0] + 0 * centre, noise, steepness), may_vanish

    def _split(self, boxes: np.ndarray, steepness: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Across the unknown over which the equations change most, at its middle by decades; several times if few."""
        steepness = np.where([[k in own.variables for k in self._unknowns] for own in self._equations], steepness, 0.0)
        is_unbounded = ~np.isfinite(steepness)
        while boxes.shape[1]:
            low, high = boxes[:, :, self._unknowns]
            ends, copies = np.arcsinh(np.array([low, high]) / self._units), np.arange(len(low)) % len(allowed)
            # Among the unknowns with an unbounded slope, only the box's shape can tell.
            lengths, unbounded = ends[1] - ends[0], is_unbounded[copies]
            changes = steepness[copies] * (high - low)[:, None]
            changes = np.where(unbounded.any(axis=2, keepdims=True), unbounded * lengths[:, None], changes)
            votes = np.nansum(changes / changes.sum(axis=2, keepdims=True), axis=1)
            rows, columns = np.arange(len(low)), np.argmax(np.where(allowed[copies], votes, -1.0), axis=1)
            cuts = np.where(lengths > 1, np.sinh(ends.mean(axis=0)) * self._units, (low + high) / 2)[rows, columns]
            first, second, axes = boxes.copy(), boxes.copy(), np.array(self._unknowns)[columns]
            first[1, rows, axes] = second[0, rows, axes] = cuts
            boxes = np.concatenate([first, second], axis=1)
            if boxes.shape[1] > FEWEST_BOXES / 2:
                break
        return boxes

    def _verified(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A box that holds its own image in its inside holds exactly one zero. Each is widened until it does."""
        found, wider = [boxes[:, :0]], boxes.copy()
        for _ in range(4):
            if not boxes.shape[1]:
                break
            low, high = wider[:, :, self._unknowns]
            margin = 2 * (high - low + self._resolution(low))
            wider[:, :, self._unknowns] = low, high = low - margin, high + margin
            with np.errstate(all="ignore"):
                image = self._image(wider)[0].bounds
            is_inside, tight = ((image[0] > low) & (image[1] < high)).all(axis=1), wider.copy()
            tight[:, :, self._unknowns] = image
            wider[:, :, self._unknowns] = np.fmin(low, image[0]), np.fmax(high, image[1])
            found.append(tight[:, is_inside])
            boxes, wider = boxes[:, ~is_inside], wider[:, ~is_inside]
        return np.concatenate(found, axis=1), boxes


def _inverses(matrices: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """They need not be exact. NaN for a singular one."""
    inverses = np.full(matrices.shape, np.nan)
    wanted = wanted.copy()
    wanted[wanted] = np.linalg.slogdet(matrices[wanted])[0] != 0
    inverses[wanted] = np.linalg.inv(matrices[wanted])
    return inverses
