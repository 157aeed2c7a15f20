"""The messages from the server to `page.js`: one for each refresh, with only what has changed."""

import base64
import json
from typing import Any

from bokeh import models

from bifurc.explorer.canvas import Canvas
from bifurc.explorer.downloads import File
from bifurc.explorer.scenes import Scene
from bifurc.explorer.work import HIDDEN, WORKING, Panel


class Mailbox:
    """A scene travels with its state, so the page never has one without the other."""

    def __init__(self, owner: models.UIElement, canvases: dict[str, Canvas]) -> None:
        self._carrier = models.PlainText("", name="mail")  # it has no view, so a message alone repaints nothing
        given = {"canvases": {name: canvas.parts for name, canvas in canvases.items()}}
        receive = models.CustomJS(args=given, code="bifurc.receive(JSON.parse(cb_obj.text), canvases)")
        self._carrier.js_on_change("text", receive)
        owner.tags = [self._carrier]  # which puts it into the document
        self._count = 0  # of the messages, since Bokeh would not send the same text twice
        self._words: dict[str, Panel] = {}  # by panel: what was last sent, without the scene
        self._scenes: dict[str, Scene] = {}
        self._notices: dict[str, list[str]] = {}
        self._title = ""

    def repeat(self) -> None:
        """After an input the page marks its panels as stale, so it must hear again of those that are not."""
        self._words = {name: words for name, words in self._words.items() if words.state in (WORKING, HIDDEN)}
        self._notices = {}  # it may have shown a mistake of its own

    def send(self, title: str, panels: dict[str, Panel], notices: dict[str, list[str]], file: File | None) -> None:
        changed = {name: news for name, panel in panels.items() if (news := self._news(name, panel))}
        message: dict[str, Any] = {"panels": changed} if changed else {}
        if title != self._title:
            message["title"] = self._title = title
        if notices != self._notices:
            message["notices"] = self._notices = notices
        if file:
            message["file"] = {"name": file.name, "content": base64.b64encode(file.content).decode()}
        if message:
            self._count += 1
            self._carrier.text = json.dumps(message | {"count": self._count}, allow_nan=False)

    def _news(self, name: str, panel: Panel) -> dict[str, Any] | None:
        words, before = panel._replace(scene=None), self._words.get(name)
        self._words[name] = words
        if panel.scene is not None and panel.scene is not self._scenes.get(name):
            self._scenes[name] = panel.scene
            return panel._asdict()
        return None if words == before else words._asdict()
