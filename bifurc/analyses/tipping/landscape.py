"""What lies around an attractor without the noise: the other attractors, and the saddles on the edge of its basin."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bifurc._rows import with_parameter
from bifurc.analyses.tipping.linear_noise import Coefficients, LinearNoise
from bifurc.integrate.fate import Fate
from bifurc.limit_sets import small_basins
from bifurc.limit_sets.batch.batch import Where
from bifurc.limit_sets.inventory import take_stock
from bifurc.numerics.tolerances import CLEAR, HUGE, NEARBY, SAME_POINT
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.slices import find_all
from bifurc.steady_states.solver import Solver
from bifurc.systems.runs import run_of
from bifurc.systems.space import Space, possible_starts
from bifurc.systems.system import System, escape_bound
from bifurc.systems.trajectory import images

STARTS, STEPS = 256, 4000  # of the runs that find the attractors, and of one that shows where a state leads


class Saddle(NamedTuple):
    x: np.ndarray
    eigenvalues: np.ndarray
    descent: tuple[np.ndarray, np.ndarray]  # the times and states of a run from it to the attractor


class Landscape:
    """All states here are the free ones."""

    def __init__(self, system: System, start: np.ndarray) -> None:
        stable = small_basins.stable_equilibria(system)[0]
        self.system = system = small_basins.widened(system, stable)
        self.dynamics, self.params, space = system.dynamics, system.setting.params, Space.of(system)
        scattered = possible_starts(self.dynamics, space, self.params, STARTS, np.random.default_rng(0))
        starts = np.vstack([start, scattered, small_basins.further_starts(system, space, stable)])
        attractors, labels = take_stock(system, space, starts, Where())
        self.home, self.coefficients = attractors[labels[0]], Coefficients(system, self.params)
        if self.home.kind in (Fate.ESCAPE, Fate.UNRESOLVED):
            raise ValueError(
                "Without noise, a run from `start` reaches no attractor. Start on or near one; see attractors."
            )
        self.clouds = [
            own.states[:, self.dynamics.free] for own in (self.home, *attractors) if np.isfinite(own.states).all()
        ]
        del self.clouds[1 + labels[0]]
        self.can_run_away = any(own.kind == Fate.ESCAPE for own in attractors)
        self.solver = Solver(Equilibrium(self.dynamics), system.setting)
        self._roots = find_all(system, self.solver, 0.0).isolated
        self.equilibria = self._roots.u[:, :-1]
        self.unstable = self.equilibria[~self.solver.stability(self._roots.u).stable]

    @cached_property
    def rest(self) -> LinearNoise | None:
        if self.home.kind != Fate.EQUILIBRIUM:
            return None
        x = self.clouds[0][:1]
        return LinearNoise(self.coefficients, x[0], self.solver.evaluate(with_parameter(x, 0.0)).jacobian[0, :, :-1])

    @property
    def pace(self) -> float:
        """The slowest rate at which runs close in on the attractor."""
        exponents = self.home.exponents[self.home.kind != Fate.EQUILIBRIUM and self.dynamics.trivial_multipliers :]
        return float(
            min(np.nanmin(np.abs(exponents[exponents != 0]), initial=np.inf), 1 / (self.dynamics.fixed_step or 1e-300))
        )

    @cached_property
    def scale(self) -> np.ndarray:
        """Of each state: its range over all that is known, or that of its noise if this is wider."""
        known = np.vstack([*self.clouds, self.unstable])
        kicks = np.linalg.norm(self.coefficients.kicks(self.clouds[0][:1])[0], axis=0) / np.sqrt(2 * self.pace)
        spread = np.sqrt(np.diag(self.rest.covariance)) if self.rest else kicks
        others = np.ptp(np.vstack(self.clouds), axis=0) if len(self.clouds) > 1 else np.ptp(known, axis=0)
        return np.maximum(np.maximum(others, 6 * spread), SAME_POINT * self.solver.widths()[:-1])

    def gaps(self, cloud: int, x: np.ndarray) -> np.ndarray:
        """From an attractor, in those scales."""
        points = self.clouds[cloud] / self.scale
        return (
            np.linalg.norm(x / self.scale - points, axis=1)
            if len(points) == 1
            else self._trees[cloud].query(x / self.scale)[0]
        )

    @cached_property
    def _trees(self) -> list[KDTree]:
        return [KDTree(cloud / self.scale) for cloud in self.clouds]

    def run_from(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.dynamics.fixed_step:
            return np.zeros(0), np.nan_to_num(images(self.dynamics, x, self.params, STEPS))
        run = run_of(
            self.dynamics, self.params, x, self.system.invariant, NEARBY * self.scale, escape_bound(self.system)
        )
        run.advance(STEPS)
        return run.times, run.states

    def is_home(self, x: np.ndarray) -> bool:
        x = np.clip(x, -HUGE, HUGE)
        others = [self.gaps(k, x[None])[0] for k in range(1, len(self.clouds))]
        return bool(self.gaps(0, x[None])[0] < min([5 * NEARBY, *others]))

    @cached_property
    def saddles(self) -> list[Saddle]:
        """From which one way leads home, and the other does not."""
        found = []
        for x, jacobian in zip(self.equilibria, self._roots.jacobian[:, :, :-1]) if self.rest else ():
            values, vectors = np.linalg.eig(np.nan_to_num(jacobian))
            if self.dynamics.fixed_step or (values.real > 0).sum() != 1 or not values.real.all():
                continue
            way = vectors[:, np.argmax(values.real)].real
            way *= CLEAR * min(1.0, self.gaps(0, x[None])[0]) / np.linalg.norm(way / self.scale)
            runs = [self.run_from(x + way * side) for side in (1, -1)]
            if len(homeward := [run for run in runs if self.is_home(run[1][-1])]) == 1:
                found.append(Saddle(x, values, homeward[0]))
        return found
