"""The orders of magnitude that a model's own numbers suggest, by dimensional analysis of its formulas.

Terms that are added or compared are expected to be of one size, and the argument of a function such as `exp` of size
one. In logarithms each such balance is a linear equation for the sizes of the states, the varied parameters and the
time. Their best fit changes with the model's units exactly as the solutions do.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from bifurc.model.entrywise import Entrywise
from bifurc.model.equations import Equations
from bifurc.runtime import jaxprs

SHARED_TIME = 0.1  # the weight of a flow's claim that all its states move equally fast, which is often far from true
HINT = 1e-5  # the weight of a hint, which thus decides only what the formulas leave open
ROUNDS = 6  # of reweighting, after which a balance that is decades off counts little
FARTHEST = 1e40  # from one. A power close to zero can suggest a size beyond any number
MOST_REMEMBERED = 32

_SAME_SIZE = "neg abs copy copy_p convert_element_type stop_gradient real".split()
_POWERS = {"sqrt": 1 / 2, "rsqrt": -1 / 2, "cbrt": 1 / 3, "square": 2}
_BALANCED = {"add": np.add, "add_any": np.add, "sub": np.subtract, "max": np.maximum, "min": np.minimum, "rem": np.fmod}
_COMPARED = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal}
_DIMENSIONLESS = {
    **{name: getattr(np, name) for name in "exp expm1 log log1p sin cos tan sinh cosh tanh floor ceil round".split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in "sin cos tan sinh cosh tanh".split()},
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "erf": math.erf,
}


class _Size:
    """Of a value that depends on the unknowns. Its logarithm is `form` times theirs, with a last entry for one."""

    __slots__ = ("form",)

    def __init__(self, form: np.ndarray) -> None:
        self.form = form


_Entry = _Size | float  # a constant is its own value, and what cannot be told is NaN


class _Balances(Entrywise):
    """Goes through formulas, and keeps a row for each balance: the logarithm of a ratio that should be one."""

    def __init__(self, count: int) -> None:
        self.rows: list[np.ndarray] = []
        self._units = np.eye(count + 1)
        self.unknowns, self.one = [_Size(row) for row in self._units[:-1]], _Size(0 * self._units[-1])

    def form(self, entry: _Entry) -> np.ndarray | None:
        if isinstance(entry, _Size):
            return entry.form
        return math.log(abs(entry)) * self._units[-1] if 0 < abs(entry) < math.inf else None

    def balance(self, *entries: _Entry) -> _Entry:
        """The size that they share."""
        forms = [form for form in map(self.form, entries) if form is not None]
        self.rows += [form - forms[0] for form in forms[1:]]
        return _Size(sum(forms[1:], forms[0]) / len(forms)) if forms else math.nan

    def sum(self, exact: Callable[..., Any], *terms: _Entry) -> _Entry:
        return self.balance(*terms) if _vary(terms) else exact(*terms)

    def total(self, terms: Sequence[_Entry]) -> _Entry:
        return self.balance(*terms) if _vary(terms) else np.sum(terms)  # type: ignore[arg-type]

    def compare(self, exact: Callable[..., Any], *sides: _Entry) -> _Entry:
        if not _vary(sides):
            return exact(*sides) if all(side == side for side in sides) else math.nan
        self.balance(*sides)
        return math.nan

    def select(self, which: _Entry, *cases: _Entry) -> _Entry:
        return self.balance(*cases) if isinstance(which, _Size) or math.isnan(which) else cases[int(which)]

    def product(self, a: _Entry, b: _Entry, exponent: float = 1) -> _Entry:
        """a times b to this power."""
        if not (isinstance(a, _Size) or isinstance(b, _Size)):
            return a * np.float64(b) ** exponent if exponent != 1 else a * b
        first, second = self.form(a), self.form(b)
        if first is None or second is None:
            return 0.0 if a == 0 or b == 0 else math.nan
        return _Size(first + exponent * second)

    def power(self, base: _Entry, exponent: _Entry) -> _Entry:
        if not isinstance(exponent, _Size):
            return self.product(1.0, base, exponent)
        if isinstance(base, _Size):
            self.balance(exponent, 1.0)
            return base
        return self.function(np.exp, self.product(exponent, np.log(base)))

    def function(self, exact: Callable[..., Any], argument: _Entry) -> _Entry:
        if not isinstance(argument, _Size):
            return exact(argument)
        self.balance(argument, 1.0)
        return self.one

    def on_numbers(self, equation: core.JaxprEqn) -> Callable[..., _Entry] | None:
        name, params = equation.primitive.name, equation.params
        if name in _SAME_SIZE:
            exact = {"neg": np.negative, "abs": np.abs}.get(name)
            return lambda a: exact(a) if exact and not isinstance(a, _Size) else a
        if name in _POWERS or name == "integer_pow":
            return lambda a: self.power(a, _POWERS.get(name) or params["y"])
        for table, rule in ((_BALANCED, self.sum), (_COMPARED, self.compare), (_DIMENSIONLESS, self.function)):
            if name in table:
                return functools.partial(rule, table[name])
        others: dict[str, Callable[..., _Entry]] = {
            "mul": self.product,
            "div": lambda a, b: self.product(a, b, -1),
            "pow": self.power,
            "select_n": self.select,
            "clamp": lambda *sides: self.sum(lambda low, value, high: np.clip(value, low, high), *sides),
            "sign": lambda a: self.one if isinstance(a, _Size) else np.sign(a),
        }
        return others.get(name)

    def index(self, entry: _Entry) -> int | None:
        return None if isinstance(entry, _Size) or not math.isfinite(entry) else int(entry)

    def without_a_rule(self, equation: core.JaxprEqn, inputs: list[Any]) -> list[np.ndarray]:
        """Nothing is known of its results."""
        return [np.broadcast_to(np.array(math.nan, object), jaxprs.type_of(own).shape) for own in equation.outvars]


def _vary(entries: Sequence[_Entry]) -> bool:
    return any(isinstance(entry, _Size) for entry in entries)


def magnitudes(equations: Equations, params: np.ndarray, varied: Sequence[int], hints: np.ndarray) -> np.ndarray:
    """For each state, and then for each of the parameters that are `varied`. `hints` are guesses of these, or zero."""
    key = (params.tobytes(), tuple(varied), hints.tobytes())
    with np.errstate(all="ignore"):
        return equations.remembered(
            magnitudes, key, lambda: _fitted(*_rows(equations, params, varied), hints), MOST_REMEMBERED
        )


def _rows(equations: Equations, params: np.ndarray, varied: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The balances and their weights. The last unknown is the time."""
    n = equations.states.size
    balances = _Balances(n + len(varied) + 1)
    *sizes, time = balances.unknowns
    given = params[: equations.params.size].astype(object)
    given[list(varied)] = sizes[n:]
    results = balances.run(equations.traced, [np.array(sizes[:n]), given, np.array(time)])
    inside = len(balances.rows)
    for state, rate in zip(sizes, (entry for result in results for entry in np.ravel(result).tolist())):
        balances.balance(state, rate if equations.discrete else balances.product(rate, time))
    rows = np.array(balances.rows).reshape(-1, len(balances.one.form))
    return rows, np.where((np.arange(len(rows)) < inside) | equations.discrete, 1.0, SHARED_TIME)


def _fitted(rows: np.ndarray, weights: np.ndarray, hints: np.ndarray) -> np.ndarray:
    """Least squares at first, and then ever more nearly least absolute errors, so that a tiny term counts little."""
    lengths = np.abs(rows[:, :-1]).max(axis=1, initial=0)
    useful = (lengths > HINT) & np.isfinite(rows).all(axis=1)
    rows, weights = rows[useful] / lengths[useful, None], weights[useful]
    matrix, offsets, hints = rows[:, :-1], rows[:, -1], np.append(hints, 0.0)
    guess, pull, trust = np.log(np.where(hints > 0, hints, 1.0)), np.diag(np.where(hints > 0, HINT, HINT**2)), weights
    for _ in range(ROUNDS):
        weighted = matrix.T * trust
        logs = np.linalg.solve(weighted @ matrix + pull, pull @ guess - weighted @ offsets)
        trust = weights / np.hypot(1, matrix @ logs + offsets)
    return np.exp(logs[:-1]).clip(1 / FARTHEST, FARTHEST)
