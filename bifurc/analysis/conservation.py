"""Linear conservation laws, from samples of a model's rates."""

import itertools

import numpy as np


def find_laws(samples: np.ndarray, preference: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    """The states that laws determine, and the laws: one row each, with a one at its own state and zero at the others.

    Each row of `samples` is a vector to which every law is orthogonal. States of high `preference` are tried first.
    """
    n = samples.shape[1]
    sizes = np.abs(samples)
    units = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T])
    scaled = samples[sizes.any(axis=1)] / units
    scaled /= np.abs(scaled).max(axis=1, keepdims=True, initial=0)
    scaled = np.vstack([scaled, np.zeros((max(0, n - len(scaled)), n))])
    singular = np.linalg.svd(scaled, compute_uv=False)
    count = int(np.sum(singular <= 1e-14 * singular[0]))
    if count in (0, n):
        return (), np.empty((0, n))
    kernel = np.linalg.svd(scaled, full_matrices=False)[2][n - count :]
    involved = [int(i) for i in np.argsort(-preference, kind="stable") if np.abs(kernel[:, i]).max() > 1e-9]
    best: tuple[int, tuple[int, ...], np.ndarray] | None = None
    for chosen in itertools.chain(itertools.islice(itertools.combinations(involved, count), 300), [_pivots(kernel)]):
        dependent = tuple(sorted(chosen))
        if np.linalg.svd(kernel[:, dependent], compute_uv=False)[-1] > 1e-6:
            laws = np.linalg.solve(kernel[:, dependent], kernel)
            laws = np.where(np.abs(laws) < 1e-9, 0.0, laws) * units[list(dependent), None] / units
            negatives = int(np.sum(laws < 0))  # a sum of amounts is the law that a user has in mind
            best = (negatives, dependent, laws) if best is None or negatives < best[0] else best
    assert best is not None
    tidy = np.round(best[2], 6)
    return best[1], np.where(np.abs(best[2] - tidy) < 1e-11 * np.abs(tidy), tidy, best[2])


def _pivots(kernel: np.ndarray) -> tuple[int, ...]:
    rest, chosen = kernel.copy(), []
    for _ in kernel:
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=0))))
        direction = rest[:, chosen[-1]] / np.linalg.norm(rest[:, chosen[-1]])
        rest -= np.outer(direction, direction @ rest)
    return tuple(chosen)


def describe(law: dict[str, float]) -> str:
    terms = (f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):g}*'}{name}" for name, c in law.items())
    return " ".join(terms).removeprefix("+ ")
