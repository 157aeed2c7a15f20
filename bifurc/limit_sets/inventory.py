"""Every attractor that given starts reach, at the model's own parameters."""

from typing import NamedTuple

import numpy as np

from bifurc.integrate.fate import IRREGULAR, Fate
from bifurc.limit_sets.batch import spectrum
from bifurc.limit_sets.batch.batch import Where
from bifurc.limit_sets.batch.groups import Group
from bifurc.limit_sets.batch.settling import ESCAPED, UNRESOLVED, Patience, Settled, settle
from bifurc.limit_sets.polishing import Attractor, Polisher
from bifurc.runtime import budget, progress, supervision
from bifurc.systems import work
from bifurc.systems.space import Space
from bifurc.systems.system import System

LONG_RUNS = 16
EXPOSURE = 1e6  # steps: some 40,000 turns of the Lorenz attractor
LEAST_STEPS = 4000  # for each start, however costly they are
MOST_AT_ONCE = 16_384  # runs, which bounds the memory
MOST_POLISHED = 64  # attractors, of which a model with a periodic landscape can have any number


class Inventory(NamedTuple):
    attractors: list[Attractor]  # the largest share first, and then the rows for escapes and for unresolved runs
    labels: np.ndarray  # for each start, the attractor that it reaches


def take_stock(system: System, space: Space, starts: np.ndarray, where: Where, uncounted: int = 0) -> Inventory:
    """The last `uncounted` starts only look for attractors, and get no labels."""
    settled = _settled(system, space, starts, where)
    found: list[Attractor] = []
    labels = np.minimum(settled.labels, 0)
    for number in np.argsort([-group.count for group in settled.groups], kind="stable"):
        progress.report(f"attractor {len(found) + 1} of {len(settled.groups)}")
        labels[settled.labels == number] = _enter(found, system, space, settled.groups[number], where)

    labels = labels[: len(labels) - uncounted]
    counts = np.bincount(labels[labels >= 0], minlength=len(found))
    order = np.argsort(-counts, kind="stable").tolist()
    attractors = [found[k] for k in order]
    for label, kind in ((ESCAPED, Fate.ESCAPE), (UNRESOLVED, Fate.UNRESOLVED)):
        if (labels == label).any():
            order.append(label)
            attractors.append(Attractor.unknown(system, kind))
    return Inventory(attractors, np.argmax(labels[:, None] == order, axis=1))


def _settled(system: System, space: Space, starts: np.ndarray, where: Where) -> Settled:
    """In portions, each spread over all the starts, so that the first establishes most attractors for the rest."""
    portions, shared = -(-len(starts) // MOST_AT_ONCE), budget.ATTRACTORS.usual / work.batch_step(system.dynamics)
    order = np.random.default_rng(0).permutation(len(starts))
    whole = Settled([], np.empty(len(starts), int), np.empty(starts.shape))
    for number, rows in enumerate(map(np.sort, np.array_split(order, portions))):
        steps = max(shared / (portions if number else 1), LEAST_STEPS * len(rows))
        patience, params = Patience(LONG_RUNS, min(EXPOSURE, steps / 10), steps), system.setting.params[None]
        (part,), _ = settle(system.dynamics, space, params, [starts[rows]], patience, where, whole.groups)
        whole.groups[:], whole.labels[rows], whole.states[rows] = part
    return whole


def _enter(found: list[Attractor], system: System, space: Space, group: Group, where: Where) -> int:
    """The label of a group's runs. Its attractor is added to those `found`, unless it is there or is none."""
    new: Attractor | None = Attractor.as_seen(system, group)
    may_look_closer = not supervision.stopped()
    if new and may_look_closer and group.kind in IRREGULAR:
        new.exponents, states = spectrum.examine(system.dynamics, space, system.setting.params, group, where)
        new.states = system.dynamics.expand_rows(states, system.setting.params)
    elif may_look_closer and len(found) < MOST_POLISHED:
        polisher = Polisher(system, group)
        new = polisher.polished()
        for number, known in enumerate(found):
            if new and polisher.are_one(new, known):
                return number
    if new is None:
        return UNRESOLVED
    found.append(new)
    return len(found) - 1
