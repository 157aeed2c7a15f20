"""Growth laws, predation terms and functional responses, and the two ways to combine them.

A piece is a plain function: its first argument is the population and its keyword-only arguments are parameters.
Your own pieces are written the same way.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

import bifurc as bf

Piece = Callable[..., Any]


def exponential(x: Any, *, r: float = 1.0) -> Any:
    """r x"""
    return r * x


def logistic(x: Any, *, r: float = 1.0, K: float = 1.0) -> Any:
    """r x (1 - x/K)"""
    return r * x * (1 - x / K)


def allee(x: Any, *, r: float = 1.0, a: float = 0.3, K: float = 1.0) -> Any:
    """r x (x - a)(K - x)"""
    return r * x * (x - a) * (K - x)


def depensatory(x: Any, *, r: float = 1.0, a: float = 0.3, K: float = 1.0) -> Any:
    """r x (x + a)(K - x)"""
    return r * x * (x + a) * (K - x)


def smith(x: Any, *, r: float = 0.44, K: float = 15.0, a: float = 3.46) -> Any:
    """r x (K - x)/(K + a x)"""
    return r * x * (K - x) / (K + a * x)


def constant(x: Any, *, b: float = 0.1) -> Any:
    """b"""
    return b


def linear(x: Any, *, b: float = 0.5) -> Any:
    """b x"""
    return b * x


def power(x: Any, *, b: float = 0.2, m: float = 0.5) -> Any:
    """b x^m"""
    return b * x**m


def saturating(x: Any, *, b: float = 0.5, c: float = 0.5) -> Any:
    """b x/(c + x)"""
    return b * x / (c + x)


def hill(x: Any, *, b: float = 0.3, c: float = 0.1, m: float = 2.0) -> Any:
    """b x^m/(c^m + x^m)"""
    return b * x**m / (c**m + x**m)


def holling_1(x: Any, *, s: float = 0.6, S: float = 1.0) -> Any:
    """min(s x, S)"""
    return jnp.minimum(s * x, S)


def holling_2(x: Any, *, S: float = 1.0, p: float = 1.0) -> Any:
    """S x/(p + x)"""
    return saturating(x, b=S, c=p)


def holling_3(x: Any, *, S: float = 1.0, p: float = 1.0) -> Any:
    """S x²/(p + x²)"""
    return saturating(x**2, b=S, c=p)


def ivlev(x: Any, *, S: float = 1.0, s: float = 0.7) -> Any:
    """S (1 - exp(-s x))"""
    return -S * jnp.expm1(-s * x)


def sigmoid_ivlev(x: Any, *, S: float = 1.0, s: float = 0.7) -> Any:
    """S (1 - exp(-s x²))"""
    return ivlev(x**2, S=S, s=s)


def watt(x: Any, y: Any, *, S: float = 1.0, s: float = 0.7, w: float = 0.8) -> Any:
    """S (1 - exp(-s x y^(1-w)))"""
    return ivlev(x * y ** (1 - w), S=S, s=s)


def ramp(x: Any, *, S: float = 1.0, s: float = 0.8, threshold: float = 0.3) -> Any:
    """min(s max(x - threshold, 0), S)"""
    return jnp.clip(s * (x - threshold), 0.0, S)


def _defaults(piece: Piece) -> dict[str, Any]:
    return {name: a.default for name, a in inspect.signature(piece).parameters.items() if a.kind == a.KEYWORD_ONLY}


def _signed(function: Piece, states: str, params: dict[str, Any]) -> Piece:
    """The function, declared as taking these states and parameters."""
    argument = inspect.Parameter
    declared = [argument(name, argument.POSITIONAL_OR_KEYWORD) for name in states]
    declared += [argument(name, argument.KEYWORD_ONLY, default=value) for name, value in params.items()]
    function.__signature__ = inspect.Signature(declared)  # type: ignore[attr-defined]
    return function


def _apply(piece: Piece, params: dict[str, Any], *states: Any) -> Any:
    own = _defaults(piece)
    return piece(*states[: len(inspect.signature(piece).parameters) - len(own)], **{name: params[name] for name in own})


def _formula(piece: Piece) -> str:
    return (inspect.getdoc(piece) or f"{getattr(piece, '__name__', 'f')}(x)").splitlines()[0]


def _joined(*groups: dict[str, Any]) -> dict[str, Any]:
    names = [name for group in groups for name in group]
    if shared := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"Two pieces both have the parameter {shared[0]!r}. Rename one: renamed(piece, {shared[0]}='other')."
        )
    return {name: value for group in groups for name, value in group.items()}


def renamed(piece: Piece, /, **names: str) -> Piece:
    """The piece with other names for its parameters, as in `renamed(constant, b="H")`."""
    own = _defaults(piece)
    if unknown := set(names) - set(own):
        raise ValueError(f"The piece has no parameter {unknown.pop()!r}. It has: {', '.join(own)}.")

    def function(*states: Any, **params: Any) -> Any:
        return piece(*states, **{name: params[names.get(name, name)] for name in own})

    function.__doc__ = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), _formula(piece))
    states = "xy"[: len(inspect.signature(piece).parameters) - len(own)]
    return _signed(function, states, {names.get(name, name): value for name, value in own.items()})


def population(growth: Piece, predation: Piece, x: Any = (0, 2)) -> bf.Model:
    """x' = growth(x) - predation(x) on the domain `x`, with the outputs `growth` and `loss`."""
    params = _joined(_defaults(growth), _defaults(predation))

    def term(piece: Piece) -> Piece:
        return _signed(lambda x, **values: _apply(piece, values, x), "x", params)

    model = bf.ode(x=x)(
        _signed(lambda x, **values: _apply(growth, values, x) - _apply(predation, values, x), "x", params)
    )
    return model.with_outputs(growth=term(growth), loss=term(predation)).with_name(
        "population", f"x' = {_formula(growth)} - {_formula(predation)}"
    )


def predator_prey(response: Piece, growth: Piece = logistic, x: Any = (0, 8), y: Any = (0, 8)) -> bf.Model:
    """Gause's model: x' = growth(x) - V y, y' = y (e V - d). The response V takes the prey, or prey and predator."""

    def rates(x: Any, y: Any, **params: Any) -> Any:
        eaten = _apply(response, params, x, y) * y
        return _apply(growth, params, x) - eaten, params["e"] * eaten - params["d"] * y

    model = bf.ode(x=x, y=y)(
        _signed(rates, "xy", _joined(_defaults(growth), _defaults(response), {"e": 1.0, "d": 0.5}))
    )
    return model.with_name(
        "predator_prey", f"x' = {_formula(growth)} - V y, y' = y (e V - d), V = {_formula(response)}"
    )
