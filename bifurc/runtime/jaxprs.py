"""Read a traced function, and run it with some of its operations replaced, however deep they are nested."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

import jax
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

Atom = core.Var | core.Literal
Value = Any  # whatever JAX passes between equations: an array, a tracer, a Python number or a random key
Rule = Callable[[core.JaxprEqn, list[Value]], list[Value]]  # from an equation and its inputs to its outputs
Watcher = Callable[[core.JaxprEqn, list[Value]], None]

# Plain calls, with the parameter that holds the callee. A checkpoint only saves memory in reverse differentiation.
CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "remat2": "jaxpr"}


def type_of(atom: Atom) -> jax.core.ShapedArray:
    """Its shape and dtype."""
    return cast(jax.core.ShapedArray, atom.aval)


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """Nested ones too."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def operations(jaxpr: core.Jaxpr) -> set[str]:
    """The names of all primitives in a jaxpr, nested ones too."""
    return {equation.primitive.name for equation in equations(jaxpr)}


def length(jaxpr: core.Jaxpr) -> int:
    return sum(1 for _ in equations(jaxpr))


def closed(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> core.ClosedJaxpr:
    return jaxpr if isinstance(jaxpr, core.ClosedJaxpr) else core.ClosedJaxpr(jaxpr, ())


def apply(equation: core.JaxprEqn, inputs: Sequence[Value], **changed_params: object) -> list[Value]:
    """The outputs of one equation."""
    primitive = equation.primitive
    result = primitive.bind(*inputs, **primitive.get_bind_params({**equation.params, **changed_params}))
    return list(result) if primitive.multiple_results else [result]


def run(
    traced: core.ClosedJaxpr, arguments: Sequence[Value], rules: Mapping[str, Rule], watch: Watcher | None = None
) -> list[Value]:
    """The outputs of a closed jaxpr. `rules` stand in for the primitives that they name.

    `watch` sees each equation with its inputs, except those inside a branch or a loop.
    """
    jaxpr = traced.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments]))

    def read(atom: Atom) -> Value:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        inputs, name = [read(atom) for atom in equation.invars], equation.primitive.name
        if watch:
            watch(equation, inputs)
        if name in CALLS:
            outputs = run(closed(equation.params[CALLS[name]]), inputs, rules, watch)
        elif name in rules:
            outputs = rules[name](equation, inputs)
        else:
            outputs = apply(equation, inputs, **_rewritten_bodies(equation, rules))
        values.update(zip(equation.outvars, outputs))
    return [read(atom) for atom in jaxpr.outvars]


def retraced(traced: core.ClosedJaxpr, rules: Mapping[str, Rule]) -> core.ClosedJaxpr:
    """With the rules applied, and its plain calls written out."""
    return jax.make_jaxpr(lambda *arguments: run(traced, arguments, rules))(*traced.in_avals)


def parts_of_a_scan(scan: core.JaxprEqn) -> tuple[int, int]:
    """How many inputs each pass gets whole, and how many of these it carries. No release of JAX changes the shapes."""
    body = scan.params["jaxpr"]
    whole = sum(type_of(given).shape == own.shape for given, own in zip(scan.invars, body.in_avals))
    carried = sum(type_of(result).shape == own.shape for result, own in zip(scan.outvars, body.out_avals))
    return whole, carried


def watch_loop(scan: core.JaxprEqn, inputs: Sequence[Value], watch: Watcher) -> None:
    """Show a watcher every pass of a `scan`."""
    body, (whole, carried) = scan.params["jaxpr"], parts_of_a_scan(scan)
    shared, carry, tables = inputs[: whole - carried], inputs[whole - carried : whole], inputs[whole:]
    for k in range(scan.params["length"])[:: -1 if scan.params["reverse"] else 1]:
        carry = run(body, [*shared, *carry, *(table[k] for table in tables)], {}, watch)[:carried]


def _rewritten_bodies(equation: core.JaxprEqn, rules: Mapping[str, Rule]) -> dict[str, object]:
    """Those parameters of an equation that hold a branch or a loop in which some rule applies."""

    def is_affected(value: object) -> bool:
        return isinstance(value, core.ClosedJaxpr) and not operations(value.jaxpr).isdisjoint(rules)

    def rewritten(body: core.ClosedJaxpr) -> core.ClosedJaxpr:
        return retraced(body, rules) if is_affected(body) else body

    changed: dict[str, object] = {}
    for name, value in equation.params.items():
        if is_affected(value):
            changed[name] = rewritten(value)
        elif name == "branches":
            changed[name] = tuple(map(rewritten, value))
    return changed


def reached_from(jaxpr: core.Jaxpr, sources: Sequence[core.Var]) -> Callable[[Atom], bool]:
    """A test of whether any of these variables reaches a variable or literal of the same jaxpr."""
    reached = set(sources)

    def is_reached(atom: Atom) -> bool:
        return not isinstance(atom, core.Literal) and atom in reached

    for equation in jaxpr.eqns:
        if any(map(is_reached, equation.invars)):
            reached.update(equation.outvars)
    return is_reached


def depends_on(traced: core.ClosedJaxpr, argument: int) -> list[bool]:
    """For each output, whether the given argument reaches it."""
    is_reached = reached_from(traced.jaxpr, [traced.jaxpr.invars[argument]])
    return [is_reached(atom) for atom in traced.jaxpr.outvars]


def pruned(traced: core.ClosedJaxpr, wanted: Sequence[bool]) -> core.ClosedJaxpr:
    """With only the wanted outputs, and only the equations that they need."""
    return core.ClosedJaxpr(dce_jaxpr(traced.jaxpr, wanted, instantiate=True)[0], traced.consts)
