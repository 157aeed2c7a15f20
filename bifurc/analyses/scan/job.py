"""What a worker needs in order to do one chunk of a scan or a census."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import numpy as np
from jax import Array

from bifurc._rows import join, lengthened, take
from bifurc.analyses.scan import chunks, regimes
from bifurc.analyses.scan.accelerator import Portions, memory_of
from bifurc.analyses.scan.bifurcations import Plan, bifurcations
from bifurc.analyses.scan.chunks import Chunk, Points
from bifurc.analyses.scan.counting import count_equilibria
from bifurc.analyses.scan.members import Outcome
from bifurc.analyses.scan.seeds import Seeds
from bifurc.model.equations import Equations
from bifurc.numerics.arrays import over_rows
from bifurc.numerics.linalg import MOST_PORTABLE, Algebra
from bifurc.runtime import budget, supervision
from bifurc.runtime.kernels import Kernel
from bifurc.steady_states.problems.equilibrium import Equilibrium, TrackedEquilibrium
from bifurc.steady_states.problems.event_kinds import NONE, kinds_of
from bifurc.systems.dynamics import Buffer, Dynamics
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.setting import Setting
from bifurc.systems.space import Space

Member = Callable[[Array, Seeds, Setting], tuple[Array, ...]]
Layouts = dict[str, tuple[dict[str, int], type]]  # for each array of a chunk, its dimensions after `member`, and type
Task = Literal["branch", "complete", "census"]
UNSETTLED = (Outcome.STALLED, Outcome.NO_START, Outcome.BUDGET, Outcome.DOUBTFUL)  # worth the thorough search
MOST_FAILURES = 8  # of that search in a row, after which the model is at fault and the chunk's other members are spared
LANES_ON_A_CPU = 256  # members that step together there; a slow one holds up no more than these


class Settled(NamedTuple):
    """The points that the thorough search finds for one member."""

    kinds: list[str]
    positions: np.ndarray
    outcome: Outcome


SecondLook = Callable[[np.ndarray], Settled]  # from a member's parameters


@dataclass(frozen=True)
class Job:
    task: Task
    equations: Equations
    dependent: tuple[int, ...]
    buffers: tuple[Buffer, ...]
    setting: Setting
    seeds: Seeds
    columns: tuple[int, ...]  # where each parameter of `over` sits in the parameter vector
    chunk: int
    max_events: int = 0
    space: Space | None = None  # for a census that also counts attractors
    second_look: SecondLook | None = None
    effort: float = 1.0  # it travels with the job, to any thread or worker

    @property
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.equations, self.dependent, self.buffers)

    @property
    def kinds(self) -> tuple[str, ...]:
        return kinds_of(self.dynamics)

    @property
    def layouts(self) -> Layouts:
        if self.task == "census":
            layouts: Layouts = {
                "counts": ({"count": 2}, np.int32),
                "leading": ({"part": 2}, float),
                "status": ({}, np.int8),
            }
            if self.space:
                layouts |= {"attractors": ({"kind": len(regimes.KINDS)}, np.int32), "lost": ({"fate": 2}, float)}
            return layouts
        events = {"kind": len(self.kinds), "event": self.max_events, "coordinate": self.dynamics.full_size + 1}
        return {"events": (events, float), "found": ({"kind": len(self.kinds)}, np.int16), "status": ({}, np.int8)}

    @property
    def _is_small(self) -> bool:
        """Whether it does without LAPACK."""
        return self.dynamics.modes <= MOST_PORTABLE

    def _member(self, algebra: Algebra) -> Member:
        """The work for one vector of parameters. A large model needs LAPACK, whatever `algebra` is asked for."""
        # A scan repays having the formulas inside its solver, unless they are long, or roots take all the time.
        dynamics = self.dynamics.stand_in if self.equations.is_long or self.dynamics.looks_back else self.dynamics
        problem = Equilibrium(dynamics, algebra if self._is_small else Algebra.LIBRARY)
        if self.task == "census":
            return functools.partial(count_equilibria, problem)
        if self._is_small and dynamics.size > 2:  # fewer eigenvalues have a closed form
            problem = TrackedEquilibrium(dynamics, algebra)
        return functools.partial(
            bifurcations, problem, Plan(2 * self.max_events, self.task == "complete", self.equations.has_kinks)
        )

    def in_turn(self, device: jax.Device) -> Kernel:
        """For a CPU: one member after another, so that none waits for the others' steps."""
        member = self._member(Algebra.SCALAR)

        def chunk(params: Array, count: Array, seeds: Seeds, setting: Setting) -> tuple[Array, ...]:
            return over_rows(lambda own: member(own, seeds, setting), params, count)

        return Kernel(self.dynamics, chunk, effort=2, device=device, unrolled=self._is_small)

    def in_step(self, device: jax.Device) -> Kernel:
        """For a GPU, or a model that only XLA can compile: each operation on all members at once."""
        member = self._member(Algebra.BATCH)

        def chunk(params: Array, count: Array, seeds: Seeds, setting: Setting) -> tuple[Array, ...]:
            return jax.vmap(lambda own: member(own, seeds, setting))(params)

        return Kernel(self.dynamics, chunk, effort=2, device=device)

    def portions(self, device: jax.Device) -> Portions:
        """The width that suits a device is remembered for as long as the compiled code is."""
        most = min(self.chunk, LANES_ON_A_CPU) if device.platform == "cpu" else self.chunk
        key = (self.task, self.max_events, most, len(self.seeds.starts.u), str(device))
        return self.dynamics.once(key, lambda: Portions(self.in_step(device), most, memory_of(device)))

    def params(self, values: np.ndarray) -> np.ndarray:
        """The members' whole vectors of parameters."""
        params = np.tile(self.setting.params, (len(values), 1))
        params[:, self.columns] = values
        return params

    def arguments(self, params: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, Seeds, Setting]:
        """For a kernel of so many members. Fewer are padded with the last."""
        return lengthened(params, width), np.asarray(len(params)), self.seeds, self.setting

    def __call__(self, values: np.ndarray, device: jax.Device) -> Chunk:
        params = self.params(values)
        if self.dynamics.looks_back:  # each member has its own degree, so in a batch all would pay for the highest
            device = jax.local_devices(backend="cpu")[0]
        # A large model's time goes into LAPACK, which gains nothing by a batch.
        if device.platform == "cpu" and (not self._is_small or self.dynamics.is_native):
            kernel = self.dynamics.once((self.task, self.max_events, str(device)), lambda: self.in_turn(device))
            results = kernel(*self.arguments(params, self.chunk))
        else:
            results = self.portions(device)(self.arguments, params)
        *found, outcome = (part[: len(values)] for part in results)
        status = np.where(np.isfinite(values).all(axis=1), outcome, Outcome.UNDEFINED).astype(np.int8)
        if self.task == "census":
            chunk = {"counts": found[0].astype(np.int32), "leading": found[1], "status": status}
            if self.space:
                with budget.scaled_by(self.effort):
                    chunk |= regimes.count_attractors(self.dynamics, self.space, params, device)
            return chunk
        return self._sorted(self._points(params, *found), status)

    def _points(self, params: np.ndarray, u: np.ndarray, kind: np.ndarray, stored: np.ndarray) -> Points:
        """From a kernel's tables of events, of which so many rows are `stored` for each member."""
        member, slot = np.nonzero(np.arange(kind.shape[1]) < stored[:, None])
        u, box = u[member, slot], self.setting.box
        own_params = self.setting._replace(params=params[member]).params_at(u[:, -1:], np)
        states = self.dynamics.expand_rows(u[:, :-1], own_params)
        position = np.clip(np.column_stack([states, u[:, -1]]), box.low, box.high)
        return Points(member, kind[member, slot], position)

    def _sorted(self, points: Points, status: np.ndarray) -> Chunk:
        window = (self.setting.box.low[-1], self.setting.box.high[-1])
        return chunks.of_points(points, status, len(self.kinds), self.max_events, window)

    def settle(self, values: np.ndarray, chunk: Chunk) -> Chunk:
        """With the members that failed or are in doubt done again by the thorough search."""
        unsettled = np.flatnonzero(np.isin(chunk["status"], UNSETTLED))
        if self.second_look is None or not len(unsettled):
            return chunk
        points, status, failures = chunks.points_of(chunk), chunk["status"].copy(), 0
        for member, params in zip(unsettled, self.params(values[unsettled])):
            with budget.scaled_by(self.effort):
                names, positions, outcome = self.second_look(params)
            kinds = np.array([self.kinds.index(name) if name in self.kinds else NONE for name in names], int)
            own = take(Points(np.full(len(kinds), member), kinds, positions), kinds != NONE)
            points = join(take(points, points.member != member), own)
            status[member] = Outcome.DOUBTFUL if outcome == Outcome.OK and NONE in kinds else outcome
            failures = 0 if status[member] in (Outcome.OK, Outcome.TOO_MANY_ROOTS) else failures + 1
            if failures == MOST_FAILURES or supervision.stopped():
                break
        return self._sorted(points, status)
