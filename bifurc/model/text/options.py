"""What a text's `@` lines say about its model. XPPAUT's other options are for its own integrators and windows."""

import contextlib
import math
import re
from collections.abc import Iterator

from bifurc._messages import match
from bifurc.model.text import xppaut
from bifurc.model.text.statements import Statements


def is_discrete(found: Statements) -> bool:
    return any(name.startswith("meth") and value[0] in "dD" for name, value in found.options.items())


def start_time(found: Statements) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(time := float(found.options.get("t0", 0))):
            return time
    line = next(line for line in reversed(found.option_lines) if "t0" in line.text.lower())
    raise line.error("The start time t0 must be a number.")


def turns(found: Statements) -> tuple[tuple[str, float], ...]:
    """The states that `fold` makes angles, each with the size of a turn."""
    angles = {}
    for line in found.option_lines:
        for name in re.findall(r"(?<!\w)fold *= *([^ ,]+)", line.text, re.IGNORECASE):
            if (state := match(name, found.equations)) is None:
                raise line.error(f"fold names {name!r}, which is no state.")
            angles[state] = line
    turn = math.nan
    with contextlib.suppress(ValueError):
        turn = float(found.options.get("tor_per", math.tau))
    if angles and not 0 < turn < math.inf:
        raise next(iter(angles.values())).error("The size of a turn, tor_per, must be a positive number.")
    # A file can give 2π only as digits.
    return tuple((state, math.tau if math.isclose(turn, math.tau, rel_tol=1e-3) else turn) for state in angles)


def window(found: Statements) -> dict[str, tuple[float, float]]:
    """XPPAUT continues in the first parameter, from parmin (0 if absent) to parmax (2 if absent)."""
    if found.params and {"parmin", "parmax"} & set(found.options):
        with contextlib.suppress(ValueError):
            low, high = float(found.options.get("parmin", 0)), float(found.options.get("parmax", 2))
            if low < high and math.isfinite(high - low):
                return {next(iter(found.params)): (low, high)}
    return {}


def doubts(found: Statements) -> Iterator[str]:
    """Where XPPAUT would run another kind of model, from another time, or backwards."""
    theirs = [setting for line in found.option_lines for setting in xppaut.settings(line.text).items()]

    def last(prefix: str, default: str) -> str:
        return [default, *(value for name, value in theirs if name.startswith(prefix))][-1]

    def place(name: str) -> str:
        return next(f"line {line.number}:" for line in reversed(found.option_lines) if name in line.text.lower())

    is_a_map, names_a_method = is_discrete(found), any("meth" in line.text.lower() for line in found.option_lines)
    if names_a_method and "map" not in found.forms and xppaut.iterates(last("meth", "rk")) != is_a_map:
        ours, other, method = ("map", "flow", "discrete") if is_a_map else ("flow", "map", "rungekutta")
        yield f"{place('meth')} this is read as a {ours}, but by XPPAUT as a {other}. Write `@ meth={method}`, once."
    if xppaut.value_of(last("t0", "0")) != (time := start_time(found)):
        yield f"{place('t0')} runs start at t = {time:g}, but not in XPPAUT. Write `@ t0={time:g}`."
    if xppaut.value_of(last("dt", "1")) < 0:
        yield f"{place('dt')} with a negative dt XPPAUT runs backwards. Here time runs forwards: negate the rates."
