"""The name by which a store knows its scan.

It is part of the store's format, so it is computed from the request by rules of its own that must never change:
a better search box or a better way to find conservation laws would otherwise lock users out of their stores.
"""

import hashlib
from collections.abc import Mapping

import numpy as np

from bifurc.analyses.preparation import probes
from bifurc.analyses.scan.job import Job
from bifurc.model.model import Interval
from bifurc.model.reader import holds_initial_values
from bifurc.model.sampling import evaluate
from bifurc.systems.box import Region, given_domain
from bifurc.systems.system import System
from bifurc.systems.unreduced import unreduced

# Part of the format. These do not follow the package's other thresholds.
_REACH, _MOST_REACH = 1e3, 1e6
_INDEPENDENT, _ZERO, _TIDY, _AGREES = 1e-6, 1e-9, 1e-11, 1e-6


def identity(system: System, job: Job, others: Mapping[str, Interval]) -> str:
    """`others` are the ranges of the parameters that differ between members."""
    states, box = _nominal_region(system), system.setting.box
    low, high = np.append(states.low, box.low[-1]), np.append(states.high, box.high[-1])
    params = _nominal_params(system, states, others)
    starts = job.seeds.starts.u[:0]
    if job.task == "branch":
        unknowns = [*system.dynamics.free, -1]
        starts = np.clip(job.seeds.starts.u[:1], low[unknowns], high[unknowns])
    formulas = job.equations.text
    if formulas is None:
        formulas = _sampled_rates(job, states, params)
    elif job.equations.frozen:
        formulas += f"\nfrozen: {job.equations.frozen}"
    if job.equations.text and holds_initial_values(job.equations.text, job.equations.params.names):
        formulas += "\nheld"  # a store without this mark has the results of a `!` that follows the states
    task: str = "census with attractors" if job.space else job.task
    if job.task != "census" and job.second_look is None:
        task += " with no second look"
    if job.effort != 1:
        task += f" with the effort {job.effort}"
    digest = hashlib.sha256(repr((task, formulas, job.columns, job.max_events)).encode())
    for array in (params, system.setting.axes, low, high, starts):
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()


def _nominal_region(system: System) -> Region:
    """The domain, with each open side replaced by a multiple of the initial value."""
    low, high = given_domain(system.model)
    size = np.abs(np.nan_to_num(system.init))
    reach = np.where(size > 0, np.minimum(_REACH * np.maximum(size, 1), _MOST_REACH * size), _REACH)
    reach = np.maximum(reach, _REACH * np.abs(np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))))
    return Region(np.where(np.isfinite(low), low, -reach), np.where(np.isfinite(high), high, reach))


def _sampled_rates(job: Job, region: Region, params: np.ndarray) -> str:
    """A Python function is named by its values at fixed states and parameters."""
    n = len(region.low)
    shares = (np.arange(1, 257)[:, None] * np.sqrt(np.arange(2, n + len(params) + 3) + 0.5)) % 1
    states = region.low + shares[:, :n] ** 3 * (region.high - region.low)
    varied = (params + (params == 0)) * (0.5 + shares[:, -len(params) :])
    return " ".join(f"{value:.8g}" for value in evaluate(job.equations, states, varied).ravel())


def _nominal_params(system: System, region: Region, others: Mapping[str, Interval]) -> np.ndarray:
    """The parameter vector, with the last digits of its conservation laws as a singular value decomposition gives them.

    Where that method finds other laws, it is wrong, and the verified ones stand.
    """
    dynamics, params = system.dynamics, system.setting.params
    if not dynamics.dependent or dynamics.buffers:
        return params
    whole, ranges = unreduced(system.model, system.windows, others)
    found, n, dependent = list(probes(whole, ranges, region)), dynamics.full_size, list(dynamics.dependent)
    slopes = [probe.jacobians[: None if n <= 32 else 1].swapaxes(1, 2).reshape(-1, n) for probe in found]
    samples = np.vstack([probe.rates for probe in found] + slopes)
    samples = samples[np.isfinite(samples).all(axis=1) & samples.any(axis=1)]
    if len(samples) < n:
        return params
    units = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in np.abs(samples).T])
    scaled = samples / units
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    kernel = np.linalg.svd(scaled, full_matrices=False)[2][n - len(dependent) :]
    if np.linalg.svd(kernel[:, dependent], compute_uv=False)[-1] <= _INDEPENDENT:
        return params
    laws = np.linalg.solve(kernel[:, dependent], kernel)
    laws = np.where(np.abs(laws) < _ZERO, 0.0, laws) * units[dependent, None] / units
    tidy = np.round(laws, 6)
    laws = np.where(np.abs(laws - tidy) < _TIDY * np.abs(tidy), tidy, laws)
    totals = laws @ np.nan_to_num(system.init)
    nominal = np.concatenate([params[: dynamics.first_total], totals, laws[:, dynamics.free].ravel()])
    return nominal if np.allclose(nominal, params, rtol=_AGREES, atol=0) else params
