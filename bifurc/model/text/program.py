"""Bind every name in a text to its definition, order the definitions, and evaluate them."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc._columns import free_name
from bifurc._messages import listing, loose, suggestion
from bifurc.model.equations import FIRED, AtStart, Values
from bifurc.model.text import limits
from bifurc.model.text.functions import FUNCTIONS, Number, evaluate
from bifurc.model.text.grammar import Node, nodes
from bifurc.model.text.lines import Line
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
            "start": statements.starts,
            "condition": {str(k): jump.condition for k, jump in enumerate(statements.jumps)},
            "assignment": {
                f"{k} {j}": formula
                for k, jump in enumerate(statements.jumps)
                for j, (_, formula) in enumerate(jump.assignments)
            },
        }
        self._formulas = {(kind, name): formula for kind, table in tables.items() for name, formula in table.items()}
        self._meanings = {key: self._bind(formula) for key, formula in self._formulas.items()}
        # Each level's line, and the sign of its condition.
        self._levels = [(k, sign) for k, jump in enumerate(statements.jumps) for sign in (1, -1) if jump.sign != -sign]
        self._order = self._ordered()
        self._check_size()
        self.held = self._held()
        self.init = self._initial_values()

    def _initial_values(self) -> dict[str, float]:
        equations, init = self.statements.equations, {}
        states = Scope(equations)
        for line, name, value in self.statements.init:
            meant = states.candidates(name)
            if len(meant) != 1:
                raise line.error(f"{name!r} has an initial value but no equation.{suggestion(name, equations)}")
            init[meant[0]] = value
        for name, formula in self.statements.starts.items():
            if name not in equations:
                raise formula.line.error(f"{name!r} has an initial value but no equation.{suggestion(name, equations)}")
            if name in init:
                raise formula.line.error(f"{name!r} has two initial values. Remove one.")
        for key in self._needed("start"):
            if used := [name for kind, name in self._meanings[key].values() if kind == "value" and name in equations]:
                raise self._formulas[key].line.error(
                    f"An initial value may use parameters, but not the state {used[0]}."
                )
        return init

    def _held(self) -> list[str]:
        """The derived parameters that use a state or the time. As in XPPAUT, they keep their values at the start."""
        states = self.statements.equations.keys() - self.statements.jumping
        moving: set[Key] = {("builtin", "t"), *(("value", name) for name in states)}
        held = []
        for key in self._order:
            if not moving.isdisjoint(self._meanings[key].values()):
                if key[0] == "value" and key[1] in self.statements.derived:
                    held.append(key[1])
                else:
                    moving.add(key)
        return held

    def doubts(self, is_map: bool) -> Iterator[str]:
        """Where a name means something else in XPPAUT, or may surprise its author."""
        derived, places = self.statements.derived, {name: k for k, name in enumerate(self.statements.intermediates)}
        uses: dict[Key, set[str]] = {}  # of intermediates, also through functions
        lag: dict[str, int] = {}  # passes over the lines, in their order, that a derived parameter waits for
        for key in self._order:
            formula, meanings = self._formulas[key], self._meanings[key]
            uses[key] = {name for kind, name in meanings.values() if kind == "value" and name in places}
            uses[key].update(*(uses[used] for used in meanings.values() if used[0] == "function"))
            place, name = f"line {formula.line.number}:", key[1]
            arguments = {loose(argument): argument for argument in formula.arguments}
            for (kind, spelling), meaning in meanings.items():
                if kind == "name" and meaning[0] != "argument" and (argument := arguments.get(loose(spelling))):
                    yield f"{place} {spelling} is not the argument {argument}, which XPPAUT takes it for. Rename one."
            if key[0] != "value":
                continue
            later = sorted(other for other in uses[key] if places[other] > places[name])
            if name not in derived:
                if is_map and (stale := [other for other in later if other not in derived]):
                    yield f"{place} {stale[0]} is defined below, so XPPAUT uses its last step's value. Move it up."
                continue
            lag[name] = max((lag.get(other, 0) + (other in later) for other in uses[key]), default=0)
            if plain := sorted(uses[key] - derived):
                yield f"{place} XPPAUT works out !{name} before {plain[0]}. Write !{plain[0]} too, or drop the !."
            elif lag[name] > 1:
                yield f"{place} XPPAUT may work out !{name} before the lines that it needs. Move those up."
            if name in self.held:
                yield (
                    f"{place} as in XPPAUT, !{name} keeps its value at the text's initial values and t = 0. "
                    "If it should follow the states or the time, drop the !."
                )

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

    def _needed(self, *kinds: str) -> list[Key]:
        needed = {key for key in self._order if key[0] in kinds}
        for key in reversed(self._order):
            if key in needed:
                needed.update(self._meanings[key].values())
        return [key for key in self._order if key in needed]

    def used(self) -> set[str]:
        return {name for meanings in self._meanings.values() for source, name in meanings.values() if source == "value"}

    def first_delay(self, *kinds: str) -> Line | None:
        """The first line with one that results of these kinds need."""
        keys = [key for key in self._needed(*kinds) if ("builtin", "delay") in self._meanings[key].values()]
        return min((self._formulas[key].line for key in keys), key=lambda line: line.number, default=None)

    def time_terms(self) -> str:
        """Where the equations use `t`."""
        lines = [
            self._formulas[key].line
            for key in self._needed("equation", "condition", "assignment")
            if ("builtin", "t") in self._meanings[key].values()
        ]
        return "; ".join(f"line {line.number}: {line.text[:100]}" for line in lines[:3])

    def equations(self, x: Values, params: Values, time: Array) -> Values:
        return self._run("equation", x | params, time)

    def outputs(self, x: Values, params: Values, time: Array) -> Values:
        taken = x | params
        return {free_name(name, taken): value for name, value in self._run("output", taken, time).items()}

    def starts(self, x: Values, params: Values, time: Array) -> Values:
        """Before the time zero, they are the history of a model with delays."""
        return self._run("start", params, time)

    @property
    def at_start(self) -> tuple[AtStart, ...]:
        """For each level."""
        jumps = [self.statements.jumps[k] for k, _ in self._levels]
        return tuple(
            AtStart.IF_REACHED if jump.holds_at_start else AtStart.NEVER if jump.sign else AtStart.IF_ZERO
            for jump in jumps
        )

    def levels(self, x: Values, params: Values, time: Array) -> Values:
        conditions = self._run("condition", x | params, time)
        return {str(number): sign * conditions[str(k)] for number, (k, sign) in enumerate(self._levels)}

    def reset(self, x: Values, params: Values, time: Array) -> Values:
        """As in XPPAUT, an assignment sees the states that earlier ones set, but the intermediates as they were."""
        values = self._values_for("assignment", x | params, time)
        for k, jump in enumerate(self.statements.jumps):
            happens = sum(x[FIRED][number] for number, (line, _) in enumerate(self._levels) if line == k) > 0
            for j, (name, _) in enumerate(jump.assignments):
                new = self._computed(("assignment", f"{k} {j}"), values, time, {})
                values[name] = jnp.where(happens, new, values[name])
        return {name: values[name] for name in self.statements.equations}

    def _run(self, kind: str, given: Values, time: Number) -> Values:
        values = self._values_for(kind, given, time)
        return {key[1]: self._computed(key, values, time, {}) for key in self._formulas if key[0] == kind}

    def _values_for(self, kind: str, given: Values, time: Number) -> Values:
        held = {}
        if self.held:
            state = {name: np.float64(self.init.get(name, 0.0)) for name in self.statements.equations}
            start = self._definitions(kind, given | state, np.float64(0))
            held = {name: start[name] for name in self.held if name in start}
        return self._definitions(kind, given | held, time)

    def _definitions(self, kind: str, given: Values, time: Number) -> Values:
        """The given values, with the constants and the intermediates that results of this kind need."""
        values = {name: np.float64(value) for name, value in self.statements.constants.items()} | given
        for key in self._needed(kind):
            if key[0] == "value" and key[1] not in values:
                values[key[1]] = self._computed(key, values, time, {})
        return values

    def _computed(self, key: Key, values: Values, time: Number, arguments: Values) -> Number:
        def leaf(node: Node, inputs: list[Number]) -> Number:
            source, name = meaning = self._meanings[key][node.kind, node.value]
            if source == "function":
                return self._computed(meaning, values, time, dict(zip(self._formulas[meaning].arguments, inputs)))
            if source == "builtin":
                return FUNCTIONS[name][1](*inputs) if inputs else time if name == "t" else np.float64(math.pi)
            return (values if source == "value" else arguments)[name]

        return evaluate(self._formulas[key].root, leaf)
