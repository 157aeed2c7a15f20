"""An SBML event's trigger as the level of a jump, and the events that jumps cannot stand for."""

from collections.abc import Iterator
from typing import Any

import libsbml

from bifurc.model.sbml.formulas import Scope, bare, written

STRICTLY = " - 1e-300"  # a level counts from zero on, and this keeps it below zero where two values are equal
_GREATER = {libsbml.AST_RELATIONAL_GEQ: "", libsbml.AST_RELATIONAL_GT: STRICTLY}
_LESS = {libsbml.AST_RELATIONAL_LEQ: "", libsbml.AST_RELATIONAL_LT: STRICTLY}
_JOINTS = {libsbml.AST_LOGICAL_AND: "min", libsbml.AST_LOGICAL_OR: "max"}


def level(trigger: Any, scope: Scope) -> str:
    """At or above zero exactly where the trigger is true, and continuous wherever that can be had."""
    kind, children = trigger.getType(), [trigger.getChild(k) for k in range(trigger.getNumChildren())]
    if kind in _JOINTS and children:
        *others, text = (level(child, scope) for child in children)
        for other in reversed(others):
            text = f"{_JOINTS[kind]}({bare(other)}, {bare(text)})"
        return text
    if kind == libsbml.AST_LOGICAL_NOT and len(children) == 1:
        return f"(-{level(children[0], scope)}{STRICTLY})"
    if len(children) == 2:
        first, second = (written(child, scope) for child in children)
        if kind == libsbml.AST_RELATIONAL_EQ and "t" in (first, second):  # which no step would hit
            return f"(t - {second if first == 't' else first})"
        if kind in _GREATER:
            return f"({first} - {second}{_GREATER[kind]})"
        if kind in _LESS:
            return f"({second} - {first}{_LESS[kind]})"
    return f"(({written(trigger, scope)} != 0) - 0.5)"


def in_order(model: Any) -> list[Any]:
    """Those that can happen, the highest priority first."""
    events = [own for own in model.getListOfEvents() if own.isSetTrigger() and own.getTrigger().isSetMath()]
    for event in events:
        if _constant(event, event.getDelay(), "delay"):
            raise _refusal(event, "a delay")
        if not assigned(other for other in events if other is not event).isdisjoint(_read_late(event, model)):
            raise _refusal(event, "a trigger or values that a simultaneous event could change before it is carried out")
    if len(events) < 2:
        return events
    return sorted(events, key=lambda event: -_constant(event, event.getPriority(), "priority"))


def assigned(events: Any) -> set[str]:
    return {own.getVariable() for event in events for own in event.getListOfEventAssignments() if own.isSetMath()}


def _refusal(event: Any, feature: str) -> ValueError:
    return ValueError(f"The event {event.getId() or 'with no id'!r} has {feature}, which is not supported.")


def _constant(event: Any, element: Any, what: str) -> float:
    if element is None or not element.isSetMath():
        return 0.0
    if not element.getMath().isNumber():
        raise _refusal(event, f"a {what} that is a formula")
    return float(element.getMath().getValue())


def _read_late(event: Any, model: Any) -> set[str]:
    """The names that it reads when it is carried out, and not when it is triggered, also through rules."""
    pending = [] if event.getTrigger().getPersistent() else [event.getTrigger()]
    pending += [] if event.getUseValuesFromTriggerTime() else list(event.getListOfEventAssignments())
    found: set[str] = set()
    while pending:
        element = pending.pop()
        new = set(_names(element.getMath())) - found if element.isSetMath() else set()
        found |= new
        pending += [rule for rule in map(model.getAssignmentRuleByVariable, new) if rule]
    return found


def _names(root: Any) -> Iterator[str]:
    pending = [root]
    while pending:
        node = pending.pop()
        pending += map(node.getChild, range(node.getNumChildren()))
        if node.getType() == libsbml.AST_NAME:
            yield node.getName()
