"""Curves as fine polygons in the unit square, onto which the window is mapped."""

import numpy as np

from bifurc.continuation.curve import Curve
from bifurc.numerics.tolerances import NOISE_FLOOR, TINY
from bifurc.steady_states.solver import Solver

SAG = 2 * NOISE_FLOOR  # of an outline from its curve
SAG_BESIDE_EVENTS = SAG / 50  # since two curves may touch there
ROWS_BESIDE = 6  # an event, on either side
MOST_PARTS = 200  # into which one step of a curve is cut


def departures(chords: np.ndarray, tangents: np.ndarray, weights: np.ndarray, width: np.ndarray) -> np.ndarray:
    """In the unit square: from each chord, of the tangent that goes as far along it. The parameters come last."""
    with np.errstate(all="ignore"):
        lengths = np.sum((chords * weights) ** 2, axis=-1) / np.sum(tangents * chords * weights**2, axis=-1)
        return np.nan_to_num((tangents[..., -2:] * lengths[..., None] - chords[..., -2:]) / width, posinf=0, neginf=0)


def filled(rows: np.ndarray, first: np.ndarray, last: np.ndarray, is_event: np.ndarray) -> np.ndarray:
    """By cubic Hermite interpolation between the rows, from the `departures` at both ends of each step."""
    chords = np.diff(rows, axis=0)
    events_beside = np.convolve(is_event, np.ones(2 * ROWS_BESIDE))[ROWS_BESIDE:][: len(chords)]
    sag = (np.abs(first) + np.abs(last)).max(axis=1) / 8  # which falls with the square of the number of parts
    parts = np.ceil(np.sqrt(sag / np.where(events_beside > 0, SAG_BESIDE_EVENTS, SAG))).clip(1, MOST_PARTS).astype(int)

    piece = np.repeat(np.arange(len(parts)), parts)
    s = ((np.arange(len(piece)) - np.repeat(np.cumsum(parts) - parts, parts)) / parts[piece])[:, None]
    inner = rows[piece] + s * chords[piece] + s * (1 - s) * ((1 - s) * first[piece] - s * last[piece])
    return np.clip(np.vstack([inner, rows[-1]]), 0, 1)


def of_curve(solver: Solver, curve: Curve) -> np.ndarray:
    low, high = (ends[-2:] for ends in solver.bounds())
    chords, weights = np.diff(curve.u, axis=0), solver.weights(curve.u[:-1])
    first, last = (departures(chords, ends, weights, high - low) for ends in (curve.tangent[:-1], curve.tangent[1:]))
    return filled((curve.u[:, -2:] - low) / (high - low), first, last, solver.event_rows(curve))


def nearest(line: np.ndarray, point: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The distance from a point to a polygonal line, the fractional row at which it is least, and the foot there."""
    chords = np.diff(line, axis=0)
    shares = np.clip(np.sum((point - line[:-1]) * chords, axis=1) / (np.sum(chords**2, axis=1) + TINY), 0, 1)
    feet = line[:-1] + shares[:, None] * chords
    distances = np.linalg.norm(feet - point, axis=1)
    k = int(np.argmin(distances))
    return float(distances[k]), k + float(shares[k]), feet[k]
