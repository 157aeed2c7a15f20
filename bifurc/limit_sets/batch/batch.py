"""The host's handle on many runs: their states, their scales, and the choice of a method for each.

Here the runs lie along the first axis of every array.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from bifurc._rows import lengthened
from bifurc.integrate.batch import legs
from bifurc.integrate.batch.legs import BLOCKS, Gauge, Leg
from bifurc.integrate.batch.steps import Frames, Runs, has_escaped
from bifurc.integrate.events import Approach
from bifurc.integrate.logarithms import FLOOR, from_logs, to_logs
from bifurc.integrate.rough import LARGE_MOTION, SMALL_MOTION
from bifurc.integrate.stepper import Method
from bifurc.numerics import angles
from bifurc.numerics.arrays import generic_vector, over_rows
from bifurc.numerics.tolerances import NEARBY, NEGLIGIBLE
from bifurc.runtime.kernels import Kernel
from bifurc.runtime.source import cores
from bifurc.systems.dynamics import Dynamics
from bifurc.systems.space import Space

# Runs that step together, and such groups in one call. An accelerator needs many to be busy.
LANES_ON_A_CPU, GROUPS_ON_A_CPU, LANES_ELSEWHERE = 4, 8, 4096
FIRST_STEP = NEGLIGIBLE  # it grows fourfold with each step, and shrinks as fast
STIFF = 1.6  # the step times the fastest decay, from which the implicit method is tried
FASTER = 1.5  # times as far must the other method go in as many steps, to be kept
FIRST_TRIAL = 1000  # steps, within which most runs that come to rest have done so
NEXT_TRIAL = 4  # times as many steps, after which the method that lost is tried again
OVERRUN = 256  # steps that a forced run may add to twice its block, to end a period. A stiff one is not waited for


class Where(NamedTuple):
    """Where a batch is computed."""

    device: jax.Device | None = None  # None for the CPU
    threads: int | None = None  # None for one on each core


ON_THE_CPU = Where()


def bytes_in_a_leg(states: int) -> int:
    """The memory that one run takes while its leg is read, as measured."""
    return 3000 * (states + 1)


def _groups(
    dynamics: Dynamics, method: Method, any_logs: bool, groups: tuple[Runs, Frames], count: Array, gauge: Gauge
) -> Leg:
    def one(group: tuple[Runs, Frames]) -> Leg:
        runs, frames = group
        # A constant spares a model without populations all its exponentials.
        return legs.leg(
            dynamics, method, runs, frames if any_logs else frames._replace(logs=np.zeros(runs.z.shape, bool)), gauge
        )

    return over_rows(one, groups, count)


class Batch:
    def __init__(
        self,
        dynamics: Dynamics,
        space: Space,
        params: np.ndarray,
        starts: np.ndarray,
        where: Where = ON_THE_CPU,
        twins: int = 2,
        twin_accuracy: float = NEARBY,
    ) -> None:
        """`params` is one vector, or a row for each start."""
        count, n = starts.shape
        self.dynamics, self.space, self.where = dynamics, space, where
        logs = space.invariant & (starts > 0)
        z = angles.wrapped(to_logs(starts, logs), dynamics.turns, space.low)
        directions = np.linalg.qr(generic_vector(n * n).reshape(n, n) + np.eye(n))[0][: min(twins, n)]
        dt = np.full(count, dynamics.fixed_step or FIRST_STEP, float)
        params = np.broadcast_to(params, (count, params.shape[-1]))
        approach = (
            Approach.begun(dynamics.modes_at(starts, params), dynamics.level_count) if dynamics.level_count else ()
        )
        self.runs = Runs(z, np.tile(directions, (count, 1, 1)), dt, np.zeros((count, n)), np.zeros(count), approach)
        self.frames = Frames(
            params=params,
            logs=logs,
            absent=space.invariant & (starts == 0),
            unit=self.scale(z, logs),
            reach=np.where(logs, np.log(space.reach), space.reach),
            twin_accuracy=np.full(count, twin_accuracy),
            period=dynamics.beat(params),
            stops=dynamics.stops(params),
            cut=np.tile(space.low, (count, 1)) if dynamics.turns.any() else (),
        )
        self.overrun, self.oblique = OVERRUN, generic_vector(n + 1)[1:] / space.width * (dynamics.turns == 0)
        self.steps = np.zeros(count, int)  # so far
        self.paid_steps = 0  # of all runs, with those of the idle lanes in their groups
        self.implicit = np.zeros(count, bool)
        self._rival_pace = np.zeros(count)  # during a trial: the time for each step by the other method
        self._next_trial = np.full(count, FIRST_TRIAL)
        on_a_cpu = where.device is None or where.device.platform == "cpu"
        self._stepped = dynamics.moving.stand_in if on_a_cpu else dynamics.moving
        self._lanes, self._groups = (LANES_ON_A_CPU, GROUPS_ON_A_CPU) if on_a_cpu else (LANES_ELSEWHERE, 1)

    def scale(self, z: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """The local scale of each coordinate."""
        turns = self.dynamics.turns
        return np.where(logs, 1.0, np.where(turns > 0, turns / 4, np.abs(z) + NEARBY * self.space.width))

    @property
    def states(self) -> np.ndarray:
        return from_logs(self.runs.z, self.frames.logs, np)

    @property
    def escaped(self) -> np.ndarray:
        return np.asarray(has_escaped(self.runs.z, self.frames.logs, self.frames.reach).any(axis=1))

    def method(self, implicit: bool) -> Method:
        return Method.IMPLICIT if implicit else self.dynamics.methods[0]

    def call(self, rows: np.ndarray, length: int) -> tuple[Kernel, tuple[object, ...]]:
        """The kernel and its arguments, for runs that share a method. A short group is padded with its last run."""
        padded = lengthened(rows, self._groups * self._lanes).reshape(self._groups, -1)
        groups = jax.tree.map(lambda values: np.moveaxis(values[padded], 1, -1), (self.runs, self.frames))
        steps = np.asarray(length // BLOCKS)
        gauge = Gauge(steps, np.asarray(2 * steps + self.overrun), self.space.rare, self.oblique)
        method = self.method(self.implicit[rows[0]])
        program = functools.partial(_groups, self._stepped, method, bool(self.space.invariant.any()))
        kernel = Kernel(self.dynamics, program, effort=2, device=self.where.device)
        return kernel, (groups, np.asarray(-(-len(rows) // self._lanes)), gauge)

    def prepare(self) -> None:
        """Start compiling in the background."""
        kernel, arguments = self.call(np.zeros(1, int), BLOCKS)
        kernel.prepare(*arguments)

    def _compute(self, rows: np.ndarray, length: int) -> Leg:
        kernel, arguments = self.call(rows, length)
        by_group = jax.tree.map(lambda values: np.moveaxis(values, -1, 1), kernel(*arguments))
        return jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:])[: len(rows)], by_group)

    def advance(self, rows: np.ndarray, lengths: np.ndarray | int) -> Leg:
        """One leg of each of these runs, of so many steps."""
        lengths, threads = np.broadcast_to(lengths, rows.shape), self.where.threads or cores()
        # Small batches are cut into single groups, so that every thread has work.
        size = self._lanes * int(np.clip(len(rows) // (2 * threads * self._lanes), 1, self._groups))
        kinds, parts = 2 * lengths + self.implicit[rows], []
        for kind in np.unique(kinds)[::-1]:
            alike = np.flatnonzero(kinds == kind)
            parts += np.split(alike, range(size, len(alike), size))
        with ThreadPoolExecutor(threads) as pool:
            results = list(pool.map(lambda part: self._compute(rows[part], lengths[part[0]]), parts))
        order = np.argsort(np.concatenate(parts))
        leg: Leg = jax.tree.map(lambda *values: np.concatenate(values)[order], *results)
        for own, new in zip(jax.tree.leaves(self.runs), jax.tree.leaves(leg.runs)):
            own[rows] = new
        taken = leg.blocks.steps.sum(axis=1).astype(int)
        self.steps[rows] += taken
        self.paid_steps += sum(-(-len(part) // self._lanes) * self._lanes * int(taken[part].max()) for part in parts)
        return leg

    def adapt(self, rows: np.ndarray, leg: Leg) -> None:
        """Fit the units and the method of these runs to the leg that they have just made."""
        self._drop_the_dying(rows, leg)
        self._fit_units(rows, leg)
        if Method.IMPLICIT in self.dynamics.methods:
            self._choose_methods(rows, leg)

    def _drop_the_dying(self, rows: np.ndarray, leg: Leg) -> None:
        """A population that is rare and falling goes to the floor at once. From there it can still invade."""
        n = self.dynamics.size
        earlier, later = (half[:, :, :n].max(axis=1) for half in np.split(leg.blocks.high[:, BLOCKS // 2 :], 2, axis=1))
        dying = self.frames.logs[rows] & (earlier < self.space.rare) & (later < earlier)
        dying &= self.runs.z[rows] < leg.samples.z[:, BLOCKS // 2]
        self.runs.z[rows] = np.where(dying, FLOOR, self.runs.z[rows])

    def _fit_units(self, rows: np.ndarray, leg: Leg) -> None:
        late, logs, n = slice(BLOCKS // 2, None), self.frames.logs[rows], self.dynamics.size
        low, high = leg.blocks.low[:, late, :n].min(axis=1), leg.blocks.high[:, late, :n].max(axis=1)
        scale = self.scale(np.maximum(np.abs(low), np.abs(high)), logs)
        unit = np.minimum(high - low + SMALL_MOTION * scale, scale + LARGE_MOTION * (high - low))
        unit = np.where(logs & (high < self.space.rare), 1.0, unit)
        tangents = self.runs.tangents[rows] * (self.frames.unit[rows] / unit)[:, None]
        self.runs.tangents[rows] = np.linalg.qr(tangents.swapaxes(1, 2))[0].swapaxes(1, 2)
        self.frames.unit[rows] = unit

    def _choose_methods(self, rows: np.ndarray, leg: Leg) -> None:
        """Where one method seems to be the wrong one, the other gets a leg, and is kept if it goes further."""
        late = slice(BLOCKS // 2, None)
        pace = leg.blocks.time[:, late].sum(axis=1) / leg.blocks.steps.sum(axis=1)
        on_trial = self._rival_pace[rows] > 0
        has_lost = on_trial & (pace < FASTER * self._rival_pace[rows])
        is_stiff = np.mean(np.nan_to_num(leg.samples.stiffness[:, late]) > STIFF, axis=1) > 1 / 2
        to_try = ~on_trial & (is_stiff != self.implicit[rows]) & (self.steps[rows] >= self._next_trial[rows])
        self.implicit[rows] ^= has_lost | to_try
        self._rival_pace[rows] = np.where(to_try, pace, 0.0)
        self._next_trial[rows[has_lost]] = NEXT_TRIAL * self.steps[rows[has_lost]]
