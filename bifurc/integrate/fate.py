"""Where a run goes. Every search for attractors answers from this one list."""

import enum


class Fate(enum.IntEnum):
    EQUILIBRIUM = 0
    CYCLE = 1
    TORUS = 2
    CHAOS = 3
    ESCAPE = 4
    UNRESOLVED = 5  # so far
    UNDEFINED = 6  # no step, however short, keeps the rates finite

    @property
    def label(self) -> str:
        return self.name.lower()


IRREGULAR = (Fate.TORUS, Fate.CHAOS)
