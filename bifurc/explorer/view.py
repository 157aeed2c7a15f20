"""`View`: all that a user has chosen on the page. Each change gives a new one, or an error that can be shown."""

import dataclasses
import difflib
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import bifurc as bf
from bifurc._messages import listing, resolve, warn

Vary = Mapping[str, Sequence[float] | None] | str | None
Start = dict[str, float | tuple[float, ...]]  # initial values, by state
MOST_ENTRIES = 12  # of an array state that are offered one by one; a longer one is drawn as a profile
MOST_SLIDERS = 25  # for one array parameter, such as the links among five species
RELATED = 0.5  # the least share of their words that two texts have in common, if one is an edit of the other
MOST_STARTS = 8  # trajectories that are kept; more could not be told apart


class Axis(NamedTuple):
    name: str  # of a parameter
    low: float
    high: float

    @property
    def vary(self) -> dict[str, tuple[float, float]]:
        return {self.name: (self.low, self.high)}

    def holding(self, value: float) -> "Axis":
        return Axis(self.name, min(self.low, value), max(self.high, value))


def scalars(model: bf.Model) -> list[str]:
    """The parameters that are single numbers, and so can be varied."""
    return [name for name, value in model.params.items() if value is None or isinstance(value, float)]


def _entries(model: bf.Model) -> dict[str, tuple[str, tuple[int, ...]]]:
    """The parameter and the index behind each name such as `a[0, 1]`."""
    return {
        f"{name}[{', '.join(map(str, index))}]": (name, index)
        for name, value in model.params.items()
        if isinstance(value, np.ndarray) and value.size <= MOST_SLIDERS
        for index in np.ndindex(value.shape)
    }


def sliders(model: bf.Model) -> dict[str, float]:
    """The value of each number that has one: parameters, and the entries of small arrays."""
    values = model.params
    entries = {label: float(values[name][index]) for label, (name, index) in _entries(model).items()}
    return {name: values[name] for name in scalars(model)} | entries


def usual_axis(model: bf.Model, name: str) -> Axis:
    """The model's own window, or else from zero to twice the parameter's value."""
    if name in model.window:
        return Axis(name, *model.window[name])
    value = sliders(model)[name]
    return Axis(name, *sorted([0.0, 2 * value])) if value else Axis(name, -1.0, 1.0)


def coordinates(model: bf.Model) -> dict[str, tuple[str, int | None]]:
    """The state and the entry behind each name that can be an axis of a phase plane."""
    found: dict[str, tuple[str, int | None]] = {}
    for state, shape in model.shapes.items():
        if not shape:
            found[state] = (state, None)
        elif shape[0] <= MOST_ENTRIES:
            found |= {f"{state}[{entry}]": (state, entry) for entry in range(shape[0])}
    return found


def quantities(model: bf.Model) -> dict[str, tuple[str, int | None] | None]:
    """Likewise for all that a diagram can show. A measure stands for its whole array, and an output for no state."""
    measures = {
        f"{measure}({state})": (state, None)
        for state, shape in model.shapes.items()
        for measure in ("mean", "max", "min", "norm")
        if shape
    }
    return {**measures, **coordinates(model), **dict.fromkeys(model.outputs)}


def _quantity(model: bf.Model, name: str) -> str:
    return resolve(f"mean({name})" if model.shapes.get(name) else name, quantities(model), "quantity")


def _number(value: float | None, what: str) -> float:
    if value is None or not math.isfinite(value):
        raise ValueError(f"{what} needs a number, such as 0.5 or 1e-3.")
    return float(value)


def _axis(model: bf.Model, name: str, window: Sequence[float] | None) -> Axis:
    """The model checks the window, and gives the name its own spelling."""
    ((name, ends),) = model.with_window(**{name: (0, 1) if window is None else window}).window.items()
    if name not in scalars(model):
        raise ValueError(f"{name!r} is an array and cannot be varied. Use model.along to move it with one number.")
    return usual_axis(model, name) if window is None else Axis(name, *ends)


def _inside(value: float | None, axis: Axis) -> float:
    """The value if the window holds it, and otherwise the middle."""
    return value if value is not None and axis.low <= value <= axis.high else (axis.low + axis.high) / 2


@dataclass(frozen=True, eq=False)
class View:
    model: bf.Model  # with the sliders' values
    axis: Axis  # of the diagram
    cursor: float  # on that axis
    shown: str  # on the diagram's other axis, and in the time series
    beside: str  # with `shown`, the plane onto which a model of many states is projected
    cycles: bool = True
    second: Axis | None = None  # with `axis`, the plane of the atlas
    atlas_cycles: bool = False
    starts: tuple[Start, ...] = ()  # of the trajectories that were clicked
    duration: float | None = None  # of each, unless it is left to the diagram's rates
    earlier: tuple[Axis, ...] = ()  # the windows that parameters had when they were last varied
    bounded: str = ""  # the state whose domain is on show
    replaced: tuple[tuple["View", str], ...] = ()  # the models before this one, each with what its editor held

    @property
    def at_cursor(self) -> bf.Model:
        return self.model.with_params(**{self.axis.name: self.cursor})

    def _fixed(self, *varied: Axis) -> Hashable:
        """Only its text, its domain and the sliders change a model."""
        names = {axis.name for axis in varied}
        values = tuple(item for item in sliders(self.model).items() if item[0] not in names)
        return self.model.name, self.model.text, tuple(self.model.domain.items()), values

    @property
    def diagram_key(self) -> Hashable:
        """Views with the same key have the same diagram."""
        return self._fixed(self.axis), self.axis, self.cycles

    @property
    def atlas_key(self) -> Hashable:
        return self.second and (self._fixed(self.axis, self.second), self.axis, self.second, self.atlas_cycles)

    def but(self, **changes: Any) -> "View":
        return dataclasses.replace(self, **changes)

    def with_value(self, name: str, value: float | None) -> "View":
        """Of a slider."""
        parameter, index = _entries(self.model).get(name, (name, ()))
        values = np.array(self.model.params[parameter])
        values[index] = _number(value, name)
        return self.but(model=self.model.with_params(**{parameter: values}))

    def with_cursor(self, value: float | None) -> "View":
        cursor = _number(value, "The cursor")
        if not self.axis.low <= cursor <= self.axis.high:
            raise ValueError(f"The cursor lies outside the window. Widen that, or move it back from {cursor:g}.")
        return self.but(cursor=cursor)

    def with_window(self, low: float | None, high: float | None) -> "View":
        axis = _axis(self.model, self.axis.name, [_number(end, "Each end of the window") for end in (low, high)])
        if (cursor := _inside(self.cursor, axis)) != self.cursor:
            warn(f"The cursor has moved into the window, from {axis.name} = {self.cursor!r} to {cursor!r}.")
        return self.but(axis=axis, cursor=cursor)

    @property
    def _windows(self) -> dict[str, Axis]:
        return {axis.name: axis for axis in (*self.earlier, self.axis, self.second) if axis}

    def _axis_for(self, name: str) -> Axis:
        """Its last window, or else its usual one, stretched to its value."""
        usual = _axis(self.model, name, None)
        return self._windows.get(usual.name, usual).holding(sliders(self.at_cursor)[usual.name])

    def with_varied(self, name: str) -> "View":
        """The parameter that was varied stays where the cursor was. Choosing the atlas's other one swaps the two."""
        if name == self.axis.name:
            return self
        axis, model = self._axis_for(name), self.at_cursor
        second = self.axis if self.second and name == self.second.name else self.second
        earlier = tuple(self._windows.values())
        return self.but(model=model, axis=axis, second=second, cursor=model.params[axis.name], earlier=earlier)

    def with_second(self, name: str) -> "View":
        return self.but(second=self._axis_for(name) if name else None, earlier=tuple(self._windows.values()))

    def with_second_window(self, low: float | None, high: float | None) -> "View":
        ends = [_number(end, "Each end of the window") for end in (low, high)]
        return self.but(second=self.second and _axis(self.model, self.second.name, ends))

    def with_shown(self, name: str) -> "View":
        shown = _quantity(self.model, name)
        others = [other for other in coordinates(self.model) if other != shown]
        return self.but(shown=shown, beside=self.beside if self.beside in others else next(iter(others), ""))

    def with_domain(self, low: float | None, high: float | None) -> "View":
        """Of the state on show. An empty field leaves its side open."""
        return self.but(model=self.model.with_domain(**{self.bounded: (low, high)}))

    def with_model(self, model: bf.Model, draft: str = "") -> "View":
        """Another model starts afresh, and this one is kept to go back to."""
        return first_view(model, None, None, self.cycles).but(replaced=(*self.replaced, (self.but(replaced=()), draft)))

    def gone_back(self, draft: str) -> "View":
        """To the model before. This one goes to the far end, so going back again and again comes round to it."""
        *others, (view, _) = (self.but(replaced=()), draft), *self.replaced
        return view.but(replaced=tuple(others))

    def with_duration(self, value: float | None) -> "View":
        if value is not None and not 0 < value < math.inf:
            raise ValueError("A run needs a positive duration. Leave the field empty to have one chosen.")
        return self.but(duration=value)

    def with_start(self, start: Start) -> "View":
        return self.but(starts=(*self.starts, start)[-MOST_STARTS:])

    def with_text(self, text: str) -> "View":
        """An edit keeps every choice that still applies. Another model starts afresh."""
        if text == self.model.text:
            return self
        written = bf.parse(text)
        if not _is_an_edit(self.model, written):
            return self.with_model(written)
        with bf.Job():  # its warnings have been given
            model = bf.parse(text, like=self.at_cursor)
        if own := [f"{name} = {value!r}" for name, value in sliders(model).items() if value != written.params[name]]:
            warn(f"Kept from the page, in place of the text's numbers: {listing(own)}.")
        windows = {name: axis for name, axis in self._windows.items() if name in model.params}
        kept = {axis.name: axis[1:] for axis in (self.axis, self.second) if axis and axis.name in windows}
        if self.axis.name in kept:
            kept[self.axis.name] = self.axis.holding(model.params[self.axis.name])[1:]
        shown = self.shown if self.shown in quantities(model) else None
        return first_view(model, kept if self.axis.name in kept else None, shown, self.cycles).but(
            atlas_cycles=self.atlas_cycles,
            starts=self.starts if model.states == self.model.states else (),
            duration=self.duration if model.discrete == self.model.discrete else None,
            earlier=tuple(windows.values()),
            bounded=self.bounded if self.bounded in model.states else model.plotted,
            replaced=self.replaced,
        )


def _is_an_edit(old: bf.Model, new: bf.Model) -> bool:
    before, after = (re.findall(r"[\w.]+", model.text or "") for model in (old, new))
    is_alike = difflib.SequenceMatcher(None, before, after).quick_ratio() >= RELATED
    return is_alike and not set(old.states).isdisjoint(new.states)


def first_view(model: bf.Model, vary: Vary, shown: str | None, cycles: bool) -> View:
    names = scalars(model)
    if not names:
        raise ValueError("The model has no parameter to vary. Give it one: `par r=1` in a text, or f(x, *, r=1.0).")
    if vary is None:
        unset = [name for name in names if model.params[name] is None]
        vary = next(iter([*unset, *model.window, *names]))
    windows = {vary: None} if isinstance(vary, str) else vary
    if not isinstance(windows, Mapping) or len(windows) not in (1, 2):
        raise ValueError(f'Give one parameter to vary, as in {{"r": (0, 1)}}, or two for an atlas, not {vary!r}.')
    axis, *others = (_axis(model, name, window) for name, window in windows.items())
    if others and others[0].name == axis.name:
        raise ValueError(f"{axis.name!r} is named twice. An atlas needs two of: {listing(names)}.")
    for each in (axis, *others):
        if model.params[each.name] is None:
            model = model.with_params(**{each.name: _inside(None, each)})
    model.rhs(dict.fromkeys(model.states, 1.0))  # so that a missing value or a faulty function is refused now
    second = others[0] if others else None
    view = View(
        model, axis, _inside(model.params[axis.name], axis), "", "", bool(cycles), second, bounded=model.plotted
    )
    return view.with_shown(shown or model.plotted)
