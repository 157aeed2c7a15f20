"""An SBML model as the statements of a text."""

import collections
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bifurc._columns import free_name
from bifurc.model.sbml import events
from bifurc.model.sbml.formulas import bare, number, written
from bifurc.model.text.functions import FUNCTIONS
from bifurc.model.text.statements import REFUSED_CALLS

_RESERVED_CALLS = {*FUNCTIONS, *REFUSED_CALLS, "if", "then", "else"}
Definition = Callable[["_Scope"], str]


class Translation(NamedTuple):
    text: str
    elements: dict[str, Any]  # the SBML element behind each name
    unset: tuple[str, ...]  # parameters to which the file gives no value


@dataclass
class _Symbol:
    """A value is given by its `rule` at all times; or else it has a `start`, and changes if it has a `rate`."""

    element: Any
    start: Definition | float = math.nan
    rule: Definition | None = None
    rate: Definition | None = None
    is_set: bool = True


class _Scope(NamedTuple):
    translator: "_Translator"
    at_start: bool = False
    local: Mapping[str, str] = {}
    is_history: bool = False  # whether it is a state's start, which with delays also holds at all earlier times

    def value(self, name: str) -> str:
        return self.local.get(name) or self.translator.reference(name, self)

    def rate(self, name: str) -> str:
        return "0" if name in self.local else self.translator.rate_of(name, self)

    def time(self) -> str:
        self.translator.starts_use_the_time |= self.at_start
        return "0" if self.at_start and not self.is_history else "t"

    def delayed(self, value: str, lag: str) -> str:
        """Before the start nothing changes, unless it uses the time."""
        self.translator.starts_have_delays |= self.at_start
        return value if self.at_start else f"delay({bare(value)}, {bare(lag)})"

    def function(self, name: str) -> str:
        if name not in self.translator.functions:
            raise ValueError(f"A formula calls {name!r}, which the file does not define.")
        return self.translator.functions[name]


def _formula(element: Any, local: Mapping[str, str] = {}) -> Definition | None:  # noqa: B006
    """SBML ignores an element that has none."""
    if element is None or not element.isSetMath():
        return None
    return lambda scope: written(element.getMath(), scope._replace(local=local))


class _Translator:
    def __init__(self, model: Any, has_delays: bool) -> None:
        self._model, self._symbols, self._has_delays = model, dict[str, _Symbol](), has_delays
        self.starts_use_the_time = self.starts_have_delays = False
        self._taken = {
            element.getId() for element in model.getListOfAllElements() if element.getElementName() != "localParameter"
        }
        self._helpers: dict[str, str] = {}  # the names of values at the start, and of rates
        self._pending = collections.deque[tuple[str, Definition, _Scope]]()
        self.functions = {
            own.getId(): self._fresh(own.getId()) if own.getId().lower() in _RESERVED_CALLS else own.getId()
            for own in model.getListOfFunctionDefinitions()
        }
        self._time_name = self._fresh("t") if "t" in self._taken else "t"  # for a symbol of the file's that has this id
        for compartment in model.getListOfCompartments():
            self._add(compartment, compartment.getSize() if compartment.isSetSize() else 1.0)
        self._events = events.in_order(model)
        self._assigned = events.assigned(self._events)
        self._let_jump(self._assigned & self._symbols.keys())
        for parameter in model.getListOfParameters():
            self._add(parameter, parameter.getValue() if parameter.isSetValue() else None)
        self._changes: dict[str, list[tuple[str, Definition, str]]] = collections.defaultdict(list)
        for reaction in model.getListOfReactions():
            self._add_reaction(reaction)
        self._amounts: dict[str, str] = {}  # of the species whose concentration changes with their compartment
        for species in model.getListOfSpecies():
            self._add_species(species)
        self._let_jump({self._amounts.get(name, name) for name in self._assigned})

    def _let_jump(self, names: set[str]) -> None:
        """What an event sets is a state, if only one with no rate."""
        for name in names:
            if name not in self._symbols or self._symbols[name].rule:
                raise ValueError(f"An event sets {name!r}, which the file does not define, or gives by a rule.")
            self._symbols[name].rate = self._symbols[name].rate or (lambda _: "0")

    def _fresh(self, name: str) -> str:
        self._taken.add(name := free_name(name, self._taken))
        return name

    def _add(self, element: Any, value: Definition | float | None) -> _Symbol:
        name, rule = element.getId(), self._model.getRuleByVariable(element.getId())
        start = _formula(self._model.getInitialAssignmentBySymbol(name)) or value
        symbol = self._symbols[name] = _Symbol(element, math.nan if start is None else start, is_set=start is not None)
        if rule and rule.isRate():
            symbol.rate = _formula(rule)
        else:
            symbol.rule = _formula(rule)
        return symbol

    def _add_reaction(self, reaction: Any) -> None:
        name, law, local = reaction.getId(), reaction.getKineticLaw(), {}
        if reaction.isSetFast() and reaction.getFast():
            raise ValueError(f"The reaction {name!r} is fast, which is not supported. Give it a large rate instead.")
        for parameter in map(law.getParameter, range(law.getNumParameters())) if law else ():
            local[parameter.getId()] = own = self._fresh(f"{name}_{parameter.getId()}")
            self._symbols[own] = _Symbol(parameter, parameter.getValue(), is_set=parameter.isSetValue())
        if (rate := _formula(law, local)) is None:
            raise ValueError(f"The reaction {name!r} has no kinetic law, so the model has no rates. Give it one.")
        self._symbols[name] = _Symbol(reaction, rule=rate)
        for sign, references in (("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts())):
            for reference in references:
                self._changes[reference.getSpecies()].append((sign, self._stoichiometry(reference), name))

    def _stoichiometry(self, reference: Any) -> Definition:
        given = 1.0 if math.isnan(reference.getStoichiometry()) else reference.getStoichiometry()
        if reference.isSetId() and reference.getLevel() > 2:
            self._add(reference, given)
            return lambda scope: scope.value(reference.getId())
        return _formula(reference.getStoichiometryMath()) or (lambda _: number(given))

    def _add_species(self, species: Any) -> None:
        name, place = species.getId(), species.getCompartment()
        if place not in self._symbols:
            raise ValueError(f"The species {name!r} is in {place!r}, which the file does not define.")
        compartment = self._symbols[place]
        has_size = compartment.element.getSpatialDimensionsAsDouble() != 0
        is_concentration = has_size and not species.getHasOnlySubstanceUnits()
        symbol = self._add(species, _given(species, is_concentration, has_size))
        if symbol.rate and is_concentration and place in self._assigned:
            raise ValueError(
                f"An event sets the size of {place!r}, where {name!r} has a rate rule. That is not supported."
            )
        if symbol.rule or symbol.rate:
            return
        flux = None if species.getBoundaryCondition() or name not in self._changes else self._flux(species)
        if is_concentration and (compartment.rule or compartment.rate):
            self._amounts[name] = amount = self._fresh(f"{name}_amount")
            start = symbol.start if callable(symbol.start) else lambda _, value=symbol.start: number(value)
            self._symbols[amount] = _Symbol(None, lambda scope: f"({start(scope)}*{scope.value(place)})", rate=flux)
            symbol.rule = lambda scope: f"({scope.value(amount)}/{scope.value(place)})"
        elif flux:
            symbol.rate = (lambda scope: f"({flux(scope)}/{scope.value(place)})") if is_concentration else flux
        elif not (compartment.rule or compartment.rate or self._model.getInitialAssignmentBySymbol(name)):
            # A species that is held fixed is a parameter, whether the file gives its amount or its concentration.
            size = compartment.start
            if callable(symbol.start) and not callable(size) and size:
                amount, concentration = species.getInitialAmount(), species.getInitialConcentration()
                symbol.start = amount / size if is_concentration else concentration * size

    def _flux(self, species: Any) -> Definition:
        """The change in its amount."""
        factor = species.getConversionFactor() or self._model.getConversionFactor()

        def flux(scope: _Scope) -> str:
            terms = (
                f"{sign} {count(scope)}*{scope.value(reaction)}".replace(" 1*", " ", count(scope) == "1")
                for sign, count, reaction in self._changes[species.getId()]
            )
            total = f"({' '.join(terms).removeprefix('+ ')})"
            return f"({total}*{scope.value(factor)})" if factor else total

        return flux

    def spelling(self, name: str) -> str:
        return self._time_name if name == "t" else name

    def reference(self, name: str, scope: _Scope) -> str:
        if name not in self._symbols:
            raise ValueError(f"A formula uses {name!r}, which the file does not define.")
        symbol = self._symbols[name]
        if not scope.at_start or not (symbol.rule or symbol.rate):
            return self.spelling(name)
        definition = symbol.rule or symbol.start
        return self._helper(name, definition, scope) if callable(definition) else number(definition)

    def rate_of(self, name: str, scope: _Scope) -> str:
        scope.value(name)
        symbol = self._symbols[name]
        if name in self._amounts:
            place = symbol.element.getCompartment()
            dilution = f"{scope.value(name)}*{self.rate_of(place, scope)}"
            return f"(({self.rate_of(self._amounts[name], scope)} - {dilution})/{scope.value(place)})"
        if symbol.rule:
            raise ValueError(f"The rate of {name!r}, which a rule assigns, is not supported.")
        return self._helper(f"{name}_rate", symbol.rate, scope) if symbol.rate else "0"

    def _helper(self, name: str, definition: Definition, scope: _Scope) -> str:
        """Its statement is written later, so that a long chain of these needs no recursion."""
        name += "_before" if scope.is_history else "_at_0" * scope.at_start
        if name not in self._helpers:
            self._helpers[name] = self._fresh(name)
            self._pending.append((self._helpers[name], definition, scope._replace(local={})))
        return self._helpers[name]

    def _functions(self) -> Iterator[str]:
        for own in self._model.getListOfFunctionDefinitions():
            if own.getBody() is not None:
                names = [own.getArgument(k).getName() for k in range(own.getNumArguments())]
                local = {name: free_name(name, {"t", "T"} & {name}, set(names) - {name}) for name in names}
                body = written(own.getBody(), _Scope(self, local=local))
                yield f"{self.functions[own.getId()]}({', '.join(local.values()) or '_'}) = {bare(body)}"

    def _statements(self, name: str, symbol: _Symbol) -> Iterator[tuple[int, str]]:
        """Each with the number of its paragraph."""
        now, start = _Scope(self), symbol.start
        at_start = _Scope(self, at_start=True, is_history=self._has_delays and bool(symbol.rate))
        first = bare(start(at_start) if callable(start) else number(start))
        is_plain = not callable(start) and math.isfinite(start)
        if symbol.rule:
            yield 1, f"{name} = {bare(symbol.rule(now))}"
        elif symbol.rate:
            yield 2, f"{name}' = {bare(symbol.rate(now))}"
            if symbol.is_set:
                yield 3, f"init {name}={first}" if is_plain else f"!{name}(0) = {first}"
        elif symbol.is_set:
            yield (0, f"par {name}={first}") if is_plain else (1, f"!{name} = {first}")
        if symbol.rule or (symbol.is_set and not symbol.rate and not is_plain):
            yield 4, f"aux {name} = {name}"

    def _jump(self, event: Any) -> Iterator[str]:
        """The new values are intermediates, so that all are worked out before any is set."""
        now, assignments = _Scope(self), []
        for own in event.getListOfEventAssignments():
            if own.isSetMath():
                name, value = own.getVariable(), written(own.getMath(), now)
                if name in self._amounts:
                    value = f"({value}*{now.value(self._symbols[name].element.getCompartment())})"
                if not own.getMath().isNumber() or name in self._amounts:
                    definition, value = bare(value), self._fresh(f"{name}_after")
                    yield f"{value} = {definition}"
                assignments.append(f"{self.spelling(self._amounts.get(name, name))}={bare(value)}")
        keyword = "global" if event.getTrigger().getInitialValue() else "!global"
        yield f"{keyword} 1 {bare(events.level(event.getTrigger().getMath(), now))} {{{'; '.join(assignments)}}}"

    def translation(self) -> Translation:
        symbols = {self.spelling(name): symbol for name, symbol in self._symbols.items()}
        paragraphs: list[list[str]] = [[], list(self._functions()), [], [], []]
        for name, symbol in symbols.items():
            for paragraph, statement in self._statements(name, symbol):
                paragraphs[paragraph].append(statement)
        paragraphs.append([statement for event in self._events for statement in self._jump(event)])
        while self._pending:
            name, definition, scope = self._pending.popleft()
            paragraphs[1].append(f"{'!' * (scope.at_start and not scope.is_history)}{name} = {bare(definition(scope))}")
        if self.starts_have_delays and self.starts_use_the_time:
            raise ValueError("Initial values that use both a delay and the time are not supported.")
        if not paragraphs[2]:  # a model of rules alone can still be simulated
            clock = self._fresh("clock")
            paragraphs[2] += [f"{clock}' = 1", f"init {clock}=0"]
        unset = tuple(name for name, own in symbols.items() if not (own.is_set or own.rule or own.rate))
        elements = {name: symbol.element for name, symbol in symbols.items() if symbol.element is not None}
        return Translation("\n\n".join("\n".join(own) for own in paragraphs if own) + "\n", elements, unset)


def _given(species: Any, is_concentration: bool, has_size: bool) -> Definition | float | None:
    """Its initial value, as its id stands for it in formulas."""
    is_amount = species.isSetInitialAmount()
    if not is_amount and not species.isSetInitialConcentration():
        return None
    value = species.getInitialAmount() if is_amount else species.getInitialConcentration()
    if is_amount != is_concentration or not has_size or value == 0:
        return float(value)
    return lambda scope: f"({number(value)}{'/' if is_amount else '*'}{scope.value(species.getCompartment())})"


def translated(model: Any) -> Translation:
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        raise ValueError("An algebraic rule is not supported. Solve it for one variable, as an assignment rule.")
    return _Translator(model, has_delays="/symbols/delay" in model.toSBML()).translation()
