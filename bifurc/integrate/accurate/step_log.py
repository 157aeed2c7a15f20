"""The solver's own steps, for a run that is to be drawn. They are short wherever the motion is fast."""

import numpy as np

MOST_KEPT = 50_000_000  # numbers, which are 400 MB


class StepLog:
    def __init__(self) -> None:
        self.times: list[np.ndarray] = []
        self.states: list[np.ndarray] = []  # rows, for each array of times
        self._size = 0

    def add(self, times: np.ndarray, states: np.ndarray) -> None:
        self._size += times.size + states.size
        if self._size > MOST_KEPT:
            raise ValueError(f"The solver's steps up to t = {times[-1]:.4g} fill the memory. Shorten the run.")
        self.times.append(np.array(times))
        self.states.append(np.array(states))
