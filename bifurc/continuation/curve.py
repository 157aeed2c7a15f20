"""What a search hands on: traced curves, their special points, and notes on what is unresolved."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np

from bifurc.continuation.walk import Status

# Why a curve ends, as its table says it.
WINDOW = "left the window"
DOMAIN = "left the domain"
CLOSED = "closed"
MET = "met another branch"
HOMOCLINIC = "homoclinic"
FAILED = "failed"
BUDGET = "used up its budget"
REASONS = {Status.CLOSED: CLOSED, Status.BUDGET: BUDGET, Status.MESH_FULL: BUDGET, Status.HOMOCLINIC: HOMOCLINIC}


class Note(NamedTuple):
    """Something left unresolved."""

    reason: str
    message: str
    where: np.ndarray | None = None  # a position, if one is known
    quiet: bool = False  # whether it leaves every attractor as the result shows it, and so needs no warning


class Details(TypedDict, total=False):
    """The columns of a table of points, beside the position."""

    error: float  # of the parameter
    criticality: str
    frequency: float
    period: float
    quadratic: float
    cubic: float
    lyapunov: float
    second_lyapunov: float
    a: float
    b: float


@dataclass
class SpecialPoint:
    kind: str
    u: np.ndarray
    columns: Details = dataclasses.field(default_factory=Details)
    vector: np.ndarray | None = None  # the critical eigenvector
    companion: np.ndarray | None = None  # at a simple branch point, the kernel's other direction
    multiplicity: int = 1


def places_of(points: Iterable[SpecialPoint], size: int) -> np.ndarray:
    """Their unknowns as rows, also where there are none."""
    return np.array([point.u for point in points]).reshape(-1, size)


@dataclass
class Curve:
    """One row for each point; see `walk.Point`."""

    u: np.ndarray
    tangent: np.ndarray
    tests: np.ndarray
    signs: np.ndarray
    record: np.ndarray
    crossed: np.ndarray
    ends: tuple[str, str] = ("", "")

    def __len__(self) -> int:
        return len(self.u)

    def _arrays(self) -> list[np.ndarray]:
        return [self.u, self.tangent, self.tests, self.signs, self.record, self.crossed]

    @staticmethod
    def of(arrays: Iterable[np.ndarray], ends: tuple[str, str] = ("", "")) -> "Curve":
        u, tangent, tests, signs, record, crossed = arrays
        return Curve(u, tangent, tests, signs, record, crossed, ends)

    def __getitem__(self, rows: slice | np.ndarray | list[int]) -> "Curve":
        return Curve.of((array[rows] for array in self._arrays()), self.ends)

    def __add__(self, other: "Curve") -> "Curve":
        return Curve.of(map(np.concatenate, zip(self._arrays(), other._arrays())), (self.ends[0], other.ends[1]))

    @property
    def eigenvalues(self) -> np.ndarray:
        """On a curve of equilibria: shape (rows, n), or with sparse algebra the leading ones, padded with NaN."""
        n = self.record.shape[1] // 2
        return self.record[:, :n] + 1j * self.record[:, n:]

    @property
    def failures(self) -> int:
        """How many of its ends were not reached in the ordinary way."""
        return sum(end in (FAILED, BUDGET) for end in self.ends)

    def reversed(self) -> "Curve":
        return dataclasses.replace(self[::-1], tangent=-self.tangent[::-1], ends=self.ends[::-1])

    def with_row(self, after: int, u: np.ndarray) -> "Curve":
        """With one more point, which borrows all else from the row before it."""
        longer = self[np.insert(np.arange(len(self)), after, after)]
        longer.u[after + 1], longer.crossed[after + 1] = u, False
        return longer
