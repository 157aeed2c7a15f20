"""The page, in a real browser."""

import ast
import base64
import functools
import io
import re
import runpy
import socket
import subprocess
import sys
import threading
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree

import bifurc as bf
from bifurc.explorer import work
from tests.common import BUDWORM, ROOT, budworm, budworm_folds, environment, gause, located
from tests.explorer.browser import (
    LAPTOP,
    PATIENCE,
    chromium,
    chromium_path,
    click,
    download,
    drawn,
    enter,
    hover,
    opened,
    pixel,
    settled,
    until,
    visiting,
)
from tests.model import sbml
from tests.model.test_sbml import archive, composed, switch

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not chromium_path(), reason="Chromium is not installed")]
WINDOW = {"r": (0.1, 1)}
CUSP = 3 * np.sqrt(3)  # the budworm's least k with folds


@pytest.fixture
def browser():
    with chromium() as running:
        yield running


def field(page, name):
    return page.get_by_label(name, exact=True)


def apply(page, text):
    page.get_by_label("Equations").fill(text)
    page.get_by_role("button", name="Apply").click()


def vary(page, name):
    field(page, "Vary").select_option(name)
    until(page, lambda: f": {name} in [" in page.inner_text("#diagram-report"))


def folds(page):
    return sorted(drawn(page, "diagram", "marks")["x"])


def has_the_folds_of(page, k):
    found, exact = folds(page), budworm_folds(k)
    return len(found) == len(exact) and np.allclose(found, exact, rtol=1e-8, atol=0)


def range_of(page, panel):
    script = (
        "(name) => { const {start, end} = Bokeh.documents[0].get_model_by_name(name).x_range; return [start, end] }"
    )
    return page.evaluate(script, panel)


def test_the_folds_vanish_as_k_is_dragged_through_the_cusp(browser):
    with opened(browser, budworm(), WINDOW) as (explorer, page):
        assert_allclose(folds(page), budworm_folds(10), rtol=1e-8)
        fold = hover(page, "diagram", budworm_folds(10)[0], 4.78, "fold")
        assert re.fullmatch(r"fold\nr = 0\.3839\d+, x = 4\.78\d+\na stable state is .*", fold)
        assert re.fullmatch(r"equilibrium\nr = .*\nunstable", hover(page, "diagram", 0.5, 2, "equilibrium"))

        slider = page.locator("aside").get_by_role("slider")
        track = page.locator("aside .noUi-base").bounding_box()  # from k = 0 to 20
        slider.hover()
        page.mouse.down()
        for k, count in ((5.6, 2), (4.8, 0)):
            page.mouse.move(track["x"] + track["width"] * k / 20, track["y"], steps=8)
            reached = float(field(page, "k").input_value())
            assert abs(reached - k) < 0.2
            until(page, lambda reached=reached: has_the_folds_of(page, reached))
            assert len(folds(page)) == count
        page.mouse.up()
        assert explorer.model.params["k"] < CUSP and not folds(page)

        enter(field(page, "k"), 25.125)  # beyond the slider's end
        until(page, lambda: len(folds(page)) == 2)
        assert_allclose(folds(page), budworm_folds(25.125), rtol=1e-8)
        slider.press("ArrowLeft")
        until(page, lambda: 25 < explorer.model.params["k"] < 25.1)


def test_the_cursor_the_atlas_and_a_zoom(browser):
    with opened(browser, budworm(), {**WINDOW, "k": (1, 30)}) as (explorer, page):
        cusp = drawn(page, "atlas", "marks")
        assert_allclose([*cusp["x"], *cusp["y"]], [CUSP / 8, CUSP], rtol=1e-6)
        click(page, "atlas", 0.3, 20)
        until(page, lambda: "r = 0.5" not in page.inner_text("#portrait h2"))
        values = explorer.model.params
        assert_allclose([values["r"], values["k"]], [0.3, 20], rtol=0.02)
        assert_allclose(folds(page), budworm_folds(values["k"]), rtol=1e-8)

        click(page, "diagram", 0.8, 5)
        until(page, lambda: re.search(r"r = 0\.(8|79)", page.inner_text("#portrait h2")))
        r, k = explorer.model.params.values()
        roots = np.roots([-r / k, r, -r / k - 1, r])
        marks = drawn(page, "portrait", "marks")
        stable = [x for x, fill in zip(marks["x"], marks["fill"]) if fill == "#222222"]
        assert_allclose(stable, roots[roots.imag == 0].real, rtol=1e-8)

        page.mouse.move(*pixel(page, "diagram", 0.2, 2))
        page.mouse.down()
        page.mouse.move(*pixel(page, "diagram", 0.6, 12), steps=5)
        page.mouse.up()
        enter(field(page, "k"), 15)
        until(page, lambda: has_the_folds_of(page, 15))
        assert_allclose(range_of(page, "diagram"), (0.2, 0.6), atol=0.01)

        field(page, "Vary").select_option("k")  # which swaps the atlas's axes, and ends the zoom
        until(page, lambda: "k in [1, 30]; " in page.inner_text("#diagram-report"))
        until(page, lambda: np.allclose(range_of(page, "diagram"), (1, 30), atol=0.5))
        assert_allclose(drawn(page, "atlas", "marks")["x"], [CUSP], rtol=1e-6)
        assert explorer.model.params == {"r": r, "k": 15}


def test_a_click_starts_a_trajectory_and_the_downloads_reproduce_it(browser, tmp_path, monkeypatch):
    with opened(browser, gause(), {"K": (0.5, 6)}) as (explorer, page):
        enter(field(page, "d"), 0.4)
        enter(field(page, "K"), 4)
        until(page, lambda: "K = 4" in page.inner_text("#portrait h2"))
        before = drawn(page, "series", "lines")["ys"]
        click(page, "portrait", 3, 2)
        until(page, lambda: drawn(page, "series", "lines")["ys"] != before)
        lines = drawn(page, "series", "lines")
        (times,), (prey,) = lines["xs"], lines["ys"]
        files = {name: download(page, name, tmp_path) for name in ("Script", "Tables", "Figure")}

    monkeypatch.chdir(tmp_path)
    figure = plt.imread(files["Figure"])
    monkeypatch.setattr(plt, "show", lambda: None)
    names = runpy.run_path(files["Script"])
    (start,) = names["starts"]
    assert_allclose([start["x"], start["y"]], [3, 2], atol=0.05)

    def rates(t, u):
        eaten = u[0] * u[1] / (1 + u[0])
        return u[0] * (1 - u[0] / 4) - eaten, eaten - 0.4 * u[1]

    exact = solve_ivp(rates, (0, times[-1]), [start["x"], start["y"]], t_eval=times, rtol=1e-11, atol=1e-13)
    assert_allclose(prey, exact.y[0], atol=1e-5)
    assert_allclose(located(names["diagram"], "hopf", "K"), [7 / 3])  # (1 + d)/(1 - d)
    assert np.array_equal(plt.imread("view.png"), figure)
    with zipfile.ZipFile(files["Tables"]) as archive:
        assert_allclose(pd.read_csv(io.BytesIO(archive.read("diagram-points.csv")))["K"], [2 / 3, 7 / 3])
        assert_allclose(pd.read_csv(io.BytesIO(archive.read("trajectory-1.csv")))["x"], prey)
        assert bf.load(archive.extract("diagram.nc")).model.params["d"] == 0.4


def test_a_mistake_keeps_the_picture_until_it_is_mended(browser, tmp_path):
    with opened(browser, budworm(), WINDOW) as (explorer, page):
        enter(field(page, "k"), 12)
        until(page, lambda: has_the_folds_of(page, 12))
        marker = tmp_path / "ran"
        for text, message in (
            (BUDWORM.replace("x^2)", "x^2"), "line 1"),
            (f"x' = __import__('os').mkdir('{marker}')", "line 1"),
            (f"#include {marker}\n{BUDWORM}", "not supported"),
        ):
            apply(page, text)
            until(page, lambda message=message: message in page.inner_text("#mistakes"))
            assert_allclose(folds(page), budworm_folds(12))
            assert page.get_by_label("Equations").input_value() == text and not marker.exists()

        apply(page, BUDWORM.replace("- x^2/", "- h*x^2/") + "par h=1.5")
        until(page, lambda: not page.inner_text("#mistakes") and field(page, "h").count())
        assert_allclose(folds(page), 1.5 * budworm_folds(12), rtol=1e-8)

        enter(field(page, "to").first, 0.05)
        until(page, lambda: "is empty" in page.inner_text("#mistakes"))
        enter(field(page, "to").first, 0.7)
        until(page, lambda: len(folds(page)) == 1 and not page.inner_text("#mistakes"))

        page.reload()
        until(page, lambda: "r in [0.1, 0.7]" in page.inner_text("#reports"))
        assert "h=1.5" in page.get_by_label("Equations").input_value()


def test_a_second_tab_and_a_reload_lose_no_equations(browser):
    edit = BUDWORM.replace("- x^2/", "- 1.5*x^2/")
    with opened(browser, budworm(), WINDOW) as (explorer, page), visiting(browser, explorer.url) as second:
        editor = page.get_by_label("Equations")
        apply(page, edit)
        until(second, lambda: second.get_by_label("Equations").input_value() == edit)
        click(second, "diagram", 0.8, 5)
        until(page, lambda: explorer.model.params["r"] > 0.7)
        page.reload()
        settled(page)
        assert editor.input_value() == edit and np.allclose(folds(page), 1.5 * budworm_folds(10))

        for draft, message in ((edit + "(", "line 3"), (BUDWORM, "not applied yet")):
            editor.fill(draft)
            page.reload()
            until(page, lambda message=message: message in page.inner_text("#mistakes"))
            assert editor.input_value() == draft and explorer.model.text == edit
        page.get_by_role("button", name="Apply").click()
        until(page, lambda: has_the_folds_of(page, 10) and not page.inner_text("#mistakes"))


def test_values_and_windows_are_kept_exactly(browser):
    model = bf.parse(BUDWORM.replace("- x^2/", "- h*x^2/") + "par h=1").with_domain(x=(0, 60)).with_window(k=(1, 30))
    with opened(browser, model, {"r": (0, 1)}, cycles=False) as (explorer, page):
        exact = {"r": 0.0002, "k": 50, "h": 1}
        enter(field(page, "k"), 50)
        enter(field(page, "r"), 0.0002)
        enter(field(page, "to").first, 0.7)
        until(page, lambda: "r in [0, 0.7]" in page.inner_text("#reports"))
        for name in ("k", "h", "k", "r"):
            vary(page, name)
            assert explorer.model.params == exact == {own: float(field(page, own).input_value()) for own in exact}
        assert "r in [0, 0.7]" in page.inner_text("#reports")

        apply(page, model.text.replace("r=0.5", "r=0.9"))
        until(page, lambda: "r = 0.9" in page.inner_text("#portrait h2"))
        assert explorer.model.params == exact | {"r": 0.9} and "k = 50" in page.inner_text("#remarks")
        apply(page, "v' = r - k*v^3; par r=0.9, k=10")
        until(page, lambda: "searched v" in page.inner_text("#reports"))
        assert explorer.model.params == {"r": 0.9, "k": 10}


def test_a_tiny_parameter_moves_in_tiny_steps(browser):
    model = bf.parse(BUDWORM.replace("x/k", "x*1e-10/k")).with_domain(x=(0, 30)).with_params(k=1e-9)
    with opened(browser, model, WINDOW, cycles=False) as (explorer, page):
        page.locator("aside").get_by_role("slider").press("ArrowRight")
        until(page, lambda: has_the_folds_of(page, 10.04))
        assert explorer.model.params["k"] == 1.004e-9


def test_work_in_progress_and_a_lost_server_are_plain_to_see(browser, monkeypatch):
    may_finish, find = threading.Event(), work._found

    def slow(view, whole):
        may_finish.wait()
        return find(view, whole)

    with opened(browser, budworm(), WINDOW) as (explorer, page):
        monkeypatch.setattr(work, "_found", slow)
        enter(field(page, "k"), 20)
        try:
            page.wait_for_selector("#diagram.faded[data-state=working] .status:has-text('Computing')")
            page.wait_for_selector("#portrait.faded[data-state=working]")
        finally:
            may_finish.set()
        settled(page)
        assert not page.locator(".faded").count()
        explorer.close()
        page.wait_for_selector("#diagram.faded[data-state=failed]")
        assert "connection" in page.inner_text("#mistakes")


def test_names_are_text_and_half_a_screen_is_enough(browser, tmp_path, caplog):
    name, size = "<img src=x onerror=alert(1)>$$a$$'\n\"", (LAPTOP[0] // 2, LAPTOP[1])
    model = bf.parse("x' = r + x - x^3; par r=0").along(name, r=lambda s: s).with_name(name + "</title>{{ 7*7 }}")
    with opened(browser, model.with_outputs(**{"<b>": lambda x: x}), {name: (-1, 1)}, size) as (_, page):
        marks = drawn(page, "diagram", "marks")
        assert "<img src=x" in hover(page, "diagram", marks["x"][0], marks["y"][0], "fold")
        assert "{{ 7*7 }}" in page.inner_text("h1")
        assert "<img src=x" in page.inner_text("#reports") and not page.locator("img").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
        script = ast.parse(download(page, "Script", tmp_path).read_text())
        assert name in [node.value for node in ast.walk(script) if isinstance(node, ast.Constant)]
    assert "EMPTY_LAYOUT" not in caplog.text  # though the model has no sliders


def test_a_notebooks_cell_holds_the_same_page(browser, tmp_path):
    files = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with (
        bf.explore(budworm(), WINDOW) as explorer,
        ThreadingHTTPServer(("127.0.0.1", 0), files) as notebook,
        browser.new_page() as cell,
    ):
        (tmp_path / "index.html").write_text(explorer._repr_html_())
        threading.Thread(target=notebook.serve_forever, daemon=True).start()
        for _ in range(2):  # a notebook loads its frames again as cells move
            cell.goto(f"http://localhost:{notebook.server_port}/")
            inner = cell.frame_locator("iframe").frame_locator("iframe")
            assert "2 bifurcations" in inner.locator("#diagram-report[data-state=current]").inner_text()
        notebook.shutdown()


def test_a_long_run_keeps_every_spike_and_stays_on_its_cycle(browser):
    def rates(t, u):
        return [u[1], 5 * (1 - u[0] ** 2) * u[1] - u[0]]

    exact = solve_ivp(rates, (0, 60), [2, 0], "DOP853", np.linspace(30, 60, 300_000), rtol=1e-11, atol=1e-11).y.T
    model = bf.parse("x' = y; y' = mu*(1 - x^2)*y - x; par mu=5").with_init(x=exact[0, 0], y=exact[0, 1])
    with opened(browser, model, {"mu": (4, 6)}, y="y", cycles=False) as (_, page):
        enter(field(page, "Run for"), 5000)
        until(page, lambda: drawn(page, "series", "lines")["xs"][0][-1] == 5000)
        series, plane = drawn(page, "series", "lines"), drawn(page, "portrait", "lines")
    times, heights = np.array(series["xs"][0]), np.array(series["ys"][0])
    peaks = [heights[(times >= start) & (times < start + 20)].max() for start in range(0, 5000, 20)]
    assert_allclose(peaks, exact[:, 1].max(), rtol=2e-3)
    pieces = [
        np.column_stack([xs, ys])
        for xs, ys, width in zip(plane["xs"], plane["ys"], plane["width"])
        if width == pytest.approx(0.9 * 4 / 3)
    ]
    middles = np.vstack([(piece[1:] + piece[:-1]) / 2 for piece in pieces])
    assert KDTree(exact).query(middles)[0].max() < 0.01 and KDTree(middles).query(exact)[0].max() < 0.1
    assert len(times) < 10_000 and len(middles) < 30_000


def test_the_domain_is_edited_and_outlasts_an_edit(browser):
    text = "x' = r - (x - 1)^2*(x - 4); y' = -y; par r=0"  # folds at x = 1, r = 0 and at x = 3, r = -4
    with opened(browser, bf.parse(text), {"r": (-5, 1)}, cycles=False) as (explorer, page):
        assert_allclose(folds(page), [-4, 0], atol=1e-9)
        enter(field(page, "least"), 2)
        until(page, lambda: folds(page) == pytest.approx([-4]))
        enter(field(page, "most"), 1)
        until(page, lambda: "empty" in page.inner_text("#mistakes"))
        field(page, "Domain of").select_option("y")
        until(page, lambda: not field(page, "least").input_value() and not page.inner_text("#mistakes"))
        enter(field(page, "most"), 3)
        apply(page, text.replace("r - ", "r - 0.5*"))
        until(page, lambda: folds(page) == pytest.approx([-2]))
        assert explorer.model.domain == {"x": (2, np.inf), "y": (-np.inf, 3)}
        field(page, "Domain of").select_option("x")
        until(page, lambda: field(page, "least").input_value() == "2")
        enter(field(page, "least"), "")
        until(page, lambda: len(folds(page)) == 2)


def drop(page, files):
    script = """(files) => {
        const dataTransfer = new DataTransfer();
        for (const [name, content] of files) {
            dataTransfer.items.add(new File([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))], name));
        }
        document.querySelector("main").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    page.evaluate(script, [[name, base64.b64encode(content).decode()] for name, content in files.items()])


def test_a_file_of_each_kind_is_dropped_and_the_model_before_it_is_kept(browser, tmp_path):
    inner, outer = sbml.text(switch()).encode(), sbml.text(composed("inner.xml")).encode()
    archive(tmp_path / "packed.omex", {"inner.xml": inner}, "inner.xml")
    kinds = {
        "ricker": {"ricker.dif": "x' = x*exp(r*(1 - x))\r\npar r=1\r\ninit x=0.5".encode("utf-16")},
        "outer": {"inner.xml": inner, "outer.xml": outer},
        "packed": {"packed.omex": (tmp_path / "packed.omex").read_bytes()},
    }
    with opened(browser, budworm(), WINDOW, cycles=False) as (explorer, page):
        enter(field(page, "k"), 20)
        page.get_by_label("Equations").fill(BUDWORM + "unfinished")
        for files, message in (
            ({"a.ode": b"x' = -x +"}, "a.ode: line 1"),
            ({"a.py": b"open('ran', 'w')"}, "runs no code"),
            ({"a.ode": b"x' = -x", "b.ode": b"x' = -x"}, "one model at a time"),
            ({"a.xml": bytes(7_000_001)}, "up to 7 MB"),
        ):
            drop(page, files)
            until(page, lambda message=message: message in page.inner_text("#mistakes").replace("Line", "line"))
        page.get_by_role("button", name="Apply").click()
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Open or drop").click()
        chooser.value.set_files(ROOT / "docs" / "mapk.xml")
        until(page, lambda: "mapk" in page.inner_text("#reports") and not page.inner_text("#mistakes"))
        assert page.inner_text("h1") == "mapk" and page.get_by_label("Equations").input_value() == explorer.model.text

        for name, files in kinds.items():
            drop(page, files)
            until(page, lambda name=name: f"Diagram of {name}" in page.inner_text("#reports"))
            assert explorer.model.discrete == (name == "ricker") and not page.inner_text("#mistakes")
        for name in ("outer", "ricker", "mapk"):
            page.get_by_role("button", name=f"Back to {name}").click()
            until(page, lambda name=name: page.inner_text("h1") == name)
        page.get_by_role("button", name="Back to").click()
        until(page, lambda: has_the_folds_of(page, 20))
        assert page.get_by_label("Equations").input_value() == BUDWORM + "unfinished"
        assert page.get_by_role("button", name="Back to packed").is_visible()


def test_it_works_behind_a_jupyter_servers_proxy(browser, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = {"port": port, "ip": "127.0.0.1", "base_url": "/user/lab/", "root_dir": tmp_path, "allow_root": True}
    command = [sys.executable, "-m", "jupyter_server", *(f"--ServerApp.{name}={own}" for name, own in options.items())]
    own = {"JUPYTER_TOKEN": "login", "JUPYTER_RUNTIME_DIR": str(tmp_path), "JUPYTER_CONFIG_DIR": str(tmp_path)}
    with subprocess.Popen(command, env=environment() | own, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any("is running at" in line for line in server.stderr)
            monkeypatch.setenv("JUPYTERHUB_SERVICE_PREFIX", "/user/lab/")
            with bf.explore(budworm(), WINDOW) as explorer, browser.new_page() as cell:
                asked = []
                cell.on("request", lambda request: asked.append(request.url))
                cell.goto(f"http://localhost:{port}/user/lab/?token=login")
                cell.set_content(explorer._repr_html_())
                inner = cell.frame_locator("iframe").frame_locator("iframe")
                assert "2 bifurcations" in inner.locator("#diagram-report[data-state=current]").inner_text(
                    timeout=PATIENCE
                )
                enter(inner.get_by_label("k", exact=True), 4)
                inner.locator("#diagram-report[data-state=current]", has_not_text="fold").wait_for()
                assert all(url.startswith(f"http://localhost:{port}/user/lab/") for url in asked)
        finally:
            server.terminate()
