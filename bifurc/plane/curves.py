"""Find and trace the bifurcation curves in a plane of two parameters."""

import dataclasses

import numpy as np

from bifurc.plane import points as naming
from bifurc.problems.curves import OWN, CrossingCurve, EdgeCurve, FoldCurve, HopfCurve
from bifurc.problems.equilibrium import CROSSING
from bifurc.problems.normal_forms import SAME_POINT
from bifurc.steady.branches import GOLDEN, all_branches
from bifurc.steady.points import CROSSINGS, Special
from bifurc.tracing import search
from bifurc.tracing.curve import DOMAIN, MET, Curve, Note, control
from bifurc.tracing.network import Network
from bifurc.tracing.notes import shortfalls
from bifurc.tracing.solver import Solver, take
from bifurc.tracing.system import System

STEPS = control(0.03, 0.08, 1e-12, 6000)
_PROBLEMS = {"fold": FoldCurve, "hopf": HopfCurve, "crossing": CrossingCurve, "domain_edge": EdgeCurve}
Key = tuple[str, int, float]  # a kind of curve; for an edge, also the state and its value there
FOLD, HOPF, CROSS = ("fold", 0, 0.0), ("hopf", 0, 0.0), ("crossing", 0, 0.0)


class Plane:
    def __init__(self, system: System) -> None:
        self.system, self.setting, self.n = system, system.setting, system.field.size
        self.networks: dict[Key, Network] = {}
        self.points: list[Special] = []
        self.notes: list[Note] = []
        self._rng = np.random.default_rng(0)
        self._named: list[Curve] = []
        self._visited = np.empty((0, self.n + 2))

    def network(self, key: Key) -> Network:
        if key not in self.networks:
            solver = Solver(_PROBLEMS[key[0]](self.system.field), self.setting._replace(aim=np.array(key[1:], float)))
            self.networks[key] = Network(solver, STEPS)
        return self.networks[key]

    @property
    def solver(self) -> Solver:
        """For measuring and showing points without auxiliary unknowns."""
        return self.network(FOLD).solver

    def explore(self) -> None:
        """From slices just inside the window's edges and across it, then from a direct search."""
        shares = (1e-4, 1 - 1e-4, GOLDEN) + (GOLDEN / 2,) * (self.n > 1)
        low, high = self.setting.box.low[-2:], self.setting.box.high[-2:]
        slices = [
            self._slice(axis, low[1 - axis] + share * (high - low)[1 - axis]) for axis in (0, 1) for share in shares
        ]
        states = np.vstack([states for states, _ in slices])
        self.setting = self.setting._replace(box=search.fitted_box(self.setting.box, states))
        self._follow([seed for _, seeds in slices for seed in seeds])
        for key in (FOLD, HOPF)[: min(2, self.n)]:
            found = search.anywhere(
                self.system, self.network(key).solver, 8 * search.starts_per_slice(self.n), self._rng
            )
            self._follow([(key, u, None) for u in found.u])

    def look_along(self, axis: int, value: float) -> bool:
        """Search one more slice, thoroughly. True if it reveals a curve."""
        before = len(self.curves())
        self._follow(self._slice(axis, value, thorough=True)[1])
        return len(self.curves()) > before

    def curves(self) -> list[tuple[Key, Solver, Curve]]:
        return [(key, network.solver, curve) for key, network in self.networks.items() for curve in network.curves]

    def sliced(self, axis: int, value: float) -> System:
        """The system in one of the two parameters, with the other held at a value."""
        names, params = list(self.system.windows), self.setting.params.copy()
        params[self.setting.axes[1 - axis]] = value
        held = dataclasses.replace(self.system, setting=self.system.setting._replace(params=params))
        return held.varying({names[axis]: self.system.windows[names[axis]]})

    def _slice(
        self, axis: int, value: float, thorough: bool = False
    ) -> tuple[np.ndarray, list[tuple[Key, np.ndarray, int | None]]]:
        """Some equilibria on a slice, and the points at which it crosses curves."""
        found = all_branches(self.sliced(axis, value), thorough)
        solver, box = found.solver, self.setting.box
        special: list[tuple[Key, np.ndarray]] = []
        for point in found.points:
            key = (
                FOLD
                if point.kind == "fold"
                else HOPF
                if point.kind == "hopf"
                else CROSS
                if point.kind in CROSSINGS
                else None
            )
            special += [(key, point.u)] if key and point.multiplicity == 1 else []
        crossings = np.array([point.u for point in found.points if point.kind in CROSSINGS]).reshape(-1, self.n + 1)
        for curve in found.curves:
            for side in (0, 1):
                u = curve.u[-side]
                if curve.ends[side] == DOMAIN and not (solver.distance(u, crossings) < SAME_POINT).any():
                    hit = int(np.argmax(curve.crossed[-side, solver.problem.gaps]))
                    if hit == solver.problem.box_gaps:
                        special.append((("domain_edge", EdgeCurve.FULL, 0.0), u))
                    else:
                        upper, state = divmod(hit, solver.field.full_size + 1)
                        special.append((("domain_edge", state, float((box.low, box.high)[upper][state])), u))
        rows = np.vstack([np.empty((0, self.n + 1)), *(curve.u[:: len(curve) // 4 + 1] for curve in found.curves)])
        return solver.shown(rows)[:, :-1], [
            (key, np.insert(u, self.n + 1 - axis, value), 1 - axis) for key, u in special
        ]

    def _follow(self, seeds: list[tuple[Key, np.ndarray, int | None]]) -> None:
        """Trace from the seeds, then from around every special point that is new. A seed may name the axis it holds."""
        while seeds:
            for key in dict.fromkeys(key for key, _, _ in seeds):
                self._add(
                    key, np.array([u for k, u, _ in seeds if k == key]), [held for k, _, held in seeds if k == key]
                )
            seeds = [seed for point in self._name_new_curves() for seed in self._around(point)]

    def _add(self, key: Key, u: np.ndarray, held: list[int | None]) -> None:
        network = self.network(key)
        solver = network.solver
        if key == CROSS:
            self._add_crossings(u)
            return
        border = np.array(
            [np.zeros(self.n + 2) if axis is None else np.eye(self.n + 2)[self.n + axis] for axis in held]
        )
        roam = np.array([axis is None for axis in held])
        border[roam] = self._rng.normal(size=border[roam].shape) * solver.weights(u[roam])
        fresh = ~network.covers(u)
        if not fresh.any():
            return
        found = solver.search(u[fresh], border[fresh], roam[fresh])
        found = take(found, found.converged)
        if key == FOLD and len(found.u):
            push = naming.unfolding(solver, found.u)[1]
            crossing = push < 1e-2  # the fold condition holds where branches cross too
            crossing[crossing] = self._add_crossings(found.u[crossing]) | (push[crossing] < 1e-9)
            found = take(found, ~crossing)
        elif key == HOPF and len(found.u):
            values = np.linalg.eigvals(np.nan_to_num(found.jacobian[:, : self.n, : self.n])) + 0j
            on_axis = (np.abs(values.real) < 1e-7 * np.abs(values.imag)) & (
                np.abs(values.imag) > 1e-6 * np.abs(values).max(axis=1, keepdims=True)
            )
            found = take(found, on_axis.any(axis=1))
            found = take(found, self._transversal(solver, found.u))
        network.add(take(found, ~network.covers(found.u)))

    def _transversal(self, solver: Solver, u: np.ndarray) -> np.ndarray:
        """Whether the Hopf condition picks out a curve; it holds all over the plane for a centre."""
        weights = solver.weights(u)[:, None]
        nearby = u + 1e-2 * np.cos(np.arange(u.shape[1]) ** 2) / weights[:, 0]
        here, there = (np.nan_to_num(solver.evaluate(v).jacobian) / weights for v in (u, nearby))
        sizes = np.maximum(np.abs(here), np.abs(there)).max(axis=2, keepdims=True, initial=1e-300)
        flags: np.ndarray = np.linalg.svd(here / sizes, compute_uv=False)[:, -1] > 1e-9
        return flags

    def _add_crossings(self, u: np.ndarray) -> np.ndarray:
        """Trace the curves of crossings through these points, and say which points lie on one."""
        on_crossing = np.zeros(len(u), bool)
        if not len(u):
            return on_crossing
        network, n = self.network(CROSS), self.n
        seeds = np.column_stack([u[:, :n], naming.unfolding(self.solver, u)[0], np.zeros(len(u)), u[:, n:]])
        for axis in (1, 0):  # hold one parameter and take the derivative by the other
            solver, left = network.solver.changed(aim=np.eye(2)[axis]), np.flatnonzero(~on_crossing)
            found = solver.search(seeds[left], np.eye(2 * n + 3)[axis - 2])
            near = self.solver.distance(u[left], naming.position(solver, found.u)) < 2e-3
            solved = found.converged & near & (np.abs(found.u[:, 2 * n]) < 1e-12)
            solved[solved] = naming.unfolding(self.solver, naming.position(solver, found.u[solved]))[1] < 1e-7
            on_crossing[left[solved]] = True
            found = take(found, solved)
            network.add(take(found, ~network.covers(found.u)))
        # Branches that cross at one point only, by accident, leave μ = 0 at once.
        network.curves = [curve for curve in network.curves if np.abs(curve.u[:, 2 * n]).max() < 1e-9]
        return on_crossing

    def _name_new_curves(self) -> list[Special]:
        new, width = [], (self.setting.box.high - self.setting.box.low)[-2:]
        for key, network in self.networks.items():
            network.join_corners()
            # A line of equilibria at one point of the plane solves the fold condition, but is no curve in the plane.
            network.curves = [
                curve for curve in network.curves if np.max(np.ptp(curve.u[:, -2:], axis=0) / width) > 1e-7
            ]
            for k, curve in enumerate(network.curves):
                if any(curve is named for named in self._named):
                    continue
                if key == HOPF:
                    curve, found = naming.generalized_hopfs(network.solver, curve)
                    network.curves[k] = curve
                    new += found
                self._named.append(curve)
                new += naming.on_curve(key[0], network.solver, curve)
        for point in new:
            same = [p.u for p in self.points if p.kind == point.kind]
            if point.kind and not (self.solver.distance(point.u, np.array(same).reshape(-1, self.n + 2)) < 1e-5).any():
                self.points.append(point)
        return [point for point in new if point.kind != "generalized_hopf"]

    def _around(self, point: Special) -> list[tuple[Key, np.ndarray, int | None]]:
        """Starts for the other curves through a point."""
        if (self.solver.distance(point.u, self._visited) < 1e-5).any() or len(self._visited) > 200:
            return []
        self._visited = np.vstack([self._visited, point.u])
        starts = point.u + 1e-2 * self._rng.normal(size=(16, self.n + 2)) / self.solver.weights(point.u) / np.sqrt(
            self.n + 2
        )
        starts[::2] = np.where(point.u == 0, 0.0, starts[::2])
        return [(key, u, None) for key in (FOLD, HOPF)[: min(2, self.n)] for u in starts]

    def kind_of(self, key: Key, solver: Solver, curve: Curve) -> str:
        """A curve of crossings is a pitchfork if the quadratic coefficient vanishes all along it."""
        if key != CROSS:
            return key[0]
        u = curve.u[np.linspace(0, len(curve) - 1, 9).astype(int)[1:-1]]
        form = naming.real_forms(solver, u)
        length = 1 / np.linalg.norm(form.vector * solver.weights(u)[:, : self.n], axis=1)
        quadratic, cubic = np.abs(form.quadratic) * length, np.abs(form.cubic) * length**2
        if np.mean(quadratic > 1e-7 * cubic + 1e-12 * np.abs(form.mixed) / solver.weights(u)[:, -1]) > 0.5:
            return "transcritical"
        return "pitchfork" if cubic.any() else "branch_point"

    def finish(self) -> None:
        """Put each special point's rows exactly on it, and note what is unresolved."""
        for _, solver, curve in self.curves():
            special = np.flatnonzero(curve.crossed[:, : solver.problem.gaps.start].any(axis=1))
            for point in self.points:
                near = special[self.solver.distance(point.u, naming.position(solver, curve.u[special])) < 1e-5]
                curve.u[near, : self.n], curve.u[near, -2:] = point.u[: self.n], point.u[-2:]
            curve.ends = tuple(
                MET if end == DOMAIN and curve.crossed[-side, [CROSSING, OWN]].any() else end
                for side, end in enumerate(curve.ends)
            )  # type: ignore[assignment]
        for key, network in self.networks.items():
            self.notes += shortfalls(
                network, [] if key == CROSS else self.points, f"A {key[0].replace('_', ' ')} curve"
            )
