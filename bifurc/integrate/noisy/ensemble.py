"""The host's handle on noisy runs: their grid of times, and the blocks of steps along it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Device

from bifurc._rows import lengthened
from bifurc.integrate.logarithms import from_logs, to_logs
from bifurc.integrate.noisy import scheme
from bifurc.integrate.noisy.faces import faces_of
from bifurc.integrate.noisy.scheme import Draw, Edges, Form, Lanes, Status
from bifurc.integrate.timetable import Clockwork, Timetable
from bifurc.model.decisions import Decisions
from bifurc.model.model import Model
from bifurc.runtime import supervision
from bifurc.runtime.kernels import Kernel

BLOCK = 64  # steps in a call
ON_A_CPU, ELSEWHERE = 512, 32_768  # runs in a call, of a small model
FEW = 8  # runs, which get a narrower call
SMALL = 16  # states times processes
MOST_STOPS = 1_000_000
MAIN, PILOT = 0, 1  # streams of random numbers


class Grid(NamedTuple):
    """Equal steps between some anchors. Its times are worked out when they are needed."""

    anchors: np.ndarray
    numbers: np.ndarray  # of the steps before each

    @staticmethod
    def of(anchors: np.ndarray, longest: float, multiple: int = 1) -> "Grid":
        counts = multiple * np.maximum(np.ceil(np.diff(anchors) / (multiple * longest) - 1e-9), 1)
        return Grid(anchors, np.append(0, np.cumsum(counts)).astype(int))

    @property
    def longest_step(self) -> float:
        return float((np.diff(self.anchors) / np.diff(self.numbers)).max())

    def times(self, block: int) -> np.ndarray:
        """The last one repeats, if the block is not full."""
        return np.interp(BLOCK * block + np.arange(BLOCK + 1), self.numbers, self.anchors)


class Sampled(NamedTuple):
    z: np.ndarray  # in the shape (times, states, runs)
    last: Lanes
    extent: np.ndarray  # of each coordinate in each pilot run


def _for_runs(rows: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """A column for each. Their numbers go round and round the rows."""
    return np.repeat(rows.T, len(runs), axis=1) if len(rows) == 1 else rows[runs % len(rows)].T


class Ensemble:
    def __init__(
        self,
        model: Model,
        is_a_map: bool,
        starts: np.ndarray,
        params: np.ndarray,
        span: tuple[float, float],
        seed: int,
        device: Device,
        route: Callable[[np.ndarray], np.ndarray] | None = None,
        floor: np.ndarray | float = -np.inf,
    ) -> None:
        """Each run has a row of `starts` and `params`. A `route` gives, for times, rows that are added to those."""
        self.model, self.starts, self.params = model, starts, params
        self.span, self.seed, self._route = span, seed, route
        some = np.linspace(0, len(params) - 1, 8).astype(int)
        probed = params[some] + self.shifts(np.linspace(*span, 9)[1:] * 0.987)
        self.faces = faces = faces_of(model, is_a_map, starts, probed)
        self.edges = Edges(np.maximum(faces.low, floor), faces.high, faces.is_fatal & ~np.isfinite(floor))
        is_additive = faces.is_additive and bool((starts[:, faces.in_logs] > 0).all())
        self.form = Form(model._equations, model._all_noise, is_a_map, is_additive, bool(faces.in_logs.any()))
        self.kernel = Kernel(self.form.noise.kicks, partial(scheme.block, self.form), device=device)
        most, size = ON_A_CPU if device.platform == "cpu" else ELSEWHERE, starts.shape[1] * self.form.noise.size
        self.width = max(FEW, most // 2 ** int(np.ceil(np.log2(max(1.0, size / SMALL)) / 2)))
        self._logs = faces.in_logs & (starts > 0)
        self._typical = np.unique(params[some], axis=0)

    def shifts(self, times: np.ndarray) -> np.ndarray:
        shifts = self._route(times) if self._route else np.zeros((len(times), self.params.shape[1]))
        shifts[:, -1] = times * (self.model._time is None)
        return shifts

    def anchors(self, times: np.ndarray) -> np.ndarray:
        """These, and those at which the formulas change by themselves, so that no pulse is stepped over."""
        if self.model._time is not None or self.form.is_a_map or not self.model._equations.timed:
            return times
        decisions, motion = Decisions.of(self.model._equations), np.eye(self.params.shape[1])[-1]
        timetable = Timetable([Clockwork(decisions, row, motion) for row in self._typical], times[0], times[-1])
        return np.union1d(times, np.clip(timetable.after(times[0], MOST_STOPS), times[0], times[-1]))

    def logs(self, runs: np.ndarray) -> np.ndarray:
        return _for_runs(self._logs, runs)

    def lanes(self, runs: np.ndarray) -> Lanes:
        return Lanes.at(to_logs(_for_runs(self.starts, runs), self.logs(runs)))

    def states(self, z: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return from_logs(z, self.logs(runs), np) if self.form.any_logs else z

    def advance(self, lanes: Lanes, times: np.ndarray, draw: Draw) -> tuple[Lanes, np.ndarray]:
        params = _for_runs(self.params, draw.runs)
        return self.kernel(
            lanes,
            self.logs(draw.runs),
            params,
            self.edges,
            times,
            self.shifts(times),
            self._noise(len(times) - 1, draw),
        )

    def _noise(self, steps: int, draw: Draw) -> Draw | np.ndarray:
        """On a CPU the steps are native code, which has no random numbers."""
        if (device := self.kernel.device) is None or device.platform != "cpu":
            return draw
        owner, program = self.form.noise.kicks, partial(scheme.normals, steps, self.form.numbers)
        return owner.once((scheme.normals, *program.args, device), lambda: Kernel(owner, program, device=device))(draw)

    def draw(self, stream: int, runs: np.ndarray, block: int, is_coarse: bool = False) -> Draw:
        return Draw._make(map(np.asarray, (self.seed, stream, runs, block, is_coarse)))

    def blocks(
        self, runs: np.ndarray, grid: Grid, stream: int, is_coarse: bool = False
    ) -> Iterator[tuple[Lanes, np.ndarray]]:
        """Until all of these runs have ended, or the user stops them."""
        lanes = self.lanes(runs)
        for number in range(-(-grid.numbers[-1] // BLOCK)):
            if supervision.stopped() or (lanes.status != Status.RUNNING).all():
                return
            lanes, path = self.advance(lanes, grid.times(number), self.draw(stream, runs, number, is_coarse))
            yield lanes, path

    def sampled(self, runs: np.ndarray, grid: Grid, times: np.ndarray, stream: int, is_coarse: bool = False) -> Sampled:
        """At some of the anchors. A run that has ended stays where it was."""
        numbers, every = (
            grid.numbers[np.searchsorted(grid.anchors, times)],
            lengthened(runs, FEW if len(runs) <= FEW else self.width),
        )
        lanes = self.lanes(every)
        lanes = lanes._replace(end_time=lanes.end_time + times[0])
        z, low, high, done = np.empty((len(times), *lanes.z.shape)), lanes.z, lanes.z, 1
        z[0] = lanes.z
        for number, (latest, path) in enumerate(self.blocks(every, grid, stream, is_coarse)):
            lanes = latest
            upto = int(np.searchsorted(numbers, BLOCK * (number + 1), "right"))
            z[done:upto], done = path[numbers[done:upto] - BLOCK * number - 1], upto
            if stream == PILOT:
                low, high = np.minimum(low, path[::4].min(axis=0)), np.maximum(high, path[::4].max(axis=0))
        z[done:], own = lanes.z, slice(len(runs))
        return Sampled(z[..., own], Lanes._make(part[..., own] for part in lanes), (high - low)[..., own])
