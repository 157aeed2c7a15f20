"""The past of a run, as one polynomial for each step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bifurc.integrate.logarithms import LEAST_POSITIVE, from_logs, to_logs
from bifurc.numerics.polynomials import DEGREE, NODES, basis
from bifurc.numerics.tolerances import ROUNDING

FIRST_PIECES = 16  # of a function of time, which are halved wherever they miss it
MOST_PIECES = 20_000
_BETWEEN = (NODES[1:] + NODES[:-1]) / 2


class History(NamedTuple):
    """Before its first time it stays as it was then."""

    times: np.ndarray  # at which the pieces begin, and at which the last ends
    nodes: np.ndarray  # (pieces, DEGREE + 1, states), in the coordinates of `logarithms`
    logs: np.ndarray

    @staticmethod
    def constant(x: np.ndarray, logs: np.ndarray, until: float = 0.0) -> "History":
        nodes = np.tile(to_logs(x, logs), (1, DEGREE + 1, 1))
        return History(np.array([until - 1 - abs(until), until]), nodes, logs)

    @staticmethod
    def of(function: Callable[[np.ndarray], np.ndarray], first: float, last: float, tolerance: float) -> "History":
        """From a function of times that gives rows of states. The pieces close in on any kink or jump in it."""
        starts, done = np.linspace(first, last, FIRST_PIECES + 1)[:-1], list[tuple[np.ndarray, np.ndarray]]()
        width, size = (last - first) / FIRST_PIECES, 0.0
        while len(starts):
            times = np.minimum(starts[:, None] + width * np.append(NODES, _BETWEEN), last)
            values = function(times.ravel()).reshape(*times.shape, -1)
            nodes, size = values[:, : DEGREE + 1], np.maximum(size, np.abs(values).max(axis=(0, 1)))
            misses = np.abs(basis(_BETWEEN) @ nodes - values[:, DEGREE + 1 :]).max(axis=1)
            fits = (misses <= (tolerance + ROUNDING / 10) * size).all(axis=1)
            fits |= width < ROUNDING * 100 * max(abs(first), abs(last))
            done.append((starts[fits], nodes[fits]))
            width /= 2
            starts = np.append(starts[~fits], starts[~fits] + width)
            if len(starts) + sum(len(own) for own, _ in done) > MOST_PIECES:
                raise ValueError("The history is too rough to be followed. Give a smoother one, or raise `tolerance`.")
        starts, nodes = map(np.concatenate, zip(*done))
        order = np.argsort(starts)
        return History(np.append(starts[order], last), nodes[order], np.zeros(nodes.shape[-1], bool))

    def at(self, times: np.ndarray) -> np.ndarray:
        """The coordinates. At a jump they are those after it."""
        piece = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.nodes) - 1)
        shares = np.maximum(times - self.times[piece], 0.0) / (self.times[piece + 1] - self.times[piece])
        first = self.nodes[piece, 0]  # is taken out, so that a constant stays exact
        return first + (basis(shares)[..., None, :] @ (self.nodes[piece] - first[..., None, :]))[..., 0, :]

    def states_at(self, times: np.ndarray) -> np.ndarray:
        return from_logs(self.at(times), self.logs, np)

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and the coordinates of all nodes, but for the first of each piece."""
        times = self.times[:-1, None] + np.diff(self.times)[:, None] * NODES[1:]
        times[:, -1] = self.times[1:]
        return times.ravel(), self.nodes[:, 1:].reshape(times.size, -1)

    def first_needed(self, span: float) -> int:
        """The piece in which its last stretch of this length begins."""
        return int(np.clip(np.searchsorted(self.times, self.times[-1] - span, "left") - 1, 0, len(self.nodes) - 1))

    def last(self, span: float) -> "History":
        first = self.first_needed(span)
        return History(self.times[first:].copy(), self.nodes[first:].copy(), self.logs)

    def until(self, time: float) -> "History":
        count = int(np.searchsorted(self.times, time, "left"))
        start, end = self.times[count - 1 : count + 1]
        cut = basis(NODES * (time - start) / (end - start)) @ self.nodes[count - 1]
        return History(np.append(self.times[:count], time), np.vstack([self.nodes[: count - 1], cut[None]]), self.logs)

    @staticmethod
    def joined(parts: Sequence["History"]) -> "History":
        times = np.concatenate([parts[0].times, *(part.times[1:] for part in parts[1:])])
        return History(times, np.concatenate([part.nodes for part in parts]), parts[0].logs)

    def ending_at(self, time: float) -> "History":
        return self._replace(times=self.times - self.times[-1] + time)

    def with_logs(self, logs: np.ndarray) -> "History":
        states = from_logs(self.nodes, self.logs, np)
        nodes = np.where(logs == self.logs, self.nodes, to_logs(np.where(logs, states + LEAST_POSITIVE, states), logs))
        return History(self.times, nodes, logs)
