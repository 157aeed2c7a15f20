"""`@ode` and `@discrete`: a model from a JAX function."""

import inspect
import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, overload

from bifurc._messages import resolve
from bifurc.model.equations import Equations, Values
from bifurc.model.layout import Layout
from bifurc.model.model import Model, State, numbers

Definition = Callable[..., Any]


@overload
def ode(function: Definition, /, **domains: Any) -> Model: ...
@overload
def ode(function: None = None, /, **domains: Any) -> Callable[[Definition], Model]: ...
def ode(function: Definition | None = None, /, **domains: Any) -> Any:
    """Make a flow. Positional arguments are states, keyword-only ones are parameters, and a spare `t` is time."""
    return _define(function, domains, False) if function else lambda f: _define(f, domains, False)


@overload
def discrete(function: Definition, /, **domains: Any) -> Model: ...
@overload
def discrete(function: None = None, /, **domains: Any) -> Callable[[Definition], Model]: ...
def discrete(function: Definition | None = None, /, **domains: Any) -> Any:
    """Make a map, from a function that returns the next state. Arguments are as for `ode`."""
    return _define(function, domains, True) if function else lambda f: _define(f, domains, True)


def _define(function: Definition, domains: dict[str, Any], is_map: bool) -> Model:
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

    def call(x: Values, params: Values, time: Any) -> Any:
        clock = {"t": time} if timed and "t" not in positional else {}
        return function(*(x.get(name, time) for name in positional), **params, **clock)

    shapes = Layout({name: _shape(name, domains.get(name)) for name in states})
    params = Layout({name: getattr(value, "shape", ()) for name, value in values.items()})
    shares = tuple(name for name, domain in domains.items() if isinstance(domain, State) and domain.share)
    module = getattr(function, "__module__", None) or ""
    equations = Equations(call, shapes, params, is_map, module=module, shares=shares)
    everywhere = dict.fromkeys(states, (-math.inf, math.inf))
    name, description = getattr(function, "__name__", "model"), inspect.getdoc(function) or ""
    return Model(name, equations, values, everywhere, {}, description=description).with_domain(**domains)


def _shape(name: str, domain: Any) -> tuple[int, ...]:
    if not isinstance(domain, State) or domain.size is None:
        return ()
    if not isinstance(domain.size, Integral) or domain.size < 1:
        raise ValueError(f"The size of {name!r} must be a positive whole number, not {domain.size!r}.")
    return (int(domain.size),)
