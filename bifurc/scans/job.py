"""What a worker needs in order to do one chunk of a scan or a census."""

import functools
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import jax
import numpy as np
from jax import Array

from bifurc.ensembles.space import Space
from bifurc.model.equations import Equations
from bifurc.numerics.arrays import over_rows
from bifurc.numerics.linalg import SMALL
from bifurc.numerics.newton import Start
from bifurc.problems.equilibrium import Equilibrium
from bifurc.problems.event_kinds import FLOW_KINDS, MAP_KINDS
from bifurc.problems.field import Buffer, Field
from bifurc.problems.setting import Setting
from bifurc.runtime.kernels import Kernel
from bifurc.scans import regimes
from bifurc.scans.bifurcations import bifurcations
from bifurc.scans.counting import count_equilibria
from bifurc.scans.grid import chunk_count
from bifurc.scans.members import Outcome
from bifurc.tracing.starts import MANY_STATES

LANES = 16  # members that step together on a CPU; a slow one holds up no more than these
Chunk = dict[str, np.ndarray]
Layouts = dict[str, tuple[dict[str, int], type]]  # for each array of a chunk, its dimensions after `member`, and type
Devices: TypeAlias = str | jax.Device | Sequence[str | jax.Device] | None
Task = Literal["branch", "complete", "census"]


def devices(device: Devices) -> list[jax.Device]:
    """From None for all that JAX offers, a name such as "gpu" or "cpu:1", a JAX device, or a list of these."""
    if isinstance(device, list | tuple) and device:
        return [found for one in device for found in devices(one)]
    if isinstance(device, jax.Device):
        return [device]
    if device is not None and not isinstance(device, str):
        raise TypeError(f'`device` is a name such as "cpu" or "gpu", a JAX device or a list of them, not {device!r}.')
    platform, _, number = (device or "").lower().partition(":")
    try:
        present = jax.local_devices(backend=platform or None)
        return [present[int(number)]] if number else present
    except (RuntimeError, IndexError, ValueError):
        offered = ", ".join(f"{d.platform}:{d.id}" for d in jax.local_devices())
        raise ValueError(
            f"The device {device!r} is not available; JAX offers {offered}. "
            'For an NVIDIA GPU, install the extra: pip install ".[cuda]".'
        ) from None


def default_chunk(n: int, on_cpu: bool, with_attractors: bool = False) -> int:
    """Members that take about as long whatever the model's size. An accelerator needs more to be busy."""
    members = 1024
    if n > SMALL:
        members = 64 if n <= MANY_STATES else 4
    if with_attractors:
        members = min(members, regimes.MEMBERS_IN_A_CHUNK)
    return members if on_cpu else 32 * members


@dataclass(frozen=True)
class Job:
    task: Task
    equations: Equations
    dependent: tuple[int, ...]
    buffers: tuple[Buffer, ...]
    setting: Setting
    starts: Start
    columns: tuple[int, ...]  # where each parameter of `over` sits in the parameter vector
    max_events: int
    chunk: int
    space: Space | None = None  # for a census that also counts attractors

    @property
    def field(self) -> Field:
        return Field.of(self.equations, self.dependent, self.buffers)

    @property
    def kinds(self) -> tuple[str, ...]:
        return MAP_KINDS if self.equations.discrete else FLOW_KINDS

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
        events = {"kind": len(self.kinds), "event": self.max_events, "coordinate": self.field.full_size + 1}
        return {"events": (events, float), "found": ({"kind": len(self.kinds)}, np.int16), "status": ({}, np.int8)}

    def program(self) -> Callable[[Array, Array, Start, Setting], tuple[Array, ...]]:
        """A function of groups of parameter vectors, the count of groups, the starts and the setting."""
        problem = Equilibrium(self.field, portable=True)
        if self.task == "census":
            member = functools.partial(count_equilibria, problem)
        else:
            member = functools.partial(bifurcations, problem, 2 * self.max_events, self.task == "complete")

        def chunk(groups: Array, count: Array, starts: Start, setting: Setting) -> tuple[Array, ...]:
            return over_rows(jax.vmap(lambda params: member(params, starts, setting)), groups, count)

        return chunk

    def _lanes(self, platform: str) -> int:
        """The members in a group."""
        if platform != "cpu":
            return self.chunk
        return min(LANES, self.chunk) if self.field.size <= SMALL else 1

    def arguments(self, values: np.ndarray, platform: str) -> tuple[np.ndarray, np.ndarray, Start, Setting]:
        """For `program`. A short chunk is padded with its last member."""
        lanes = self._lanes(platform)
        params = np.tile(self.setting.params, (chunk_count(self.chunk, lanes) * lanes, 1))
        params[:, self.columns] = values[np.minimum(np.arange(len(params)), len(values) - 1)]
        groups = params.reshape(-1, lanes, params.shape[1])
        return groups, np.asarray(chunk_count(len(values), lanes)), self.starts, self.setting

    def __call__(self, values: np.ndarray, device: jax.Device) -> Chunk:
        arguments = self.arguments(values, device.platform)
        results = Kernel(self.field, self.program(), effort=2, device=device, long_running=True)(*arguments)
        first, second, outcome = (part.reshape(-1, *part.shape[2:])[: len(values)] for part in results)
        status = np.where(np.isfinite(values).all(axis=1), outcome, Outcome.UNDEFINED).astype(np.int8)
        params = arguments[0].reshape(-1, len(self.setting.params))
        if self.task == "census":
            chunk = {"counts": first.astype(np.int32), "leading": second, "status": status}
            if self.space:
                chunk |= regimes.count_attractors(self.field, self.space, params[: len(values)], device)
            return chunk
        return self._by_kind(first, second, status, params)

    def _by_kind(self, u: np.ndarray, kind: np.ndarray, status: np.ndarray, params: np.ndarray) -> Chunk:
        """Events sorted into their kinds and by parameter. The event axis is as short as this chunk allows."""
        member, slot = np.nonzero(kind >= 0)
        u, group, box = u[member, slot], member * len(self.kinds) + kind[member, slot], self.setting.box
        share = (u[:, -1] - box.low[-1]) / (box.high - box.low)[-1]
        order = np.lexsort((u[:, 0], np.round(share, 11), group))  # events at one value go by their first state
        u, group, member = u[order], group[order], member[order]
        found = np.bincount(group, minlength=len(status) * len(self.kinds))
        rank = np.arange(len(group)) - (np.cumsum(found) - found)[group]
        kept = rank < self.max_events
        status[member[~kept]] = Outcome.TOO_MANY_EVENTS
        own_params = self.setting._replace(params=params[member]).params_at(u[:, -1:], np)
        states = self.field.expand_rows(u[:, :-1], own_params)
        events = np.full((len(found), min(found.max(), self.max_events), self.field.full_size + 1), np.nan)
        events[group[kept], rank[kept]] = np.clip(np.column_stack([states, u[:, -1]]), box.low, box.high)[kept]
        shape = (len(status), len(self.kinds))
        return {
            "events": events.reshape(shape + events.shape[1:]),
            "found": np.minimum(found, self.max_events).astype(np.int16).reshape(shape),
            "status": status,
        }


@functools.lru_cache(maxsize=4)
def _unpacked(job: bytes) -> Job:
    return pickle.loads(job)


def on_worker(job: bytes, values: np.ndarray, platform: str | None) -> Chunk:
    """One chunk on a Dask worker, which keeps the job, and so its compiled code, for the next."""
    return _unpacked(job)(values, devices(platform)[0])
