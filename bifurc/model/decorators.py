"""`@ode` and `@discrete`: a model from a JAX function."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import overload

from jax import Array

from bifurc._messages import resolve
from bifurc.model.equations import Equations, Values
from bifurc.model.layout import Layout
from bifurc.model.model import Bounds, Model, State, interval, numbers

Definition = Callable[..., object]
Domain = Bounds | State


@overload
def ode(function: Definition, /, **domains: Domain) -> Model: ...
@overload
def ode(function: None = None, /, **domains: Domain) -> Callable[[Definition], Model]: ...
def ode(function: Definition | None = None, /, **domains: Domain) -> Model | Callable[[Definition], Model]:
    """Make a flow from a JAX function, as a decorator.

    Args:
        function: Returns the rates, in the order of its positional arguments, which are the states. Its keyword-only
            arguments are the parameters. An argument `t` with no domain or default is the time.
        **domains: For each state, a pair `(low, high)` or a `State`. With none at all, every side is open.

    Returns:
        The `Model`; or, without a function, the decorator that makes it.

    Example:
        >>> @bf.ode(x=(0, 2))
        ... def logistic(x, *, r=1.0):
        ...     return r * x * (1 - x)
        >>> logistic
        <Flow logistic: x in [0, 2]; parameters r=1>
    """
    define = partial(_define, domains=domains, is_map=False)
    return define(function) if function else define


@overload
def discrete(function: Definition, /, **domains: Domain) -> Model: ...
@overload
def discrete(function: None = None, /, **domains: Domain) -> Callable[[Definition], Model]: ...
def discrete(function: Definition | None = None, /, **domains: Domain) -> Model | Callable[[Definition], Model]:
    """Make a map from a JAX function, as a decorator.

    Args:
        function: Returns the next states. Its arguments are as for `ode`.
        **domains: For each state, a pair `(low, high)` or a `State`. With none at all, every side is open.

    Returns:
        The `Model`; or, without a function, the decorator that makes it.

    Example:
        >>> @bf.discrete(x=(0, 1))
        ... def logistic(x, *, r=3.0):
        ...     return r * x * (1 - x)
        >>> logistic.rhs({"x": 0.5})
        {'x': 0.75}
    """
    define = partial(_define, domains=domains, is_map=True)
    return define(function) if function else define


def _define(function: Definition, domains: dict[str, Domain], is_map: bool) -> Model:
    if not callable(function):
        raise TypeError(f"Give each domain by name, as in @bf.ode(x=(0, 1)), not as {function!r}.")
    arguments = inspect.signature(function).parameters
    if any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments.values()):
        raise TypeError("A model names each state and parameter: replace *args and **kwargs, as in f(x, y, *, r=1.0).")
    positional = [name for name, a in arguments.items() if a.kind != a.KEYWORD_ONLY]
    timed = "t" in arguments and "t" not in domains and arguments["t"].default is inspect.Parameter.empty
    states = [name for name in positional if not (timed and name == "t")]
    if not states:
        raise TypeError("A model needs at least one state, as a positional argument: f(x, *, r=1.0).")
    domains = {resolve(name, states, "state"): domain for name, domain in domains.items()}
    for name in states:
        if name not in domains and (domains or arguments[name].default is not inspect.Parameter.empty):
            raise TypeError(
                f"{name!r} is a positional argument, so it is a state, but it has no domain. Give it one, such as "
                f"{name}=(0, 10) or {name}=bf.State(). If it is a parameter, put it after a `*`: f(x, *, {name}=1.0)."
            )
    values = {
        name: None if a.default is a.empty or a.default is None else numbers(a.default, None, f"default of {name!r}")
        for name, a in arguments.items()
        if a.kind == a.KEYWORD_ONLY and not (timed and name == "t")
    }

    def call(x: Values, params: Values, time: Array) -> object:
        clock = {"t": time} if timed and "t" not in positional else {}
        return function(*(x.get(name, time) for name in positional), **params, **clock)

    shapes = Layout({name: _shape(name, domains.get(name)) for name in states})
    params = Layout({name: getattr(value, "shape", ()) for name, value in values.items()})
    shares = tuple(name for name, domain in domains.items() if isinstance(domain, State) and domain.share)
    module = getattr(function, "__module__", None) or ""
    turns = tuple((name, _turn(name, own)) for name, own in domains.items() if isinstance(own, State) and own.angle)
    equations = Equations(call, shapes, params, is_map, module=module, shares=shares, turns=turns)
    everywhere = dict.fromkeys(states, (-math.inf, math.inf))
    name, description = getattr(function, "__name__", "model"), inspect.getdoc(function) or ""
    return Model(name, equations, values, everywhere, {}, description=description).with_domain(**domains)


def _turn(name: str, state: State) -> float:
    if state.low is None and state.high is None:
        return math.tau
    low, high = interval((state.low, state.high), f"whole turn of {name!r}")
    return high - low


def _shape(name: str, domain: Domain | None) -> tuple[int, ...]:
    if not isinstance(domain, State) or domain.size is None:
        return ()
    if not isinstance(domain.size, Integral) or domain.size < 1:
        raise ValueError(f"The size of {name!r} must be a positive whole number, not {domain.size!r}.")
    return (int(domain.size),)
