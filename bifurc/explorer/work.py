"""Which computations a view needs, in which order, and what each panel can show meanwhile. It knows no widget."""

import time
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes

import bifurc as bf
from bifurc.explorer import hover, scenes
from bifurc.explorer.motion import Kind, Motion, Plan, motion_of, plan_for
from bifurc.explorer.scenes import Scene
from bifurc.explorer.view import View
from bifurc.explorer.workers import GRACE, Answer, Worker

CALM = 0.2  # seconds for which the sliders must rest before the other panels take time from the diagram
CURRENT, PARTIAL, WORKING, FAILED, HIDDEN = "current", "partial", "working", "failed", "hidden"
INCOMPLETE = " is incomplete. "  # in a warning that belongs to one result, and not to the model


class Panel(NamedTuple):
    state: str  # only a `CURRENT` scene is the whole answer to the present view
    status: str = ""
    scene: Scene | None = None  # the latest, whatever view it is of
    warnings: tuple[str, ...] = ()


class Drawn(NamedTuple):
    """A result with its scenes, by panel."""

    result: Any
    scenes: dict[str, Scene]


class Work:
    """Call `advance` with the present view after each change, each `on_answer`, and now and then until `is_done`."""

    def __init__(self, on_answer: Callable[[], object]) -> None:
        self._equilibria: Worker[bf.Diagram] = Worker(on_answer, GRACE)
        self._whole: Worker[bf.Diagram] = Worker(on_answer, GRACE)
        self._drawing: Worker[Drawn] = Worker(on_answer, GRACE)
        self._motion: Worker[Drawn] = Worker(on_answer)
        self._atlas: Worker[Drawn] = Worker(on_answer)
        self._workers: list[Worker[Any]] = [self._equilibria, self._whole, self._drawing, self._motion, self._atlas]
        self._axes = scenes.new_axes()  # of the drawing worker alone
        self._key: Hashable = None
        self._changed = 0.0  # when the key last did
        self._drawn_until = 0.0  # when the newest diagram that was sent to be drawn was found
        self._is_quick = False  # whether the last diagram of these equations was
        self._text: str | None = None
        self._about_model: dict[str, None] = {}  # warnings that are given once, when its function is traced
        self.panels: dict[str, Panel] = {}

    @property
    def is_done(self) -> bool:
        return all(panel.state not in (WORKING, PARTIAL) for panel in self.panels.values())

    @property
    def is_busy(self) -> bool:
        """Whether a thread still runs, if only to notice that it was cancelled."""
        return any(worker.is_busy for worker in self._workers)

    @property
    def diagram(self) -> bf.Diagram | None:
        """If it is current; and likewise `motion` and `atlas`."""
        return self._current("diagram", self._drawing)

    @property
    def motion(self) -> Motion | None:
        return self._current("series", self._motion)

    @property
    def atlas(self) -> bf.Atlas | None:
        return self._current("atlas", self._atlas)

    def plan_on_show(self) -> Plan | None:
        """Of the pictures at the cursor that a user can click in, current or not."""
        answer = self._motion.answer
        return answer.value.result.plan if answer and answer.value else None

    def _current(self, name: str, worker: Worker[Drawn]) -> Any:
        answer = worker.answer
        return answer.value.result if self.panels[name].state == CURRENT and answer and answer.value else None

    def stop(self, timeout: float = 0.0) -> None:
        for worker in self._workers:
            worker.drop()
        for worker in self._workers:
            worker.join(timeout)

    def advance(self, view: View) -> None:
        if view.diagram_key != self._key:
            self._key, self._changed = view.diagram_key, time.monotonic()
        if view.model.text != self._text:
            self._text, self._is_quick, self._about_model = view.model.text, False, {}
        found, is_whole = self._find_diagram(view)
        diagram = self._draw_diagram(view, found, is_whole)
        may_go_on = diagram.state != WORKING and time.monotonic() - self._changed > CALM
        self.panels = {
            "diagram": diagram,
            **self._at_cursor(view, found, is_whole, may_go_on),
            "atlas": self._plane(view, may_go_on),
        }

    def _find_diagram(self, view: View) -> tuple[Answer[bf.Diagram] | None, bool]:
        """The best answer to this view so far, and whether it is final. A slow model's equilibria come first."""
        key = self._key
        if whole := self._whole.answer_to(key):
            self._whole.drop()
            self._equilibria.drop()
            self._is_quick = whole.seconds < GRACE
            return whole, True
        first = self._equilibria.answer_to(key)
        if first or self._is_quick or not view.cycles:
            self._whole.ask(key, partial(_found, view, whole=True))
            self._is_quick &= self._whole.waited < 2 * GRACE  # one for this request, and one for that before it
        else:
            self._whole.drop_unless(key)
        if view.cycles and not self._is_quick:
            self._equilibria.ask(key, partial(_found, view, whole=False))
        else:
            self._equilibria.drop()
        return (first if first and first.value else None), False

    def _draw_diagram(self, view: View, found: Answer[bf.Diagram] | None, is_whole: bool) -> Panel:
        """While a slider moves, diagrams that are just out of date are drawn too, so that the picture follows it."""
        answers = (found,) if found else (self._whole.answer, self._equilibria.answer)
        alike = [answer for answer in answers if answer and answer.value and _is_alike(answer.value, view)]
        newest = max(alike, key=lambda answer: answer.ended, default=None)
        if newest and newest.value and (found or newest.ended > self._drawn_until):
            self._drawn_until = max(self._drawn_until, newest.ended)
            self._about_model |= dict.fromkeys(text for text in newest.warnings if INCOMPLETE not in text)
            draw = partial(_drawn_diagram, newest.value, view.shown, self._axes)
            self._drawing.ask((newest.value, view.shown), draw)
        last = self._drawing.answer  # read once, since the worker may replace it at any time
        scene = _scene(last, "diagram")

        def is_drawn(answer: Answer[bf.Diagram] | None) -> bool:
            return bool(last and answer and last.key == (answer.value, view.shown))

        if found and found.error:
            return Panel(FAILED, found.error, scene)
        if last and last.error and is_drawn(found):
            return Panel(FAILED, last.error, scene)
        warnings = tuple({**self._about_model, **dict.fromkeys(found.warnings if found else ())})
        if is_whole and is_drawn(found):
            return Panel(CURRENT, "" if view.cycles else "Cycles were not sought", scene, warnings)
        if is_drawn(self._equilibria.answer_to(self._key)):
            return Panel(PARTIAL, _doing("Equilibria only. Looking for cycles", self._whole), scene, warnings)
        return Panel(WORKING, _doing("Computing", self._equilibria, self._whole), scene)

    def _at_cursor(
        self, view: View, found: Answer[bf.Diagram] | None, is_whole: bool, may_go_on: bool
    ) -> dict[str, Panel]:
        starts = tuple(tuple(start.items()) for start in view.starts)
        key = (found and found.value, view.cursor, view.shown, view.beside, starts, view.duration)
        if found and found.value and may_go_on:
            self._motion.ask(key, partial(_drawn_motion, view, found.value))
        else:
            self._motion.drop_unless(key)
        panels = {name: _panel(self._motion, key, name) for name in ("portrait", "series")}
        for name, panel in panels.items():
            if found and found.error:
                panels[name] = panel._replace(state=FAILED, status="There is no diagram to take this from.")
            elif panel.state == CURRENT and not is_whole:
                panels[name] = panel._replace(state=PARTIAL, status="Waiting for cycles")
        plan = self.plan_on_show()
        if plan and plan.kind == Kind.NONE:
            return panels | {"portrait": Panel(HIDDEN)}
        return panels | {"portrait": panels["portrait"]._replace(warnings=())}  # which stand under the series

    def _plane(self, view: View, may_go_on: bool) -> Panel:
        if view.second and may_go_on:
            self._atlas.ask(view.atlas_key, partial(_drawn_atlas, view))
        else:
            self._atlas.drop_unless(view.atlas_key)
        return _panel(self._atlas, view.atlas_key, "atlas") if view.second else Panel(HIDDEN)


def _is_alike(diagram: bf.Diagram, view: View) -> bool:
    """Whether it differs from the view's own only by sliders."""
    return (
        diagram.window == view.axis.vary
        and isinstance(diagram.model, bf.Model)
        and diagram.model.text == view.model.text
    )


def _scene(answer: Answer[Drawn] | None, name: str) -> Scene | None:
    return answer.value.scenes[name] if answer and answer.value else None


def _panel(worker: Worker[Drawn], key: Hashable, name: str) -> Panel:
    answer = worker.answer_to(key)
    if answer is None:
        return Panel(WORKING, _doing("Computing", worker), _scene(worker.answer, name))
    if answer.value is None:
        return Panel(FAILED, answer.error)
    scene = answer.value.scenes[name]
    return Panel(CURRENT, "", scene, (*answer.warnings, *scene.get("failures", ())))


def _doing(what: str, *workers: Worker[Any]) -> str:
    worker = max(workers, key=lambda worker: worker.waited)
    if worker.waited < 1:
        return what
    detail = f": {worker.progress}" if worker.progress else ""
    return f"{what}{detail} ({worker.waited:.0f} s)"


def _found(view: View, whole: bool) -> bf.Diagram:
    diagram = bf.diagram(view.model, view.axis.vary, cycles=whole and view.cycles, prove=whole)
    diagram.tables  # noqa: B018  They are built now, since two threads will read them.
    return diagram


def _report(result: bf.Diagram | bf.Atlas) -> str:
    """Without its warnings, which the panel shows above it."""
    return "\n".join(line for line in str(result).splitlines() if not line.startswith("warning: ")).strip()


def _drawn_diagram(diagram: bf.Diagram, shown: str, ax: Axes) -> Drawn:
    scene = scenes.scene_of(diagram.plot(shown, scenes.emptied(ax), legend=False, log=False))
    scene |= {"spots": hover.spots(scene, hover.stability_in(diagram, shown)), "report": _report(diagram)}
    return Drawn(diagram, {"diagram": scene | {"title": "Diagram"}})


def _drawn_motion(view: View, diagram: bf.Diagram) -> Drawn:
    motion = motion_of(plan_for(view, diagram), diagram)
    drawn, place = {}, f"at {view.axis.name} = {view.cursor:.6g}"
    for name, title, draw in (
        ("portrait", motion.plan.kind.value, motion.draw_portrait),
        ("series", "Time series", motion.draw_series),
    ):
        ax = scenes.new_axes()
        draw(ax)
        drawn[name] = scenes.scene_of(ax) | {"title": f"{title} {place}"}
    drawn["portrait"]["spots"] = hover.spots(drawn["portrait"])
    drawn["series"] |= {"legend": [], "failures": motion.failures}
    return Drawn(motion, drawn)


def _drawn_atlas(view: View) -> Drawn:
    assert view.second is not None
    atlas = bf.atlas(view.model, view.axis.vary | view.second.vary, cycles=view.atlas_cycles)
    scene = scenes.scene_of(atlas.plot(scenes.new_axes(), legend=False))
    return Drawn(atlas, {"atlas": scene | {"spots": hover.spots(scene), "report": _report(atlas), "title": "Atlas"}})
