"""Random models whose diagrams are known by exact algebra.

Each family is one compiled model with its coefficients as parameters. Every draw is also rescaled: states, time
and the parameter each by up to six decades either way.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import sympy as sp

import bifurc as bf

X, P = sp.symbols("x p")


def _polynomial(c: Any, x: Any, p: Any) -> Any:
    return sum((c[i, 0] + c[i, 1] * p + c[i, 2] * p**2) * x**i for i in range(len(c)))


@bf.ode
def scalar(u, *, q=0.0, c=np.zeros((6, 3)), size=np.ones(1), rate=1.0, unit=1.0):  # noqa: B008
    return rate * size[0] * _polynomial(c, u / size[0], q / unit)


@bf.ode
def planar(u, v, *, q=0.0, c=np.zeros((4, 3)), g=np.zeros(4), size=np.ones(2), rate=1.0, unit=1.0):  # noqa: B008
    x, y = u / size[0], v / size[1]
    return rate * size[0] * (_polynomial(c, x, q / unit) - y), rate * size[1] * g[3] * (
        g[0] + g[1] * x + g[2] * x**2 - y
    )


@bf.ode
def species(u, v, w, *, q=0.0, A=np.zeros((3, 3)), r=np.zeros((3, 2)), size=np.ones(3), rate=1.0, unit=1.0):  # noqa: B008
    x = jnp.array([u, v, w]) / size
    return rate * size * x * (r[:, 0] + r[:, 1] * q / unit - jnp.sum(A * x[None], axis=1))


@bf.ode
def needle(u, *, q=0.0, c=np.ones(4), size=np.ones(1), rate=1.0, unit=1.0):  # noqa: B008
    x, p = u / size[0], q / unit
    return rate * size[0] * (p / 2 - x + c[2] / (1 + ((x - c[0]) ** 2 + (p - c[1]) ** 2) / c[3] ** 2))


@bf.ode
def predation(u, v, *, q=0.0, c=np.ones(4), size=np.ones(2), rate=1.0, unit=1.0):  # noqa: B008
    x, y = u / size[0], v / size[1]
    eaten, gain = x * y / (1 + c[0] * x), c[1] * (1 + 0.875 * q / unit)
    return rate * size[0] * (x - x**2 - eaten), rate * size[1] * (gain * eaten - c[3] * y - c[2] * y**2)


@dataclass
class Problem:
    model: Any
    box: list[tuple[float, float]]
    points: list[tuple[str, float, list[float]]]  # kind, parameter and states
    census: Any  # from a parameter value to the numbers of equilibria and of stable ones

    def scaled(self, rng: np.random.Generator, decades: float) -> tuple[Any, np.ndarray, float]:
        size, (rate, unit) = (
            10 ** rng.uniform(-decades, decades, len(self.box)),
            10 ** rng.uniform(-decades, decades, 2),
        )
        domain = {name: (low * s, high * s) for name, (low, high), s in zip(self.model.states, self.box, size)}
        return self.model.with_params(size=size, rate=rate, unit=unit).with_domain(**domain), size, unit


def _draw(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return np.vectorize(lambda k: sp.Rational(int(k), 1024), otypes=[object])(rng.integers(-1024, 1025, shape))


def _roots(expression: Any, symbol: Any, low: float, high: float) -> list[Any]:
    polynomial = sp.Poly(expression, symbol).sqf_part()
    intervals = polynomial.intervals(inf=low, sup=high, eps=sp.Rational(1, 10**24)) if polynomial.degree() > 0 else []
    return [(a + b) / 2 for (a, b), _ in intervals]


def _common_roots(f: Any, g: Any, bound: int) -> list[tuple[Any, Any]]:
    """The (p, x) in the window and box at which both vanish."""
    pairs = itertools.product(_roots(sp.resultant(f, g, X), P, -1, 1), _roots(sp.resultant(f, g, P), X, -bound, bound))
    return [(p, x) for p, x in pairs if max(abs(h.subs({P: p, X: x})) for h in (f, g)) < 1e-15]


def _census(f: Any) -> Any:
    """For a rate with the sign of this polynomial."""

    def census(p: Any) -> tuple[int, int]:
        roots = _roots(f.subs(P, p), X, -2, 2)
        return len(roots), sum(bool(f.diff(X).subs({P: p, X: x}) < 0) for x in roots)

    return census


def random_scalar(rng: np.random.Generator) -> Problem:
    """A quintic; half of them with the invariant line x = 0 through the box."""
    c, invariant = _draw(rng, 6, 3), bool(rng.integers(2))
    c[0] *= 0 if invariant else sp.Rational(1, 4)
    f = sp.expand(_polynomial(c, X, P))
    rest = sp.expand(f / X) if invariant else f
    points = [("fold", p, [x]) for p, x in _common_roots(rest, rest.diff(X), 2)]
    points += [("transcritical", p, [0]) for p in _roots(rest.subs(X, 0), P, -1, 1) if invariant]
    return Problem(scalar.with_params(c=c.astype(float)), [(-2, 2)], points, _census(f))


def random_planar(rng: np.random.Generator) -> Problem:
    """A cubic nullcline against a quadratic one, as in FitzHugh-Nagumo."""
    c, g = 2 * _draw(rng, 4, 3), _draw(rng, 4)
    c[0], g[3] = c[0] / 4, abs(g[3]) + sp.Rational(1, 64)
    first, second = sp.expand(_polynomial(c, X, P)), g[0] + g[1] * X + g[2] * X**2
    f, trace = first - second, first.diff(X) - g[3]
    points = [("fold", p, [x, second.subs(X, x)]) for p, x in _common_roots(f, f.diff(X), 2)]
    points += [
        ("hopf", p, [x, second.subs(X, x)]) for p, x in _common_roots(f, trace, 2) if f.diff(X).subs({P: p, X: x}) < 0
    ]

    def census(p: Any) -> tuple[int, int]:
        roots = _roots(f.subs(P, p), X, -2, 2)
        return len(roots), sum(all(h.subs({P: p, X: x}) < 0 for h in (trace, f.diff(X))) for x in roots)

    return Problem(planar.with_params(c=c.astype(float), g=g.astype(float)), [(-2, 2), (-8, 8)], points, census)


def random_species(rng: np.random.Generator) -> Problem:
    """Lotka-Volterra with mixed interactions. On each face the equilibrium is linear in the parameter."""
    A, r, top = _draw(rng, 3, 3), _draw(rng, 3, 2), 10
    A[np.diag_indices(3)] = np.abs(np.diag(A)) + sp.Rational(1, 16)
    r[:, 0] += sp.Rational(1, 2)
    matrix, rates, faces, points = sp.Matrix(A), sp.Matrix(r[:, 0] + r[:, 1] * P), [], []
    for present in (list(face) for k in range(4) for face in itertools.combinations(range(3), k)):
        x = sp.zeros(3, 1)
        for i, value in zip(present, matrix[present, present].LUsolve(rates[present, :]) if present else ()):
            x[i] = sp.expand(value)
        growth = (rates - matrix * x).expand()
        jacobian = (sp.diag(*growth) - sp.diag(*x) * matrix).expand()
        faces.append((x, jacobian))
        events = [("transcritical", p) for i in range(3) if i not in present for p in _roots(growth[i], P, -1, 1)]
        if len(present) > 1:
            c = jacobian[present, present].charpoly().all_coeffs()
            hurwitz = sp.expand(c[1] if len(present) == 2 else c[1] * c[2] - c[3])
            events += [("hopf", p) for p in _roots(hurwitz, P, -1, 1) if c[2].subs(P, p) > 0]
        points += [
            (kind, p, list(x.subs(P, p))) for kind, p in events if all(0 <= value <= top for value in x.subs(P, p))
        ]

    def census(p: Any) -> tuple[int, int]:
        inside = [jacobian.subs(P, p) for x, jacobian in faces if all(0 <= value <= top for value in x.subs(P, p))]
        return len(inside), sum(np.linalg.eigvals(np.array(j, float)).real.max() < 0 for j in inside)

    return Problem(species.with_params(A=A.astype(float), r=r.astype(float)), [(0, top)] * 3, points, census)


def random_needle(rng: np.random.Generator) -> Problem:
    """A line of equilibria and a narrow rational bump, which makes a small isola, a pair of folds or nothing."""
    a, b, height, nearness = _draw(rng, 4)
    width = sp.Rational(1, 2 ** int(rng.integers(3, 12)))
    a = b / 2 + a * (1 if nearness > 0 else 3 * width)
    height = 4 * height * (1 if nearness > 0 else 8 * width)
    f = sp.expand((P / 2 - X) * (width**2 + (X - a) ** 2 + (P - b) ** 2) + height * width**2)
    points = [("fold", p, [x]) for p, x in _common_roots(f, f.diff(X), 2)]
    return Problem(needle.with_params(c=np.array([a, b, height, width], float)), [(-2, 2)], points, _census(f))


def random_predation(rng: np.random.Generator) -> Problem:
    """Bazykin's predator, which saturates and competes with itself, on a logistic prey."""
    a, b, c, d = np.abs(_draw(rng, 4)) * np.array([12, 4, sp.Rational(1, 8), sp.Rational(1, 4)]) + sp.Rational(1, 512)
    y, gain = (1 - X) * (1 + a * X), b * (1 + P * sp.Rational(7, 8))
    f = sp.expand(gain * X - (d + c * y) * (1 + a * X))  # whose slope has the sign of the determinant
    trace = sp.expand(X * (a * (1 - X) - 1 - a * X) - c * y * (1 + a * X))
    events = [("fold", *root) for root in _common_roots(f, f.diff(X), 1)]
    events += [("transcritical", p, 1) for p in _roots(f.subs(X, 1), P, -1, 1)]
    for x in _roots(trace, X, 0, 1):
        events += [("hopf", p, x) for p in _roots(f.subs(X, x), P, -1, 1) if f.diff(X).subs({P: p, X: x}) > 0]

    def census(p: Any) -> tuple[int, int]:
        roots = _roots(f.subs(P, p), X, 0, 1)
        stable = sum(bool(trace.subs(X, x) < 0 < f.diff(X).subs({P: p, X: x})) for x in roots)
        return 2 + len(roots), stable + bool(f.subs({P: p, X: 1}) < 0)

    points = [(kind, p, [x, y.subs(X, x)]) for kind, p, x in events if x >= 0]
    return Problem(predation.with_params(c=np.array([a, b, c, d], float)), [(0, 2), (0, 5)], points, census)


FAMILIES = {"scalar": random_scalar, "planar": random_planar, "species": random_species}
RATIONAL = {"needle": random_needle, "predation": random_predation}


def faults(family: str, seed: int, decades: float = 6) -> tuple[list[str], bool]:
    """What the diagram of one draw gets wrong, and whether it says that it is incomplete."""
    diagram, found = judged(family, seed, decades)
    return found, bool(diagram.notes["warning"].any())


def judged(family: str, seed: int, decades: float = 6, **options: Any) -> tuple[bf.Diagram, list[str]]:
    """The diagram of one draw, and what it gets wrong."""
    families = FAMILIES | RATIONAL
    rng = np.random.default_rng([seed, list(families).index(family)])
    problem = families[family](rng)
    model, size, unit = problem.scaled(rng, decades)
    diagram = bf.diagram(model, {"q": (-unit, unit)}, cycles=False, **options)
    places = np.column_stack(
        [diagram.points["q"] / unit, *(diagram.points[name] / s for name, s in zip(model.states, size))]
    )
    widths, spare, found = (
        np.append(2, np.ptp(problem.box, axis=1)),
        list(zip(diagram.points["kind"].values, places)),
        [],
    )
    for kind, p, x in problem.points:
        same = [
            k
            for k, (name, place) in enumerate(spare)
            if name == kind and (np.abs(place - np.array([p, *x], float)) < 1e-8 * widths).all()
        ]
        spare.pop(same[0]) if same else found.append(f"missing {kind} at {float(p):.12g}, {np.array(x, float)}")
    found += [f"unexpected {kind} at {place.tolist()}" for kind, place in spare]
    values, branch = diagram.branches["q"].values / unit, diagram.branches["branch"].values
    for p in (sp.Rational(int(k), 10007) for k in rng.integers(-10000, 10000, 6)):
        rows, exact = diagram.at(float(p) * unit), problem.census(p)
        crossings = int(np.sum(np.diff(values > float(p)) & (branch[1:] == branch[:-1])))
        if (rows.sizes["point"], int(rows["stable"].sum()), crossings) != (*exact, exact[0]):
            found.append(
                f"at {float(p):.6g}: {rows.sizes['point']} equilibria, {int(rows['stable'].sum())} stable, "
                f"{crossings} crossings; exact {exact}"
            )
    return diagram, found
