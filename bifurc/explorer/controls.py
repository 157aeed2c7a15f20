"""The widgets. Each reports a change as a function from the present view to the next, and `show` sets them all."""

import math
from collections.abc import Callable
from typing import Any

from bokeh import models
from bokeh.layouts import column, row

from bifurc.explorer import dropped
from bifurc.explorer.view import Axis, View, coordinates, quantities, scalars, sliders, usual_axis

Change = Callable[[View], View]
Report = Callable[[Any, Change], None]  # with whatever the change came from
STEPS = 500  # along a slider; the page rounds each value to a step's digits
WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (3, 4)}
_LABEL_BESIDE = """
.bk-input-group { flex-direction: row; align-items: center; gap: 6px; }
label { flex: 0 0 auto; min-width: 2.2em; max-width: 7em; overflow: hidden; text-overflow: ellipsis; }
.bk-input-container { min-width: 0; }
.bk-input { padding: 0 6px; min-height: 26px; }
"""


def _beside() -> dict[str, Any]:
    return {"stylesheets": [_LABEL_BESIDE]}


class Dial:
    """A number field and a slider. The page keeps the two alike, and only the field speaks to the server.

    A slider stretches to a number that is typed beyond its ends. The cursor's does not: they are the window's.
    It counts steps, and has its ends in `tags`, since Bokeh's own steps cannot be below 1e-7.
    """

    def __init__(self, axis: Axis, is_cursor: bool = False) -> None:
        self.field = models.NumericInput(title=axis.name, mode="float", width=128, margin=(3, 4), **_beside())
        bare = {"title": None, "show_value": False, "tooltips": False}
        place = {"align": "center", "sizing_mode": "stretch_width", "margin": (3, 8, 3, 2)}
        self.slider = models.Slider(start=0, end=STEPS, step=1, value=0, syncable=False, **bare, **place)
        given = {"field": self.field, "slider": self.slider, "isCursor": is_cursor}
        follow = models.CustomJS(args=given, code="bifurc.placeSlider(field, slider, isCursor)")
        self.field.js_on_change("value", follow)
        self.slider.js_on_change("tags", follow)
        self.slider.js_on_change(
            "value", models.CustomJS(args=given, code="bifurc.sliderMoved(field, slider, isCursor)")
        )
        self.row = row(self.field, self.slider, sizing_mode="stretch_width")
        self.set_range(axis)

    def set_range(self, axis: Axis) -> None:
        self.slider.tags = [axis.low, axis.high]

    def set_value(self, value: float) -> None:
        self.field.value = value
        if self.slider.document is None:  # once it is on the page, the field moves it
            low, high = min(*self.slider.tags, value), max(*self.slider.tags, value)
            self.slider.update(tags=[low, high], value=round(STEPS * (value - low) / (high - low)))


class Controls:
    def __init__(self, report: Report) -> None:
        self._report, self._is_setting = report, False
        self._dials: dict[str, Dial] = {}
        self._text: str | None = None  # that the editor was last given
        self._earlier_draft = ""  # that it held for the model before

        self.varied = self._choice("Vary", View.with_varied)
        self.window = self._window(View.with_window)
        self.shown = self._choice("Plot", View.with_shown)
        self.cycles = self._tick("Cycles", lambda view, value: view.but(cycles=value))
        self.second = self._choice("Atlas with", View.with_second)
        self.second_window = self._window(View.with_second_window)
        self.atlas_cycles = self._tick("Cycles in the atlas", lambda view, value: view.but(atlas_cycles=value))
        self._atlas = column(self._pair(self.second_window), self.atlas_cycles, sizing_mode="stretch_width")
        self.bounded = self._choice("Domain of", lambda view, name: view.but(bounded=name))
        self.domain = self._window(View.with_domain, ("least", "most"), placeholder="open")
        self.cursor = Dial(Axis("", 0.0, 1.0), is_cursor=True)
        self._on(self.cursor.field, "value", View.with_cursor)
        self.beside = self._choice("Against", lambda view, name: view.but(beside=name))
        self.duration = models.NumericInput(title="Run for", mode="float", placeholder="auto", **_beside(), **WIDE)
        self._on(self.duration, "value", View.with_duration)
        self.clear = models.Button(label="Clear", margin=(3, 4), height=26)
        self.clear.on_click(lambda: report(self.clear, lambda view: view.but(starts=())))

        self.editor = models.TextAreaInput(title="Equations", rows=6, max_length=None, resizable="height", **WIDE)
        self.editor.stylesheets = ["textarea.bk-input { font-family: monospace; padding: 4px 6px; white-space: pre; }"]
        self._on(self.editor, "value", View.with_text)  # which the page sends when the editor is left
        self.editor.js_on_change("value", models.CustomJS(code="bifurc.edited(cb_obj.value)"))
        self.editor.js_on_change("value_input", models.CustomJS(code="bifurc.keepDraft(cb_obj.value_input)"))
        apply = models.Button(label="Apply", margin=(3, 4))
        apply.on_click(lambda: report(self.editor, lambda view: view.with_text(self.editor.value)))
        self.editor.on_change("tags", lambda attr, old, new: self._restore(str(new[0])))

        self.files = models.Button(label="Open or drop a model file", **WIDE)  # the page puts files into its `tags`
        self.files.js_on_click(models.CustomJS(code="bifurc.chooseFiles()"))
        self.files.on_change("tags", lambda attr, old, new: self._open(new))
        self.back = models.Button(**WIDE)
        self.back.on_click(self._go_back)

        self._sliders = column(sizing_mode="stretch_width", name="sliders")
        self._equations = column(self.editor, apply, sizing_mode="stretch_width", name="equations")
        choices = [self.varied, self._pair(self.window), self.shown, self.cycles, self.second, self._atlas]
        choices += [self.bounded, self._pair(self.domain)]
        self.cursor.row.name = "cursor"
        self.roots = [
            column(*choices, sizing_mode="stretch_width", name="choices"),
            row(self.duration, self.beside, self.clear, sizing_mode="stretch_width", name="runs"),
            column(self.files, self.back, sizing_mode="stretch_width", name="files"),
            self._sliders,
            self._equations,
            self.cursor.row,
        ]

    def _open(self, files: list[list[str]]) -> None:
        """`Page` drops the editor's mistake with the model, so a draft goes into the view that is replaced."""
        if files:
            self.files.tags = []  # so that the same file can come again
            draft = self.editor.value
            self._report(self.files, lambda view: view.with_model(dropped.model_in(files), draft))

    def _go_back(self) -> None:
        draft = self._earlier_draft
        self._report(self.back, lambda view: view.gone_back(self.editor.value))
        if draft:
            self._restore(draft)

    def _restore(self, draft: str) -> None:
        """What the editor held before a reload or another model. It is shown, and applied only on request."""

        def refuse(view: View) -> View:
            view.with_text(draft)
            raise ValueError("The equations in the editor are not applied yet. Press Apply.")

        if self._text and draft != self._text:
            self._is_setting = True
            self.editor.value = draft
            self._is_setting = False
            self._report(self.editor, refuse)

    def _on(self, widget: Any, attribute: str, change: Callable[[View, Any], View], source: Any = None) -> None:
        def changed(attr: str, old: Any, new: Any) -> None:
            if not self._is_setting:
                self._report(source or widget, lambda view: change(view, new))

        widget.on_change(attribute, changed)

    def _choice(self, title: str, change: Callable[[View, str], View]) -> models.Select:
        choice = models.Select(title=title, **_beside(), **WIDE)
        self._on(choice, "value", change)
        return choice

    def _tick(self, label: str, change: Callable[[View, bool], View]) -> models.Checkbox:
        box = models.Checkbox(label=label, **WIDE)
        self._on(box, "active", change)
        return box

    def _window(
        self, change: Callable[..., View], titles: tuple[str, str] = ("from", "to"), **look: Any
    ) -> tuple[models.NumericInput, ...]:
        ends = tuple(models.NumericInput(title=title, mode="float", **_beside(), **WIDE, **look) for title in titles)
        for end in ends:
            self._on(end, "value", lambda view, _: change(view, *(each.value for each in ends)), source=ends)
        return ends

    @staticmethod
    def _pair(ends: tuple[models.NumericInput, ...]) -> models.Row:
        return row(*ends, sizing_mode="stretch_width")

    def _dial(self, view: View, name: str) -> Dial:
        if name not in self._dials:
            self._dials[name] = Dial(usual_axis(view.model, name))
            self._on(self._dials[name].field, "value", lambda view, value: view.with_value(name, value))
        return self._dials[name]

    def forget_model(self) -> None:
        """The next `show` fills the editor and makes the sliders anew."""
        self._text, self._dials = "", {}

    def is_dial(self, source: Any) -> bool:
        return any(source is dial.field for dial in (self.cursor, *self._dials.values()))

    def show(self, view: View, mistaken: list[Any]) -> None:
        """Widgets that hold a mistake are left as the user has them, to be mended."""
        self._is_setting = True
        try:
            self._show_choices(view, mistaken)
            self._show_numbers(view, mistaken)
            self._equations.visible = view.model.text is not None
            earlier, self._earlier_draft = view.replaced[-1] if view.replaced else (view, "")
            self.back.update(visible=bool(view.replaced), label=f"Back to {earlier.model.name}")
            if view.model.text != self._text and self.editor not in mistaken:
                self._text = view.model.text
                self.editor.update(value=self._text or "", rows=min(max(5, str(self._text).count("\n") + 2), 14))
        finally:
            self._is_setting = False

    def _show_choices(self, view: View, mistaken: list[Any]) -> None:
        names, plane = scalars(view.model), list(coordinates(view.model))
        others = [("", "nothing"), *((name, name) for name in names if name != view.axis.name)]
        self.varied.update(options=names, value=view.axis.name)
        self.second.update(options=others, value=view.second.name if view.second else "", visible=len(names) > 1)
        self.shown.update(options=list(quantities(view.model)), value=view.shown)
        self.beside.update(options=[name for name in plane if name != view.shown], value=view.beside)
        self.beside.visible = len(plane) > 2
        self.cycles.active, self.atlas_cycles.active = view.cycles, view.atlas_cycles
        self._atlas.visible = view.second is not None
        for ends, axis in ((self.window, view.axis), (self.second_window, view.second)):
            if axis and ends not in mistaken:
                ends[0].value, ends[1].value = axis.low, axis.high
        self.bounded.update(options=list(view.model.states), value=view.bounded)
        if self.domain not in mistaken:
            for end, value in zip(self.domain, view.model.domain[view.bounded]):
                end.value = value if math.isfinite(value) else None

    def _show_numbers(self, view: View, mistaken: list[Any]) -> None:
        values = sliders(view.model)
        # One that has left the page is never brought back, since moving its slider there would round its number.
        dials = self._dials = {name: self._dial(view, name) for name in values if name != view.axis.name}
        self.cursor.field.title = view.axis.name
        self.cursor.set_range(view.axis)
        if view.second:
            dials[view.second.name].set_range(view.second.holding(values[view.second.name]))
        for dial, value in ((self.cursor, view.cursor), *((dials[name], values[name]) for name in dials)):
            if dial.field not in mistaken:
                dial.set_value(value)
        # Bokeh logs a warning about an empty column.
        self._sliders.children = [dial.row for dial in dials.values()] or [models.Spacer()]
        if self.duration not in mistaken:
            self.duration.value = view.duration
