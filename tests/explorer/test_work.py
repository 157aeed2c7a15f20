"""What the page would be told, with no browser."""

import json
import runpy
import threading
import time

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.explorer import downloads, work
from bifurc.explorer.motion import Kind
from bifurc.explorer.view import first_view, sliders
from bifurc.explorer.workers import Worker
from tests.common import budworm, budworm_folds, gause, located


def watched(view, doing=None):
    """The work, once it is done, and each state of the diagram's panel on the way."""
    doing, seen, deadline = doing or work.Work(lambda: None), [], time.monotonic() + 300
    while not seen or not doing.is_done:
        assert time.monotonic() < deadline
        time.sleep(0.01)
        doing.advance(view)
        seen.append(doing.panels["diagram"])
    json.dumps([panel._asdict() for panel in doing.panels.values()], allow_nan=False)
    return doing, seen


def labels(panel):
    return {entry["label"] for entry in panel.scene["legend"]}


def test_a_worker_cancels_what_is_out_of_date_and_skips_what_was_overtaken():
    started, ran, worker = threading.Event(), [], Worker(lambda: None)
    release = threading.Event()

    def endless():
        started.set()
        release.wait()
        while True:
            bf.equilibria(budworm())

    worker.ask("first", endless)
    started.wait()
    for key in ("second", "third"):
        worker.ask(key, lambda key=key: ran.append(key) or key)
    release.set()
    worker.join(120)
    assert ran == ["third"] and worker.answer_to("third").value == "third" and not worker.is_busy


def test_equilibria_come_before_cycles_and_say_so(monkeypatch):
    doing, find = work.Work(lambda: None), work._found

    def after_the_first_picture(view, whole):
        while whole and doing.panels.get("diagram", work.Panel("")).state != work.PARTIAL:
            time.sleep(0.01)
        return find(view, whole)

    monkeypatch.setattr(work, "_found", after_the_first_picture)
    _, seen = watched(first_view(gause(), {"K": (0.5, 6)}, None, True), doing)
    first = next(panel for panel in seen if panel.state == work.PARTIAL)
    assert "Equilibria only" in first.status and "H  Hopf" in labels(first)
    assert labels(seen[-1]) - labels(first) == {"stable cycle (min, max)"}
    assert [spot["stability"][:13] for spot in seen[-1].scene["spots"] if spot["kind"] == "Hopf"] == ["supercritical"]


def test_no_picture_is_current_unless_it_is_of_the_present_view():
    view, doing, random = first_view(budworm(), {"r": (0.1, 1)}, None, True), None, np.random.default_rng(0)
    doing, _ = watched(view)
    for step in range(150):
        if random.random() < 0.3:
            view = view.with_value("k", random.choice([4.0, 8.0, 12.0, 20.0]))
        doing.advance(view)
        panel = doing.panels["diagram"] if step < 149 else watched(view, doing)[1][-1]
        if panel.state == work.CURRENT:
            folds = sorted(mark["x"] for mark in panel.scene["marks"])
            assert_allclose(folds, budworm_folds(view.model.params["k"]), rtol=1e-8)
        time.sleep(random.choice([0, 0.01, 0.05]))
    assert panel.state == work.CURRENT


def test_warnings_and_failures_reach_their_panels():
    view = first_view(bf.parse("x' = a*x^2; par a=1; init x=1"), {"a": (0.5, 2)}, None, True)
    doing, _ = watched(view)
    assert "blew up" in doing.panels["series"].warnings[0]
    doing, _ = watched(view.with_text("x' = a*t*x; par a=1"), doing)
    assert doing.panels["diagram"].state == doing.panels["series"].state == work.FAILED
    assert "depends on the time" in doing.panels["diagram"].status and doing.panels["diagram"].scene


def test_a_portrait_has_room_where_the_diagram_is_flat():
    model = bf.parse("x' = -a*x; par a=1; init x=0.2")
    doing, _ = watched(first_view(model, {"a": (1, 2)}, None, True))
    assert_allclose(doing.motion.plan.box["x"], (-0.48, 0.48))


def test_a_small_array_has_a_slider_for_each_entry():
    @bf.ode(u=bf.State(0, 5, size=2))
    def pair(u, *, r=1.0, links=((1.0, 0.5), (0.25, 1.0))):
        return u * (r - links @ u)

    view = first_view(pair, None, None, True)
    moved = view.with_value("links[1, 0]", 2)
    assert list(sliders(view.model)) == ["r", "links[0, 0]", "links[0, 1]", "links[1, 0]", "links[1, 1]"]
    assert moved.model.params["links"].tolist() == [[1, 0.5], [2, 1]] and moved.diagram_key != view.diagram_key


LORENZ = "x' = 10*(y - x); y' = r*x - y - x*z; z' = x*y - 8*z/3; par r=5; init x=1, y=1, z=1"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "vary", "kind", "point"),
    [
        (lambda: bf.models.budworm, {"r": (0.1, 0.5), "k": (1, 30)}, Kind.LINE, ("fold", budworm_folds(10)[0])),
        (lambda: bf.models.discrete_logistic, {"r": (1, 2.3)}, Kind.COBWEB, ("period_doubling", 2)),
        (lambda: bf.parse(LORENZ), {"r": (0.5, 8)}, Kind.PROJECTION, ("pitchfork", 1)),
        (lambda: bf.models.critical_patch, None, Kind.PROFILE, ("transcritical", np.pi)),
    ],
)
def test_the_script_draws_the_figure_of_each_kind_of_model(model, vary, kind, point, tmp_path, monkeypatch):
    view = first_view(model(), vary, None, cycles=kind != Kind.PROJECTION)
    doing, _ = watched(view)
    view = view.with_start(doing.motion.plan.start_in_portrait(0.5, 0.25))
    watched(view, doing)
    assert doing.motion.plan.kind == kind
    shown = downloads.Shown(view, doing.diagram, doing.motion, doing.atlas)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    (tmp_path / "view.py").write_bytes(downloads.script(shown).content)
    (tmp_path / "page.png").write_bytes(downloads.figure(shown).content)
    diagram = runpy.run_path("view.py")["diagram"]
    assert_allclose(located(diagram, point[0], diagram.parameter), [point[1]], rtol=1e-4)
    assert np.array_equal(plt.imread("view.png"), plt.imread("page.png"))


@pytest.mark.slow
def test_a_model_with_a_delay():
    doing, _ = watched(first_view(bf.models.hutchinson, {"r": (1, 2)}, None, True))
    assert work.FAILED not in [panel.state for panel in doing.panels.values()]
    assert [mark["x"] for mark in doing.panels["diagram"].scene["marks"]] == pytest.approx([np.pi / 2])
