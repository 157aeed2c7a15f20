"""Decide whether a model takes the sparse path, and find its pattern and its conservation laws."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from bifurc._columns import free_name
from bifurc.integrate.stepper import Method
from bifurc.model.model import Interval, Model
from bifurc.numerics.sparse.matrix import Matrix, Singular
from bifurc.numerics.sparse.spectrum import left_null_vectors
from bifurc.numerics.tolerances import NOISE_FLOOR, ROUNDING
from bifurc.runtime.budget import Ledger
from bifurc.steady_states.sparse.sparse_field import SparseField
from bifurc.systems import conservation, forcing
from bifurc.systems.kinds import dynamics_of
from bifurc.systems.system import MOST_DENSE, System
from bifurc.systems.unreduced import unreduced

MOST_UNKNOWNS = 200_000  # a row of a diagram then holds some 15 MB while its branch is traced
MOST_LAWS = 4  # each is a dense border. A law in every cell is better removed by the dense path
PROBES = 3


def check_size(model: Model) -> None:
    if (size := model._equations.states.size) > MOST_UNKNOWNS:
        raise ValueError(f"This model has {size:,} unknowns, and the limit is {MOST_UNKNOWNS:,}. Use a coarser grid.")


def prepare(model: Model, windows: Mapping[str, Interval]) -> System | None:
    """None for a model that needs dense algebra, such as a map."""
    equations = model._equations
    has_rates = Method.IMPLICIT in dynamics_of(equations).methods and not forcing.depends_on_time(model)
    if equations.shares or not has_rates:
        return None
    check_size(model)
    whole, known = unreduced(model, windows)
    if len(known) < len(windows):  # a total is varied
        return None
    system = whole.varying(windows)
    laws = _laws(list(_probed(system)), system.dynamics.size)
    if not len(laws):
        return dataclasses.replace(system, conserved=laws)
    if len(laws) <= MOST_LAWS and not np.isnan(system.init).all() and not model._moves_init(known):
        return _with_totals(system, laws)
    if equations.states.size <= MOST_DENSE:
        return None
    if len(laws) <= MOST_LAWS:
        raise ValueError("This model conserves a sum of its states. Give initial values to fix it, with with_init.")
    raise ValueError(
        f"This model conserves more than {MOST_LAWS} sums, as when each cell keeps its own total. Use them to "
        "write it with fewer states, such as S = 1 - I."
    )


def _probed(system: System) -> Iterator[tuple[Matrix, np.ndarray]]:
    """The Jacobian, and the rates over the size of their terms, at random points where both are finite."""
    sparse_field, rng, box, n = (
        SparseField.of(system.dynamics),
        np.random.default_rng(0),
        system.setting.box,
        system.dynamics.size,
    )
    for _ in range(PROBES):
        params = system.setting.params_at(rng.uniform(box.low[n:], box.high[n:]), np)
        with contextlib.suppress(Singular):
            x = rng.uniform(*system.core)
            matrix, rates = sparse_field.jacobian(x, params, np.ones(n), Ledger()), sparse_field.rates(x, params)
            if np.isfinite(rates).all():
                yield matrix, rates / (matrix.norm * np.linalg.norm(x) + np.linalg.norm(rates))


def _laws(probes: list[tuple[Matrix, np.ndarray]], n: int) -> np.ndarray:
    """Orthonormal rows that annul every one of these from the left; one more than `MOST_LAWS` at most."""
    if len(probes) < 2:
        return np.zeros((0, n))
    try:
        candidates = left_null_vectors(probes[0][0], MOST_LAWS + 1)
    except Singular:
        return np.zeros((0, n))
    left_over = np.hstack(
        [
            np.column_stack([matrix.from_the_left(candidates) / matrix.norm, candidates @ rates])
            for matrix, rates in probes
        ]
    )
    mixes, sizes, _ = np.linalg.svd(left_over, full_matrices=False)
    return mixes[:, sizes < ROUNDING].T @ candidates


def _with_totals(system: System, laws: np.ndarray) -> System:
    """With the laws' names and values, for the tables. The states are not reduced."""
    solved = conservation.solved_for_states(
        np.where(np.abs(laws) < NOISE_FLOOR * np.abs(laws).max(), 0, laws), system.init
    )
    coefficients = np.round(laws if solved is None else solved[1], 6)
    names = ["total"] if len(laws) == 1 else [f"total_{k + 1}" for k in range(len(laws))]
    labels, taken = system.dynamics.equations.states.labels(), (*system.model.states, *system.model.params)
    described = {
        free_name(name, taken): {label: float(c) for label, c in zip(labels, law) if c}
        for name, law in zip(names, coefficients)
    }
    params = np.append(system.setting.params, coefficients @ np.nan_to_num(system.init))
    return dataclasses.replace(system, laws=described, conserved=laws, setting=system.setting._replace(params=params))
