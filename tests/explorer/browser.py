"""Headless Chromium, and what a user does on the page."""

import contextlib
import os
import shutil
import time

from playwright.sync_api import sync_playwright

import bifurc as bf

LAPTOP = (1366, 768)
PATIENCE = 240_000  # milliseconds; a new model compiles while other tests run
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def chromium_path():
    return os.environ.get("BIFURC_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=QUIET)
        yield browser
        browser.close()


@contextlib.contextmanager
def visiting(browser, url, size=LAPTOP):
    """On leaving, the page must have had no error, and have asked no other server for anything."""
    with browser.new_context(viewport={"width": size[0], "height": size[1]}) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith((url, "blob:")) or faults.append(request.url))
        page.goto(url)
        settled(page)
        yield page
        assert not faults


@contextlib.contextmanager
def opened(browser, model, vary=None, size=LAPTOP, **options):
    with bf.explore(model, vary, **options) as explorer, visiting(browser, explorer.url, size) as page:
        yield explorer, page


def settled(page):
    page.wait_for_function("!document.querySelector('section:is([data-state=working], [data-state=partial])')")


def until(page, condition):
    """Then wait for the pictures."""
    deadline = time.monotonic() + PATIENCE / 1000
    while time.monotonic() < deadline:
        if condition():
            return settled(page)
        page.wait_for_timeout(50)
    raise AssertionError(f"It never happened. The page says: {page.inner_text('main')}")


def drawn(page, panel, glyph):
    """The columns that Bokeh draws from: "lines", "marks", "fills" or "texts"."""
    script = """([panel, glyph]) => {
        const plot = Bokeh.documents[0].get_model_by_name(panel);
        return plot.renderers[["fills", "lines", "marks", "texts"].indexOf(glyph)].data_source.data;
    }"""
    return page.evaluate(script, [panel, glyph])


def pixel(page, panel, x, y):
    script = """async ([panel, x, y]) => {
        document.getElementById(panel).scrollIntoView({block: "nearest"});
        const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name(panel));
        // After any paint that is due. On a busy machine Bokeh can drop the promise in `view.ready` for good.
        await new Promise((resolve) => setTimeout(() => requestAnimationFrame(resolve), 20));
        const box = view.canvas_view.el.getBoundingClientRect();
        return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
    }"""
    return page.evaluate(script, [panel, x, y])


def click(page, panel, x, y):
    page.wait_for_timeout(400)  # or Bokeh would take it and the last for a double click
    page.mouse.click(*pixel(page, panel, x, y))


def hover(page, panel, x, y, text):
    """The tooltip there. The page readies those a moment after it draws."""
    tip = page.locator(".spot", has_text=text)

    def appears():
        page.mouse.move(0, 0)
        page.mouse.move(*pixel(page, panel, x, y))
        page.wait_for_timeout(100)
        return tip.count()

    until(page, appears)
    return tip.inner_text()


def enter(field, value):
    field.fill(str(value))
    field.press("Enter")


def download(page, button, folder):
    with page.expect_download() as coming:
        page.get_by_role("button", name=button).click()
    path = folder / coming.value.suggested_filename
    coming.value.save_as(path)
    return path
