"""Bind every name in a text to its definition, order the definitions, and evaluate them."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from jax import Array

from bifurc._columns import free_name
from bifurc._messages import listing, loose, suggestion
from bifurc.model.equations import Values
from bifurc.model.text import limits
from bifurc.model.text.functions import FUNCTIONS, Number, evaluate
from bifurc.model.text.grammar import Node, nodes
from bifurc.model.text.statements import REFUSED_CALLS, Formula, Statements, refusal

Key = tuple[str, str]  # the kind of thing that a name stands for, and its declared spelling


class Scope:
    """An exact spelling wins; otherwise a unique match in any case."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self.alike = defaultdict(list)
        for name in self.names:
            self.alike[loose(name)].append(name)

    def candidates(self, name: str) -> list[str]:
        return [name] if name in self.names else self.alike.get(loose(name), [])


class Program:
    def __init__(self, statements: Statements) -> None:
        self.statements = statements
        self._values = Scope(
            [*statements.equations, *statements.params, *statements.constants, *statements.intermediates]
        )
        self._functions = Scope(statements.functions)
        tables = {
            "value": statements.intermediates,
            "function": statements.functions,
            "equation": statements.equations,
            "output": statements.outputs,
        }
        self._formulas = {(kind, name): formula for kind, table in tables.items() for name, formula in table.items()}
        self._meanings = {key: self._bind(formula) for key, formula in self._formulas.items()}
        self._order = self._ordered()
        self._check_size()

    def _bind(self, formula: Formula) -> dict[tuple[str, str], Key]:
        leaves = [node for node, _ in nodes(formula.root) if node.kind in ("name", "call")]
        used = {node.value for node in leaves}
        # An argument that the body never spells exactly must be meant by the other spellings, as in XPPAUT.
        unspelled = Scope(name for name in formula.arguments if name not in used)
        arguments, meanings = Scope(formula.arguments), {}
        for node in leaves:
            if node.kind == "call":
                meanings[node.kind, node.value] = self._function(formula, node)
            elif local := (node.value in arguments.names and [node.value]) or unspelled.candidates(node.value):
                meanings[node.kind, node.value] = ("argument", local[0])
            else:
                meanings[node.kind, node.value] = self._value(formula, node, arguments)
        return meanings

    def _value(self, formula: Formula, node: Node, arguments: Scope) -> Key:
        name = node.value
        if name in self._values.names:
            return "value", name
        if local := arguments.candidates(name):
            return "argument", local[0]
        if name in ("t", "pi"):
            return "builtin", name
        alike = self._values.candidates(name)
        if len(alike) > 1:
            raise formula.error(f"{name!r} could mean {' or '.join(alike)}. Spell it exactly.", node)
        if alike or loose(name) in ("t", "pi"):
            return ("value", alike[0]) if alike else ("builtin", loose(name))
        hint = suggestion(name, self._values.names)
        raise formula.error(
            f"Unknown name {name!r}.{hint} If it is a parameter, give it a value: `par {name}=1`.", node
        )

    def _function(self, formula: Formula, node: Node) -> Key:
        name, own = node.value, self._functions.candidates(node.value)
        if len(own) == 1 and (name in own or name not in FUNCTIONS):
            key, count = ("function", own[0]), len(self.statements.functions[own[0]].arguments)
        elif name.lower() in FUNCTIONS:
            key, count = ("builtin", name.lower()), FUNCTIONS[name.lower()][0]
        elif name.lower() in REFUSED_CALLS:
            raise refusal(formula.line, REFUSED_CALLS[name.lower()], formula.start + node.offset)
        elif self._values.candidates(name):
            raise formula.error(
                f"{name!r} is not a function. Write a product as {name}*(...), and a state without (t).", node
            )
        else:
            raise formula.error(
                f"Unknown function {name!r}.{suggestion(name, [*FUNCTIONS, *self._functions.names])}", node
            )
        if count != len(node.children):
            raise formula.error(f"{name} takes {count} argument(s), not {len(node.children)}.", node)
        return key

    def _ordered(self) -> list[Key]:
        graph = {
            key: [used for used in meanings.values() if used in self._formulas]
            for key, meanings in self._meanings.items()
        }
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            loop = error.args[1]
            fault = (
                "A function is recursive" if all(kind == "function" for kind, _ in loop) else "A definition is circular"
            )
            raise self._formulas[loop[0]].line.error(f"{fault}: {listing(name for _, name in loop)}.") from None

    def _check_size(self) -> None:
        cost: dict[Key, int] = {}
        depth: dict[Key, int] = {}
        total = 0
        for key in self._order:
            cost[key] = depth[key] = 0
            for node, level in nodes(self._formulas[key].root):
                callee = self._meanings[key][node.kind, node.value] if node.kind == "call" else ("", "")
                cost[key] += 1 + cost.get(callee, 0)
                depth[key] = max(depth[key], level + depth.get(callee, 0))
            total += cost[key] * (key[0] != "function")
            if max(total, cost[key]) > limits.OPERATIONS or depth[key] > limits.NESTING:
                raise self._formulas[key].line.error(
                    f"With its functions written out, the model passes the limit of {limits.OPERATIONS:,} operations "
                    f"or of {limits.NESTING} levels of nesting."
                )

    def _needed(self, kind: str) -> list[Key]:
        needed = {key for key in self._order if key[0] == kind}
        for key in reversed(self._order):
            if key in needed:
                needed.update(self._meanings[key].values())
        return [key for key in self._order if key in needed]

    def used(self) -> set[str]:
        return {name for meanings in self._meanings.values() for source, name in meanings.values() if source == "value"}

    def time_terms(self) -> str:
        """Where the equations use `t`."""
        lines = [
            self._formulas[key].line
            for key in self._needed("equation")
            if ("builtin", "t") in self._meanings[key].values()
        ]
        return "; ".join(f"line {line.number}: {line.text[:100]}" for line in lines[:3])

    def equations(self, x: Values, params: Values, time: Array) -> Values:
        return self._run("equation", x | params, time)

    def outputs(self, x: Values, params: Values, time: Array) -> Values:
        taken = x | params
        return {free_name(name, taken): value for name, value in self._run("output", taken, time).items()}

    def _run(self, kind: str, given: Values, time: Array) -> Values:
        values = given | {name: np.float64(value) for name, value in self.statements.constants.items()}

        def compute(key: Key, arguments: Values) -> Number:
            def leaf(node: Node, inputs: list[Number]) -> Number:
                source, name = meaning = self._meanings[key][node.kind, node.value]
                if source == "function":
                    return compute(meaning, dict(zip(self._formulas[meaning].arguments, inputs)))
                if source == "builtin":
                    return FUNCTIONS[name][1](*inputs) if inputs else time if name == "t" else np.float64(math.pi)
                return (values if source == "value" else arguments)[name]

            return evaluate(self._formulas[key].root, leaf)

        for key in self._needed(kind):
            if key[0] == "value":
                values[key[1]] = compute(key, {})
        return {key[1]: compute(key, {}) for key in self._formulas if key[0] == kind}
