"""From a slider's move to the redrawn budworm diagram: python -m benchmarks.explore

Headless Chromium presses an arrow key on the slider of k. The clock runs in the page, from that key's event to the
frame after Bokeh has painted the new diagram. The diagram's own time is that of `diagram` with its tables, for the same
k, while the page rests between two moves.
"""

import time

import numpy as np

import bifurc as bf
from tests.explorer.browser import chromium, opened, settled

MODEL, WINDOW = bf.models.budworm, {"r": (0.1, 1)}
MOVES, ALLOWED = 40, 100  # milliseconds beyond the diagram's own time
WATCH = """() => {
    const panel = document.getElementById("diagram");
    const plot = Bokeh.documents[0].get_model_by_name("diagram");
    let pressed = null;
    window.delays = [];
    window.paints = 0;
    document.addEventListener("keydown", (event) => { pressed = event.timeStamp; }, true);
    let isNew = false;
    const mail = Bokeh.documents[0].get_model_by_name("mail");
    mail.properties.text.change.connect(() => { isNew ||= Boolean(JSON.parse(mail.text).panels?.diagram?.scene); });
    Bokeh.index.find_one(plot).repainted.connect(() => {
        if (!isNew) return;
        isNew = false;
        window.paints += 1;
        if (pressed === null || panel.dataset.state !== "current") return;
        const since = pressed;
        pressed = null;
        requestAnimationFrame(() => window.delays.push(performance.now() - since));
    });
}"""


def own_time(k):
    start = time.perf_counter()
    bf.diagram(MODEL.with_params(k=k), WINDOW).tables  # noqa: B018
    return 1000 * (time.perf_counter() - start)


def single_moves(explorer, page):
    own = []
    for done in range(MOVES):
        page.keyboard.press("ArrowRight")
        time.sleep(0.25)  # asking the page meanwhile would slow it
        page.wait_for_function(f"window.delays.length > {done}")
        settled(page)
        time.sleep(0.1)
        own.append(own_time(explorer.model.params["k"]))
    return np.median(own), page.evaluate("window.delays")


def diagrams_a_second_in_a_drag(page, seconds=3):
    handle = page.locator("aside").get_by_role("slider").bounding_box()
    x, y = handle["x"] + handle["width"] / 2, handle["y"] + handle["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    before, start = page.evaluate("window.paints"), time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        page.mouse.move(x + 50 * np.sin(4 * elapsed), y)
    page.mouse.up()
    return (page.evaluate("window.paints") - before) / seconds


def main():
    with chromium() as browser, opened(browser, MODEL, WINDOW) as (explorer, page):
        page.locator("aside").get_by_role("slider").press("ArrowRight")  # from which the page learns that it is quick
        settled(page)
        time.sleep(0.5)
        page.evaluate(WATCH)
        own, delays = single_moves(explorer, page)
        rate = diagrams_a_second_in_a_drag(page)
    median, slow = np.percentile(delays, [50, 90])
    print(f"the diagram alone       {own:6.1f} ms")
    print(f"from a move to a frame  {median:6.1f} ms (median); {slow:.1f} ms at the 90th percentile")
    print(f"added                   {median - own:6.1f} ms (target {ALLOWED})")
    print(f"while dragging          {rate:6.1f} diagrams a second")


if __name__ == "__main__":
    main()
