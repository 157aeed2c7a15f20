"""One more expression in the syntax of model files, in the names of a model."""

from collections.abc import Callable
from typing import Any

from bifurc.model.equations import Equations, Values


def function_of(equations: Equations, text: str, subject: str, example: str) -> Callable[[Values, Any], Any]:
    """Of the states and parameters by name, and of the time. It may use whatever the model's own text defines."""
    from bifurc.model.text import arrays, grammar, lines, program, statements

    found = statements.read(arrays.expanded(lines.logical_lines(equations.text or "")))
    found.jumps, names = [], (*equations.states.names, *equations.params.names)
    found.params |= {name: 0.0 for name in names if name not in found.equations}
    given = list(lines.logical_lines(text))
    if len(given) != 1:
        raise ValueError(f'The {subject} must be one expression, such as "{example}", not {text!r}.')
    try:
        found.outputs = {subject: statements.Formula(given[0], 0, grammar.expression(given[0], 0))}
        outputs = program.Program(found).outputs
    except ValueError as error:
        raise ValueError(f"In the {subject}: {error}") from None
    return lambda values, time: next(iter(outputs({name: values[name] for name in names}, {}, time).values()))
