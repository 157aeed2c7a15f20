"""Hold the traced branches against equilibria that were found apart from them."""

import numpy as np

from bifurc.numerics.newton import Root
from bifurc.numerics.tolerances import CLEAR, NOISE_FLOOR, SAME_POINT
from bifurc.steady_states.network import Network, beside


def contradicted(network: Network, roots: Root) -> np.ndarray:
    """For each root, whether the steps that pass it all have another count of unstable eigenvalues.

    Such a step has skipped a pair of events.
    """
    solver, curves = network.solver, network.curves
    if not curves or not len(roots.u):
        return np.zeros(len(roots.u), bool)
    # A root that is put on zero keeps the Jacobian from before, which may be that of a kink's other side.
    values = solver.eigenvalues(roots.u, None if solver.dynamics.equations.has_kinks else roots.jacobian)
    rates = solver.dynamics.growth(values.real, values.imag, np)[0]
    # At a multiple root a zero eigenvalue is known only roughly.
    largest = np.nan_to_num(np.abs(values)).max(axis=1, keepdims=True)
    margin = np.where(values.imag == 0, CLEAR * largest, SAME_POINT * np.abs(values.imag) + NOISE_FLOOR * largest)
    surely, possibly = np.sum(rates > margin, axis=1), np.sum(rates >= -margin, axis=1)

    first, last = (np.concatenate([curve.u[part] for curve in curves]) for part in (slice(-1), slice(1, None)))
    signs = [curve.signs[:, solver.growth_tests] for curve in curves]
    ends = np.concatenate([np.stack([own[:-1], own[1:]], axis=1) for own in signs])
    fewest, most = np.sum(ends > 0, axis=2).min(axis=1), np.sum(ends >= 0, axis=2).max(axis=1)
    root, step, _, _ = beside(roots.u, solver.weights(roots.u), first, last - first)
    agrees, every = (surely[root] <= most[step]) & (possibly[root] >= fewest[step]), np.arange(len(roots.u))
    return np.isin(every, root) & ~np.isin(every, root[agrees]) & np.isfinite(roots.jacobian).all(axis=(1, 2))
