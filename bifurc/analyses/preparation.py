"""Make a `System` from a model: sample its rates for faces and conservation laws, and size its box by short runs."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bifurc._columns import free_name
from bifurc._rows import with_parameter
from bifurc.model.model import Interval, Model
from bifurc.model.stoichiometry import stoichiometry
from bifurc.steady_states.problems.equilibrium import Equilibrium
from bifurc.steady_states.solver import Solver
from bifurc.systems import box as boxes
from bifurc.systems import buffers, conservation, forcing, jumping, populations, remembering
from bifurc.systems.box import Region
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.system import System, check_dense
from bifurc.systems.trajectory import MOST_INTEGRATED
from bifurc.systems.unreduced import unreduced

SCOUTED_SHARES = (0.013, 0.27, 0.52, 0.76, 0.987)  # of each range; not round, since models tend to be degenerate there
MOST_PROBED = 32  # states, beyond which a model gets only two probes and its faces are not examined
PROBES, PROBED_DECADES = 16, 4


def prepare(
    model: Model, windows: Mapping[str, Interval], others: Mapping[str, Interval] | None = None, reduced: bool = True
) -> System:
    """Sample the model and size its box. `others` are the ranges of further parameters that change, as in a scan.

    Unless `reduced`, every state is kept, even where a total is conserved.
    """
    check_dense(model._equations.states.size)
    ranges = {**windows, **(others or {})}
    whole, known = unreduced(model, windows, others)
    is_open = not np.isfinite(np.ptp(boxes.given_domain(model), axis=0)).all()
    forcing.check(whole, known)
    if model.angles:
        jumping.check_angles(whole, next(_probed_params(whole, known, np.random.default_rng(0))))
    reduced = reduced and not model.angles
    system = _probed(whole, known, total_varies=len(known) < len(ranges), reduced=reduced).varying(windows)
    if is_open and system.dynamics.size <= MOST_INTEGRATED:
        system = _scouted(system, ranges)
    if whole.dynamics.has_phase:  # between seasons, populations can be very rare
        linked = populations.linked(system, np.array(list(_probed_params(whole, known, np.random.default_rng(0)))))
        system = dataclasses.replace(
            system, invariant=system.invariant | (linked & _jumps_keep_faces(system, whole, known))
        )
    return system


def _jumps_keep_faces(system: System, whole: System, ranges: Mapping[str, Interval]) -> np.ndarray:
    rng = np.random.default_rng(0)
    states = rng.uniform(*system.core, (PROBES, whole.dynamics.size))
    keeps = jumping.sampled(whole, states, _probed_params(whole, ranges, rng)).keeps_faces
    return (keeps & (whole.dynamics.turns == 0))[system.dynamics.free]


def _scouted(system: System, ranges: Mapping[str, Interval]) -> System:
    """With the box sized by short runs, at parameters from one end of their ranges to the other."""
    shares = np.array(SCOUTED_SHARES if ranges else [0.0])
    parameter_sets = np.tile(system.setting.params, (len(shares), 1))
    for name, (first, last) in ranges.items():
        parameter_sets[:, system.index(system.resolve(name))] = first + shares * (last - first)
    given = boxes.given_domain(system.model)
    start = np.clip(np.nan_to_num(system.init), *given)
    runs = list(boxes.scout(system.dynamics, parameter_sets, start, system.invariant, given, system.setting.box.unit))
    ends = np.array([run[-1, system.dynamics.free] for run in runs]).reshape(-1, system.dynamics.size)
    seen = system.seen.including(np.clip(np.vstack([start, *runs]), *given))
    return dataclasses.replace(system.around(seen), reached=ends)


class Probe(NamedTuple):
    """The model at random states, for one vector of parameters."""

    states: np.ndarray
    rates: np.ndarray
    jacobians: np.ndarray
    on_faces: np.ndarray  # rows of each state's rate where that state is zero


def _probed_params(system: System, ranges: Mapping[str, Interval], rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Random ones in the ranges, and for a forced model each at several times."""
    for _ in range(3 if ranges and system.dynamics.size > 1 else 1):
        params = system.setting.params.copy()
        for name, (first, last) in ranges.items():
            params[system.index(name)] = rng.uniform(first, last)
        yield from system.dynamics.at_typical_times(params)


def probes(system: System, ranges: Mapping[str, Interval], region: Region) -> Iterator[Probe]:
    """In a region of an unreduced system, evenly and by decades. A store's identity rests on these very draws."""
    setting, n, (low, high) = system.setting, system.dynamics.size, region
    solver, rng = Solver(Equilibrium(system.dynamics), setting), np.random.default_rng(0)
    anchor, with_faces = np.clip(0.0, low, high), n <= MOST_PROBED
    count = PROBES if with_faces else 2
    for params in _probed_params(system, ranges, rng):
        shrink = np.where(np.arange(count) % 2, 10 ** rng.uniform(-PROBED_DECADES, 0, count), 1.0)[:, None]
        states = anchor + shrink * (rng.uniform(low, high, (count, n)) - anchor)
        faces = _on_each_face(states, system.init) if with_faces else states[:0]
        found = solver.changed(params=params).evaluate(with_parameter(np.vstack([states, faces]), 0.0))
        on_faces = np.einsum("iki->ki", found.residual[count:].reshape(n, -1, n)) if with_faces else np.ones((1, n))
        yield Probe(states, found.residual[:count], found.jacobian[:count, :, :n], on_faces)


def _on_each_face(states: np.ndarray, init: np.ndarray) -> np.ndarray:
    """Some of these rows with the first state set to zero, then with the second, and so on."""
    # Powers need positive states, but a state that starts negative, such as a voltage, must be tried so too.
    beside = np.abs(states[:4])
    if (init < 0).any():
        beside = np.vstack([beside, np.where(init < 0, states[::2], np.abs(states[::2]))])
    return np.where(np.eye(len(init), dtype=bool)[:, None], 0.0, beside).reshape(-1, len(init))


def _probed(
    system: System, ranges: Mapping[str, Interval], total_varies: bool, with_buffers: bool = True, reduced: bool = True
) -> System:
    setting, n = system.setting, system.dynamics.size
    probe = Probe(*map(np.concatenate, zip(*probes(system, ranges, system.core))))
    sizes, face = np.abs(probe.rates), probe.on_faces
    sizes = np.sort(np.where(np.isfinite(sizes), sizes, 0.0), axis=0)
    typical = sizes[len(sizes) - 1 - np.sum(sizes > 0, axis=0) // 3, np.arange(n)]  # a third of the way down
    holds_zero = (setting.box.low[:n] <= 0) & (setting.box.high[:n] > 0)
    invariant = (face == 0).any(axis=0) & ((face == 0) | np.isnan(face)).all(axis=0) & holds_zero
    parameter_sets = _probed_params(system, ranges, np.random.default_rng(0))
    if system.dynamics.looks_back:
        beyond_rest = remembering.sampled(system, probe.states, parameter_sets, invariant)
    else:
        beyond_rest = jumping.sampled(system, probe.states, parameter_sets)
    invariant &= (system.dynamics.turns == 0) & beyond_rest.keeps_faces
    setting = setting._replace(typical=np.where(typical > 0, typical, 1.0))
    system = dataclasses.replace(system, setting=setting, invariant=invariant)
    if not reduced:
        return system
    samples = conservation.Samples.of(*probe[:3])
    if n == 1 or len(samples.values) < 2 or (np.isnan(system.init).all() and not total_varies):
        return system  # nothing says what the totals would be
    preference = np.where(invariant, -1.0, np.abs(np.nan_to_num(system.init)))
    laws = buffers.Laws(*conservation.find_laws(samples, preference, lambda: _exact_laws(system, ranges)))
    if laws.dependent:
        kept = beyond_rest.keeps(laws.coefficients)
        laws = laws._replace(
            dependent=tuple(np.array(laws.dependent)[kept].tolist()), coefficients=laws.coefficients[kept]
        )
    if laws.dependent and system.model._moves_init(ranges):
        return _reduced(system, laws, with_start=True)
    if (
        with_buffers
        and not (system.dynamics.fixed_step or system.dynamics.level_count or system.dynamics.looks_back)
        and 2 < n <= MOST_INTEGRATED
        and (system.init > 0).any()
    ):
        laws = _buffered(system, ranges, probe, len(laws.dependent), preference) or laws
    return _reduced(system, laws) if laws.dependent else system


def _exact_laws(system: System, ranges: Mapping[str, Interval]) -> np.ndarray:
    equations, n = system.dynamics.equations, system.dynamics.size
    if (
        system.dynamics.fixed_step
        or system.dynamics.mode_index is not None
        or n > MOST_INTEGRATED
        and equations.text is None
    ):
        return np.empty((0, n))
    found = stoichiometry(equations, system.setting.params, [system.index(name) for name in ranges]).laws(range(n))
    return np.reshape(list(found.values()), (-1, n))


def _buffered(
    system: System, ranges: Mapping[str, Interval], probe: Probe, linear: int, preference: np.ndarray
) -> buffers.Laws | None:
    """Laws with fast buffers, if they hold at every probe."""
    params = system.setting.params.copy()
    for name, (first, last) in ranges.items():
        params[system.index(name)] = first + SCOUTED_SHARES[2] * (last - first)
    solver = Solver(Equilibrium(system.dynamics), system.setting._replace(params=params))

    def rates(states: np.ndarray) -> np.ndarray:
        return solver.evaluate(with_parameter(states, 0.0)).residual

    laws = buffers.find_laws(rates, np.nan_to_num(system.init), probe.states[0], linear, preference)
    if laws is None or len(laws.dependent) == system.dynamics.size:
        return None
    return laws if buffers.hold(laws, probe.states, probe.rates) else None


def _reduced(system: System, laws: buffers.Laws, with_start: bool = False) -> System:
    """The system on the states that its laws leave free. `with_start`, the totals follow the initial values."""
    init, setting, model, equations = (
        np.nan_to_num(system.init),
        system.setting,
        system.model,
        system.dynamics.equations,
    )
    own = init
    if with_start and model._starts:
        equations = equations.with_start(model._starts, model._following)
        own = np.where(np.isin(model.states, model._following), 0.0, init)
    dynamics = dynamics_of(equations, laws.dependent, laws.buffers, system.dynamics.period)
    labels, taken = dynamics.equations.states.labels(), (*system.model.states, *system.model.params)
    labels += [f"{labels[state]}/({labels[state]} + {constant:.9g})" for state, constant in laws.buffers]
    count = len(laws.dependent)
    names = ["total"] if count == 1 else [f"total_{k + 1}" for k in range(count)]
    described = {
        free_name(name, taken): {label: float(c) for label, c in zip(labels, law) if c}
        for name, law in zip(names, laws.coefficients)
    }
    totals = laws.coefficients @ np.append(own, dynamics.terms(init[dynamics.free], np)[dynamics.size :])
    params = np.concatenate([setting.params, totals, np.delete(laws.coefficients, laws.dependent, axis=1).ravel()])
    setting = setting._replace(params=params, typical=setting.typical[dynamics.free])
    invariant, reached = system.invariant[dynamics.free], system.reached[:, dynamics.free]
    # Formulas that are linear say nothing of how large the states are. A total does.
    unit, shares = setting.box.unit.copy(), np.abs(laws.coefficients[:, : len(init)])
    wholes = (shares @ np.abs(init))[:, None]
    most = np.divide(wholes, shares, out=np.full(shares.shape, np.inf), where=shares * wholes > 0).min(axis=0)
    unit[: len(init)] = np.minimum(unit[: len(init)], most)
    setting = setting._replace(box=setting.box._replace(unit=unit))
    return dataclasses.replace(
        system, dynamics=dynamics, setting=setting, laws=described, invariant=invariant, reached=reached
    ).around(system.seen)


def linear_laws(model: Model) -> dict[str, dict[str, float]]:
    """For each total's name, the coefficient of each state in it, whether or not the model has initial values."""
    whole, _ = unreduced(model.with_init(**dict.fromkeys(model.states, 0.0) | model.init), {})
    return _probed(whole, {}, total_varies=False, with_buffers=False).laws
