"""Histories that runs have left, by a state on each.

The searches pass attractors on as states. With delays a state is not enough to take a run up again, so a run that
begins at such a state gets that history. Any other has a constant one.
"""

import collections
import threading

import numpy as np

from bifurc.integrate.history import History

MOST_NUMBERS = 2e7  # beyond which the oldest histories are forgotten


class Pasts:
    def __init__(self) -> None:
        self._by_state: dict[bytes, History] = {}
        self._entries, self._numbers = collections.deque[tuple[list[bytes], int]](), 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Pasts, ()

    def remember(self, states: np.ndarray, past: History) -> None:
        """For each of these rows of free states."""
        keys = [x.tobytes() for x in states]
        with self._lock:
            self._by_state |= dict.fromkeys(keys, past)
            self._entries.append((keys, past.nodes.size))
            self._numbers += past.nodes.size
            while self._numbers > MOST_NUMBERS:
                keys, size = self._entries.popleft()
                self._numbers -= size
                for key in keys:
                    self._by_state.pop(key, None)

    def hand_on(self, states: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Give each moved row the history of the one that it was."""
        for x, new in zip(states, moved):
            if past := self._by_state.get(x.tobytes()):
                self.remember(new[None], past)
        return moved

    def recalled(self, x: np.ndarray, logs: np.ndarray, absent: np.ndarray) -> History | None:
        if (past := self._by_state.get(x.tobytes())) is None:
            return None
        past = past.with_logs(logs).ending_at(0.0)
        return past._replace(nodes=np.where(absent, 0.0, past.nodes))
