"""The rightmost eigenvalues of a sparse Jacobian: all unstable ones, at any frequency, and the next few."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from bifurc.numerics.sparse import covering
from bifurc.numerics.sparse.arnoldi import TRUSTED, Subspace, eigenpairs
from bifurc.numerics.sparse.covering import Disc
from bifurc.numerics.sparse.matrix import Matrix, Singular
from bifurc.numerics.tolerances import CLEAR, NEGLIGIBLE, ROUNDING

MOST_FOR_ALL = 100  # unknowns, up to which LAPACK finds all eigenvalues sooner than Arnoldi's method finds a few
MOST_FOR_LAPACK = 1000  # unknowns, up to which it takes over where the discs do not suffice
FEWEST, SPARE = 6, 2  # eigenvalues that are kept: at least so many, and so many more than are unstable
MOST_UNSTABLE = 40  # that are counted. So unstable a state will not turn stable within a step
MOST_RUNS = 60  # to cover the unstable half-plane
RUNS_FOR_STABLE = 8  # more, to be sure that the stable ones that are kept are the rightmost


@dataclass
class Spectrum:
    values: np.ndarray  # by falling real part
    vectors: np.ndarray  # rows of unit length, for the first few values. They serve as guesses, in single precision
    noise: float  # a real part below this has no sign
    complete: bool  # whether every unstable eigenvalue is among them

    @property
    def signs(self) -> np.ndarray:
        """Of the real parts."""
        return np.where(np.abs(self.values.real) > self.noise, np.sign(self.values.real), 0)

    @property
    def unstable(self) -> int:
        return int(np.sum(self.values.real > self.noise))

    @property
    def is_deep(self) -> bool:
        """Whether the search stopped because so many are unstable."""
        return bool(np.sum(self.values.real > -self.noise) > MOST_UNSTABLE) and not self.complete

    @property
    def neutral(self) -> np.ndarray:
        """The numbers of the eigenvalues that are zero."""
        return np.flatnonzero(np.abs(self.values[: len(self.vectors)]) <= self.noise)


def rightmost(matrix: Matrix, laws: np.ndarray) -> Spectrum:
    """`laws` are orthonormal rows: those of conserved sums."""
    if matrix.n > MOST_FOR_ALL:
        search = _Search(matrix, laws)
        complete = search.cover(-noise_of(matrix, np.zeros(0)), MOST_RUNS)
        if complete:
            search.cover(None, RUNS_FOR_STABLE)
        if complete or search.has_too_many or matrix.n > MOST_FOR_LAPACK:
            return _within(matrix, search.subspace.found, complete)
    matrix.ledger.spent += 0.5 * matrix.n**2 + 1e-3 * matrix.n**3
    return _within(matrix, null_space(laws).T if len(laws) else np.eye(matrix.n), complete=True)


def _within(matrix: Matrix, basis: np.ndarray, complete: bool) -> Spectrum:
    values, coordinates = eigenpairs(matrix, basis)
    noise = noise_of(matrix, values)
    kept = _kept(values, noise)
    vectors = (coordinates[:kept] @ basis).astype(np.complex64)
    return Spectrum(values if matrix.n <= MOST_FOR_ALL else values[:kept], vectors, noise, complete)


def noise_of(matrix: Matrix, values: np.ndarray) -> float:
    """Rounding in the matrix, and what the iterations leave."""
    return ROUNDING / 10 * matrix.norm + NEGLIGIBLE * float(np.abs(values[:FEWEST]).max(initial=0))


def _kept(values: np.ndarray, noise: float) -> int:
    """How many. A complex pair or a double eigenvalue is not parted."""
    count = max(FEWEST, int(np.sum(values.real >= -noise)) + SPARE)
    if count >= len(values):
        return len(values)
    return min(int(np.sum(values.real >= values[count - 1].real - noise)), count + FEWEST)


class _Search:
    """Covers the plane to the right of a line with discs in which every eigenvalue is known."""

    def __init__(self, matrix: Matrix, laws: np.ndarray) -> None:
        self.matrix, self.subspace = matrix, Subspace(matrix, laws)
        self.right, self.height = covering.bounds(matrix)
        self.discs: list[Disc] = []
        self.glimpses: list[tuple[complex, complex]] = []  # each disc's nearest other eigenvalue, and its centre
        self.values, self.runs = np.zeros(0, complex), 0

    @property
    def has_too_many(self) -> bool:
        return bool(np.sum(self.values.real > -noise_of(self.matrix, self.values)) > MOST_UNSTABLE)

    def cover(self, left: float | None, runs: int) -> bool:
        """Whether so many runs sufficed. With no `left`, the line is at the last eigenvalue that is to be kept."""
        limit = self.runs + runs
        while not self.has_too_many:
            shift = self._next_shift(left)
            if shift is None:
                return True
            if self.runs >= limit:
                break
            self._explore(shift)
        return False

    def _line(self) -> float:
        """Just right of the last eigenvalue that is to be kept, as far as they are known."""
        noise = noise_of(self.matrix, self.values)
        wanted = max(FEWEST, int(np.sum(self.values.real >= -noise)) + SPARE)
        if len(self.values) < wanted:
            return -np.inf
        return float(self.values[wanted - 1].real * (1 - CLEAR))

    def _next_shift(self, left: float | None) -> complex | None:
        line = self._line() if left is None else left
        if np.isfinite(line):
            return covering.uncovered(line, self.right, self.height, self.discs)
        if not self.glimpses:
            return complex(self.right + noise_of(self.matrix, self.values) / CLEAR)
        # Too few are known, so go most of the way to the rightmost of those that were glimpsed.
        glimpsed, centre = self.glimpses.pop(int(np.argmax([value.real for value, _ in self.glimpses])))
        step = (glimpsed - centre) * TRUSTED
        is_real = abs(glimpsed.imag) < abs(step) * (1 - TRUSTED)
        return complex((centre + step).real, 0.0 if is_real else abs((centre + step).imag))

    def _explore(self, shift: complex) -> None:
        """Runs at one shift, until one finds nothing that matters: only then is no twin left in the disc."""
        try:
            factors = self.matrix.factor(shift if shift.imag else shift.real)
        except Singular:  # the shift is an eigenvalue
            shift += noise_of(self.matrix, self.values) / CLEAR + CLEAR * abs(shift)
            factors = self.matrix.factor(shift)
        while True:
            added, radius, nearest = self.subspace.run(factors, shift)
            self.runs += 1
            if len(added):
                self.values = eigenpairs(self.matrix, self.subspace.found)[0]
            if not (added.real > self._line()).any():
                self.discs.append(Disc(shift, radius))
                self.glimpses.append((nearest, shift))
                return
            if self.has_too_many or self.runs > MOST_RUNS + RUNS_FOR_STABLE:
                return


def left_null_vectors(matrix: Matrix, count: int) -> np.ndarray:
    """Orthonormal rows that the matrix annuls from the left: up to `count` of them, by inverse iteration."""
    noise = noise_of(matrix, np.zeros(0))
    factors, columns = matrix.factor(noise), np.random.default_rng(0).standard_normal((matrix.n, count))
    for _ in range(3):
        columns = np.linalg.qr(factors.solve(columns, transposed=True))[0]
    return columns.T
