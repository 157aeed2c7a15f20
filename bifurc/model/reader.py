"""`parse` and `read_model`."""

import contextlib
import dataclasses
import functools
import importlib.util
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path

import webencodings

from bifurc import _paths
from bifurc._messages import listing, match, warn
from bifurc.model import noise
from bifurc.model.equations import Equations, Formulas, Jumps, Values
from bifurc.model.lagged import Lagged
from bifurc.model.layout import Layout
from bifurc.model.model import Model
from bifurc.model.text import arrays, limits, lines, options, statements
from bifurc.model.text.program import Program

_LABEL = re.compile(r"# ?label (\w+):([^\[\r\n]*)(?:\[([^\]\r\n]*)\])?")  # in a comment, which XPPAUT passes over
_MAP_SUFFIXES = (".dif", ".dis")
_SBML_SIGNATURES = ("<", "PK\x03\x04")  # of XML, and of a ZIP archive


def parse(text: str, *, declare: Iterable[str] = (), like: Model | None = None) -> Model:
    """Read a model from text in XPPAUT's .ode syntax. The text is never executed.

    Args:
        text: Statements on lines of their own, or separated by `;`. `x' = ...` is a flow, and `x(t+1) = ...` a map.
        declare: Names that are parameters even without a `par` line. They have no value yet.
        like: The text model of which this is an edit. Its name, domain, period, frozen states and time are kept, and
            so is each of its numbers that the edit leaves alone.

    Returns:
        The `Model`. Without `like`, every side of its domain is open.

    Example:
        >>> model = bf.parse("x' = r*x*(1 - x); par r=2; init x=0.1")
        >>> model.states, model.params
        (('x',), {'r': 2.0})
    """
    if not isinstance(text, str):
        raise TypeError(
            f"parse takes the model's text, not {type(text).__name__}. For a file, use bf.read_model(path)."
        )
    if like is None:
        return _warned(*read_text(text, tuple(declare)))
    if not isinstance(like, Model) or like.text is None:
        raise TypeError("`like` takes a model that was read from text, by parse or read_model.")
    undeclared = [name for name, value in as_written(like).params.items() if value is None]
    return _set_up_like(like, _warned(*read_text(text, (*declare, *undeclared))))


def as_written(model: Model) -> Model:
    """A text model with only what its text says."""
    return read_text(model.text, model._equations.unfrozen.params.names)[0]


def _set_up_like(old: Model, new: Model) -> Model:
    written, parsed = as_written(old), new

    def kept(values: Values, before: Values, after: Values, names: Iterable[str]) -> Values:
        """Those that were set after reading, unless the edit has changed them."""
        given = [name for name in names if values.get(name) is not None]
        return {name: values[name] for name in given if before.get(name) == after.get(name)}

    new = new.with_params(**kept(old.params, written.params, new.params, new.params))
    own = [name for name in new.states if name not in old._following]
    new = new.with_init(**kept(old.init, written.init, parsed.init, own))
    new = new.with_window(**new.window | kept(old.window, written.window, new.window, new.params))
    new = new.with_domain(
        **{
            name: ends
            for name, ends in old.domain.items()
            if name in new.states and (name in new.angles or name not in old.angles)
        }
    )
    if frozen := {name: old.params[name] for name in old._equations.frozen if name in new.states}:
        new = new.freeze(*frozen, **{name: value for name, value in frozen.items() if value is not None})
    if old._period and old._period.text and new._equations.can_repeat:
        new = new.with_period(old._period.text)
    new = new.with_noise(**{own.state: own.text for own in old._noise if own.text and own.state in new.states})
    lost = [name for name in old.outputs if name not in (*written.outputs, *new.outputs)]
    lost += ["the period"] if old._period and not old._period.text else []
    lost += [f"the noise of {own.state}" for own in old._noise if own.state and not own.text]
    if lost:
        warn(f"Python functions are not carried over to an edited text. Add again: {listing(lost)}.")
    new = new.with_labels(
        **{name: own for name, own in old.labels.items() if name in new._names and own != written.labels.get(name)}
    )
    return dataclasses.replace(new, name=old.name, description=old.description, _time=old._time)


def read_model(path: str | os.PathLike[str], *, declare: Iterable[str] = ()) -> Model:
    """Read a model from an .ode file, an SBML file or a COMBINE archive.

    As in XPPAUT, a .dif or .dis file holds a map unless it sets another method. SBML needs the extra `sbml`.

    Args:
        path: The file.
        declare: In a text, names that are parameters even without a `par` line. They have no value yet.

    Returns:
        The `Model`, named after the file.

    Example:
        >>> with open("decay.ode", "w") as file:
        ...     print("x' = -x", file=file)
        >>> bf.read_model("decay.ode").name
        'decay'
    """
    file = _paths.local(path)
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. For the equations themselves, use bf.parse(text).")
    with file.open("rb") as stream:  # bytes that are not UTF-8 become U+FFFD, which only a comment may hold
        text = webencodings.decode(stream.read(4 * limits.CHARACTERS + 8), "utf-8")[0]
    try:
        if text.lstrip().startswith(_SBML_SIGNATURES):
            model, doubts = _from_sbml(file)
        else:
            model, doubts = read_text(text, tuple(declare), file.suffix.lower() in _MAP_SUFFIXES)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    return _warned(model.with_name(file.stem), doubts)


def _from_sbml(file: Path) -> tuple[Model, tuple[str, ...]]:
    if importlib.util.find_spec("libsbml") is None:
        raise ImportError('Reading SBML needs python-libsbml. In a clone of bifurc, run: pip install ".[sbml]"')
    from bifurc.model.sbml.reading import contents_of
    from bifurc.model.signs import never_negative

    contents = contents_of(file)
    model = read_text(contents.text, contents.unset)[0]
    model = model.with_labels(**{name: own for name, own in contents.labels.items() if name in model._names})
    model = model.with_domain(**{name: (0, None) for name in never_negative(model) if name in contents.species})
    return model.with_name(model.name, contents.title), contents.doubts


def _warned(model: Model, doubts: tuple[str, ...]) -> Model:
    for doubt in doubts:
        warn(doubt)
    return model


@functools.lru_cache(maxsize=32)
def read_text(text: str, extra: tuple[str, ...], map_by_default: bool = False) -> tuple[Model, tuple[str, ...]]:
    """The model, and what to warn of."""
    try:
        found = statements.read(arrays.expanded(lines.logical_lines(text)))
        if map_by_default and not any(name.startswith("meth") for name in found.options):
            # The text is what names a model in a cache, a store or a saved result, so it must say this itself.
            found.options["meth"], text = "discrete", f"@ meth=discrete\n{text}"
        return _model(found, text, extra), tuple(dict.fromkeys(found.doubts))
    except statements.Unsupported:
        raise
    except ValueError as error:
        # Mending a slip is wasted work in a text that would be refused anyway.
        raise statements.unsupported(lines.logical_lines(text)) or error from None


def _model(found: statements.Statements, text: str, extra: tuple[str, ...]) -> Model:
    if not found.equations:
        raise ValueError("The text has no equation. Write one as x' = r*x, or as x(t+1) = r*x for a map.")
    undeclared = _declare(found, extra)
    program = Program(found)
    for name in set(undeclared) - program.used():
        del found.params[name]
    is_map = options.is_discrete(found)
    found.doubts += [*options.doubts(found), *program.doubts(is_map or "map" in found.forms)]
    if len(found.forms) > 1 and not is_map:
        raise found.forms["map"].error(
            "The text mixes differential equations and maps. Write all equations in one form."
        )
    states, params = Layout(dict.fromkeys(found.equations, ())), Layout(dict.fromkeys(found.params, ()))
    is_map |= "map" in found.forms
    if is_map and found.jumps:
        raise found.jumps[0].condition.line.error("Only a flow can jump. In a map, write the change with if-then-else.")
    jumps = Jumps.of(program.levels, program.reset, states, params, program.at_start, text) if found.jumps else None
    turns = options.turns(found)
    model = Model(
        "model",
        Equations(program.equations, states, params, is_map, text, program.time_terms(), jumps=jumps, turns=turns),
        {name: None if name in undeclared else value for name, value in found.params.items()},
        dict.fromkeys(found.equations, (-math.inf, math.inf)) | {name: (0.0, turn) for name, turn in turns},
        program.init,
        _window=options.window(found),
        _outputs=Formulas(program.outputs, states, params, text) if found.outputs else None,
        _presets={name: _numeric(values, found) for name, values in found.sets.items()},
        _plotted=match(found.options.get("yp", found.options.get("yplot", "")), found.equations),
        _start_time=options.start_time(found),
        _starts=Formulas(program.starts, states, params, f"{text}\n# starts") if found.starts else None,
        _following=tuple(found.starts),
    )
    _check_delays(program, model)
    if wieners := [name for name in found.wieners if name in program.used()]:
        if not (is_map or noise.is_linear(model._equations, wieners)):
            raise ValueError(
                f"A rate may hold the noise ({listing(wieners)}) only as a factor of a term, as in s*x*{wieners[0]}."
            )
        model = dataclasses.replace(model, _noise=(noise.of_terms(model._equations, wieners),))
    for name, long_name, unit in _LABEL.findall(text):
        if own := match(name, model._names):
            model = model.with_labels(**{own: (long_name.strip(), unit.strip())})
        else:
            found.doubts.append(f"The label of {name!r} is passed over: no state, parameter or output has that name.")
    return model.with_params()


def _check_delays(program: Program, model: Model) -> None:
    """What no value of a parameter could mend."""
    if line := program.first_delay("start"):
        raise line.error("An initial value cannot hold a delay. Write the history itself, as in x(0) = 1 + t.")
    if line := program.first_delay("equation", "output", "condition", "assignment"):
        try:
            model._refuse_delays_in_a_map()
            for formulas in model._with_delays:
                Lagged.of(formulas).check_constants()
        except ValueError as error:
            raise line.error(str(error)) from None


def holds_initial_values(text: str, declared: Iterable[str]) -> bool:
    """Whether a derived parameter in it uses a state or the time."""
    found = statements.read(arrays.expanded(lines.logical_lines(text)))
    _declare(found, tuple(declared))
    return bool(Program(found).held)


def _declare(found: statements.Statements, extra: tuple[str, ...]) -> list[str]:
    """Those that the text itself does not declare."""
    declared = [*found.params, *found.equations, *found.constants, *found.intermediates]
    undeclared = [name for name in extra if match(name, declared) is None]
    found.params |= dict.fromkeys(undeclared, 0.0)
    return undeclared


def _numeric(settings: dict[str, str], found: statements.Statements) -> dict[str, float]:
    values = {}
    for name, value in settings.items():
        if parameter := match(name, found.params):
            with contextlib.suppress(ValueError):
                values[parameter] = float(value)
    return values
