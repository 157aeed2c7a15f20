"""Growth laws, predation terms and functional responses, and the two ways to combine them.

A piece is a plain function: its first argument is the population and its keyword-only arguments are parameters.
Your own pieces are written the same way.
"""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

import bifurc as bf

Piece = Callable[..., Array | float]
Domain = tuple[float | None, float | None] | bf.State
Function = TypeVar("Function", bound=Callable[..., object])


def exponential(x: Array, *, r: float = 1.0) -> Array:
    """r x"""
    return r * x


def logistic(x: Array, *, r: float = 1.0, K: float = 1.0) -> Array:
    """r x (1 - x/K)"""
    return r * x * (1 - x / K)


def allee(x: Array, *, r: float = 1.0, a: float = 0.3, K: float = 1.0) -> Array:
    """r x (x - a)(K - x)"""
    return r * x * (x - a) * (K - x)


def depensatory(x: Array, *, r: float = 1.0, a: float = 0.3, K: float = 1.0) -> Array:
    """r x (x + a)(K - x)"""
    return r * x * (x + a) * (K - x)


def smith(x: Array, *, r: float = 0.44, K: float = 15.0, a: float = 3.46) -> Array:
    """r x (K - x)/(K + a x)"""
    return r * x * (K - x) / (K + a * x)


def constant(x: Array, *, b: float = 0.1) -> float:
    """b"""
    return b


def linear(x: Array, *, b: float = 0.5) -> Array:
    """b x"""
    return b * x


def power(x: Array, *, b: float = 0.2, m: float = 0.5) -> Array:
    """b x^m"""
    return b * x**m


def saturating(x: Array, *, b: float = 0.5, c: float = 0.5) -> Array:
    """b x/(c + x)"""
    return b * x / (c + x)


def hill(x: Array, *, b: float = 0.3, c: float = 0.1, m: float = 2.0) -> Array:
    """b x^m/(c^m + x^m)"""
    return b * x**m / (c**m + x**m)


def holling_1(x: Array, *, s: float = 0.6, S: float = 1.0) -> Array:
    """min(s x, S)"""
    return jnp.minimum(s * x, S)


def holling_2(x: Array, *, S: float = 1.0, p: float = 1.0) -> Array:
    """S x/(p + x)"""
    return saturating(x, b=S, c=p)


def holling_3(x: Array, *, S: float = 1.0, p: float = 1.0) -> Array:
    """S x²/(p + x²)"""
    return saturating(x**2, b=S, c=p)


def ivlev(x: Array, *, S: float = 1.0, s: float = 0.7) -> Array:
    """S (1 - exp(-s x))"""
    return -S * jnp.expm1(-s * x)


def sigmoid_ivlev(x: Array, *, S: float = 1.0, s: float = 0.7) -> Array:
    """S (1 - exp(-s x²))"""
    return ivlev(x**2, S=S, s=s)


def watt(x: Array, y: Array, *, S: float = 1.0, s: float = 0.7, w: float = 0.8) -> Array:
    """S (1 - exp(-s x y^(1-w)))"""
    return ivlev(x * y ** (1 - w), S=S, s=s)


def ramp(x: Array, *, S: float = 1.0, s: float = 0.8, threshold: float = 0.3) -> Array:
    """min(s max(x - threshold, 0), S)"""
    return jnp.clip(s * (x - threshold), 0.0, S)


def _defaults(piece: Piece) -> dict[str, float]:
    return {name: a.default for name, a in inspect.signature(piece).parameters.items() if a.kind == a.KEYWORD_ONLY}


def _signed(function: Function, states: str, params: dict[str, float]) -> Function:
    """The function, declared as taking these states and parameters."""
    argument = inspect.Parameter
    declared = [argument(name, argument.POSITIONAL_OR_KEYWORD) for name in states]
    declared += [argument(name, argument.KEYWORD_ONLY, default=value) for name, value in params.items()]
    function.__signature__ = inspect.Signature(declared)  # type: ignore[attr-defined]
    return function


def _apply(piece: Piece, params: dict[str, float], *states: Array) -> Array | float:
    own = _defaults(piece)
    return piece(*states[: len(inspect.signature(piece).parameters) - len(own)], **{name: params[name] for name in own})


def _formula(piece: Piece) -> str:
    return (inspect.getdoc(piece) or f"{getattr(piece, '__name__', 'f')}(x)").splitlines()[0]


def _joined(*groups: dict[str, float]) -> dict[str, float]:
    names = [name for group in groups for name in group]
    if shared := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"Two pieces both have the parameter {shared[0]!r}. Rename one: renamed(piece, {shared[0]}='other')."
        )
    return {name: value for group in groups for name, value in group.items()}


def renamed(piece: Piece, /, **names: str) -> Piece:
    """Give a piece other names for its parameters, so that it can be combined with one that uses the same.

    Args:
        piece: One of this module's, or your own.
        **names: The new name, by the old one.

    Returns:
        The new piece.

    Example:
        >>> pieces = bf.models.pieces
        >>> list(bf.models.population(pieces.logistic, pieces.renamed(pieces.constant, b="H")).params)
        ['r', 'K', 'H']
    """
    own = _defaults(piece)
    if unknown := set(names) - set(own):
        raise ValueError(f"The piece has no parameter {unknown.pop()!r}. It has: {', '.join(own)}.")

    def function(*states: Array, **params: float) -> Array | float:
        return piece(*states, **{name: params[names.get(name, name)] for name in own})

    function.__doc__ = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), _formula(piece))
    states = "xy"[: len(inspect.signature(piece).parameters) - len(own)]
    return _signed(function, states, {names.get(name, name): value for name, value in own.items()})


def population(growth: Piece, predation: Piece, x: Domain = (0, 2)) -> bf.Model:
    """One population: x' = growth(x) - predation(x).

    Args:
        growth: A piece, such as `pieces.logistic`.
        predation: A piece, such as `pieces.hill`.
        x: The domain.

    Returns:
        The model, with the parameters of both pieces and the outputs `growth` and `loss`.

    Example:
        >>> bf.models.population(bf.models.pieces.logistic, bf.models.pieces.linear).description
        "x' = r x (1 - x/K) - b x"
    """
    params = _joined(_defaults(growth), _defaults(predation))

    def term(piece: Piece) -> Piece:
        return _signed(lambda x, **values: _apply(piece, values, x), "x", params)

    model = bf.ode(x=x)(
        _signed(lambda x, **values: _apply(growth, values, x) - _apply(predation, values, x), "x", params)
    )
    return model.with_outputs(growth=term(growth), loss=term(predation)).with_name(
        "population", f"x' = {_formula(growth)} - {_formula(predation)}"
    )


def predator_prey(response: Piece, growth: Piece = logistic, x: Domain = (0, 8), y: Domain = (0, 8)) -> bf.Model:
    """Gause's model: x' = growth(x) - V y, y' = y (e V - d).

    Args:
        response: The piece V, which takes the prey, or the prey and the predator.
        growth: The prey's own piece.
        x: The prey's domain.
        y: The predator's domain.

    Returns:
        The model, with the parameters of both pieces, `e` and `d`.

    Example:
        >>> list(bf.models.predator_prey(bf.models.pieces.holling_2).params)
        ['r', 'K', 'S', 'p', 'e', 'd']
    """

    def rates(x: Array, y: Array, **params: float) -> tuple[Array | float, Array]:
        eaten = _apply(response, params, x, y) * y
        return _apply(growth, params, x) - eaten, params["e"] * eaten - params["d"] * y

    model = bf.ode(x=x, y=y)(
        _signed(rates, "xy", _joined(_defaults(growth), _defaults(response), {"e": 1.0, "d": 0.5}))
    )
    return model.with_name(
        "predator_prey", f"x' = {_formula(growth)} - V y, y' = y (e V - d), V = {_formula(response)}"
    )
