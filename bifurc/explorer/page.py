"""One open page: it turns what a user does into a new view, and the work's answers into pictures."""

from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any

from bokeh import events, models
from bokeh.document import Document
from bokeh.layouts import row

import bifurc as bf
from bifurc.explorer import downloads, dropped
from bifurc.explorer.canvas import Canvas
from bifurc.explorer.controls import WIDE, Change, Controls
from bifurc.explorer.mailbox import Mailbox
from bifurc.explorer.motion import DIGITS, rounded
from bifurc.explorer.view import Axis, View
from bifurc.explorer.work import Work
from bifurc.explorer.workers import Worker, described

TICK = 100  # milliseconds between looks at work in progress
PANELS = ("diagram", "portrait", "atlas", "series")


def _file(name: str) -> str:
    return resources.files("bifurc.explorer").joinpath(name).read_text(encoding="utf-8")


def _doubts(model: bf.Model) -> list[str]:
    """The warnings that its text gave when it was read, before there was a page to show them."""
    with bf.Job() as job:
        if model.text:
            bf.parse(model.text, declare=model.params)
    return job.warnings


class Page:
    def __init__(self, document: Document, view: View, on_view: Callable[[View], None]) -> None:
        self.document, self.view, self._on_view = document, view, on_view
        self.work = Work(self._wake)
        self.canvases = {name: Canvas(name) for name in PANELS}
        self.controls = Controls(self._change)
        self._mistakes: dict[Any, str] = {}  # by the widget that holds each
        self._remarks = _doubts(view.model)  # about the equations, as they were last read
        self._news: list[str] = []  # about the last other change
        self._wanted: list[str] = []  # downloads that wait for the pictures
        self._files: Worker[downloads.File] = Worker(self._wake)
        self._delivered = 0
        self._is_open, self._is_ticking = False, False

        buttons = row(*map(self._button, downloads.MAKERS), sizing_mode="stretch_width", name="buttons")
        self._mailbox = Mailbox(buttons, self.canvases)
        self._connect_plots()
        self.controls.show(view, [])
        for root in (*self.controls.roots, buttons, *(canvas.plot for canvas in self.canvases.values())):
            document.add_root(root)
        document.title, document.template = f"{view.model.name} - bifurc", _file("page.html")
        document.template_variables.update(name=view.model.name, style=_file("page.css"), script=_file("page.js"))
        document.config.update(reconnect_session=False, notify_connection_status=False)  # it would have missed messages
        document.js_on_event(events.ConnectionLost, models.CustomJS(code="bifurc.connectionLost()"))
        document.on_event(events.DocumentReady, self._open)
        given = {"editor": self.controls.editor, "files": self.controls.files, "mostBytes": dropped.MOST_BYTES}
        document.js_on_event(
            events.DocumentReady, models.CustomJS(args=given, code="bifurc.start(editor, files, mostBytes)")
        )
        document.on_event(events.ConnectionLost, lambda event: self.close())

    def _button(self, label: str) -> models.Button:
        button = models.Button(label=label, **WIDE)
        button.on_click(lambda: self._want(label))
        return button

    def _connect_plots(self) -> None:
        diagram, atlas, cursor = self.canvases["diagram"], self.canvases["atlas"], self.controls.cursor
        lines = [diagram.add_line("height", editable=True), atlas.add_line("height")]
        self._slice_line = atlas.add_line("width")
        for line in lines:
            line.location = self.view.cursor

        # The page alone keeps the cursor's parts together. An echo from the server would pull a moving one back.
        def script(code: str) -> models.CustomJS:
            return models.CustomJS(args={"field": cursor.field, "slider": cursor.slider, "lines": lines}, code=code)

        cursor.field.js_on_change("value", script("for (const line of lines) line.location = field.value"))
        lines[0].js_on_change("location", script("bifurc.setField(field, slider, cb_obj.location)"))
        diagram.plot.js_on_event(events.Tap, script("bifurc.setField(field, slider, cb_obj.x)"))
        atlas.plot.on_event(events.Tap, self._atlas_clicked)
        for name in ("portrait", "series"):
            self.canvases[name].plot.on_event(events.Tap, partial(self._start_clicked, name))

    def _open(self, event: object) -> None:
        """A message that is sent before the page has drawn itself would be lost."""
        self._is_open = True
        self._show()

    def close(self, timeout: float = 0.0) -> None:
        self._is_open = False
        self._files.drop()
        self.work.stop(timeout)
        self._files.join(timeout)

    def _wake(self) -> None:
        """From a worker's thread."""
        if self._is_open:
            self.document.add_next_tick_callback(self._refresh)

    def follow(self, view: View) -> None:
        """Another page has changed the view, which all of them share."""
        is_new, self.view = view is not self.view, view
        if is_new and self._is_open:
            self.document.add_next_tick_callback(self._show)

    def _show(self) -> None:
        self._mailbox.repeat()
        self._refresh()
        self.controls.show(self.view, list(self._mistakes))

    def _change(self, source: Any, change: Change) -> None:
        self._mistakes.pop("click", None)
        is_shown = self.controls.is_dial(source) and not self._mistakes  # so no other widget needs to follow
        self._mailbox.repeat()
        try:
            with bf.Job() as job:
                view = change(self.view)
        except Exception as error:  # whatever it is, the last good view stands
            self._mistakes[source] = described(error)
        else:
            editor = self.controls.editor
            if source in (self.controls.files, self.controls.back):
                self._remarks, self._news, self._mistakes = job.warnings or _doubts(view.model), [], {}
                self.controls.forget_model()
            elif source is not editor:
                self._news = job.warnings
            elif view is not self.view:
                self._remarks, self._news = job.warnings, []
            # Any other mistake is overwritten by the view's own number. One in the equations may have been long work.
            self._mistakes = {key: text for key, text in self._mistakes.items() if key is editor and source is not key}
            self.view = view
            self._on_view(view)
        self._refresh()
        if not is_shown:
            self.controls.show(self.view, list(self._mistakes))

    def _atlas_clicked(self, event: Any) -> None:
        def change(view: View) -> View:
            if view.second is None or self.work.atlas is None:
                raise ValueError("The atlas is not ready. Click again once it is.")
            moved = view.with_value(view.second.name, _clicked(event.y, view.second))
            return moved.with_cursor(_clicked(event.x, view.axis))

        self._change("click", change)

    def _start_clicked(self, panel: str, event: Any) -> None:
        def change(view: View) -> View:
            plan = self.work.plan_on_show()
            if plan is None or plan.view.model.states != view.model.states:
                raise ValueError("This picture is not ready. Click again once it is.")
            if panel == "series":
                return view.with_start(plan.start_in_series(event.y))
            return view.with_start(plan.start_in_portrait(event.x, event.y))

        self._change("click", change)

    def _want(self, download: str) -> None:
        self._mistakes.pop("click", None)
        if download not in self._wanted:
            self._wanted.append(download)
        self._refresh()

    def _refresh(self) -> None:
        if not self._is_open:
            return
        self.work.advance(self.view)
        if self.view.second:
            self._slice_line.location = self.view.model.params[self.view.second.name]
        file = self._next_file()
        waiting = [f"Preparing: {', '.join(self._wanted).lower()}."] if self._wanted else []
        notices = {"mistakes": list(self._mistakes.values()), "remarks": [*self._remarks, *self._news, *waiting]}
        self._mailbox.send(self.view.model.name, self.work.panels, notices, file)
        if (self._wanted or not self.work.is_done) and not self._is_ticking:
            self._is_ticking = True
            self.document.add_timeout_callback(self._tick, TICK)

    def _tick(self) -> None:
        self._is_ticking = False
        self._refresh()

    def _next_file(self) -> downloads.File | None:
        """A download is of the finished view, so it waits for every panel."""
        if not self._wanted or not self.work.is_done:
            return None
        diagram, key = self.work.diagram, (self._delivered, self.view)
        if diagram is None:
            self._wanted, self._mistakes["click"] = [], "There is no diagram to download. See its message."
            return None
        shown = downloads.Shown(self.view, diagram, self.work.motion, self.work.atlas)
        self._files.ask(key, partial(downloads.MAKERS[self._wanted[0]], shown))
        answer = self._files.answer_to(key)
        if answer is None:
            return None
        self._wanted.pop(0)
        self._delivered += 1
        if answer.error:
            self._mistakes["click"] = answer.error
        return answer.value


def _clicked(value: float, axis: Axis) -> float:
    """Inside the window, and with no more digits than a click can tell."""
    short = axis.low + rounded(value - axis.low, DIGITS)
    return min(max(rounded(short, 12), axis.low), axis.high)
