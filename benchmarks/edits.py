"""From Apply to the branches of an edited equation, in the live view: python -m benchmarks.edits

The cache starts empty. Each model is opened, and then edited four times: a term changes, a parameter is added, a term
changes while the cycles of the last edit are still sought, and at once a state is added. The clock runs in Chromium.
"""

import os
import tempfile

from tests.common import ROOT

TARGET = 2.0  # seconds
MODELS = {
    "budworm": ("x' = r*x*(1 - x/k) - x^2/(1 + x^2)\npar r=0.5, k=10\n", {"r": (0.1, 1)}),
    "Gause": (
        "x' = x*(1 - x/K) - x*y/(1 + x)\ny' = x*y/(1 + x) - d*y\npar K=4, d=0.5\ninit x=1, y=1\n",
        {"K": (0.5, 6)},
    ),
    "food chain": (
        "x' = x*(1 - x) - 5*x*y/(1 + b*x)\ny' = 5*x*y/(1 + b*x) - 0.4*y - 0.1*y*z/(1 + 2*y)\n"
        "z' = 0.1*y*z/(1 + 2*y) - d*z\npar b=2, d=0.01\ninit x=0.8, y=0.2, z=8\n",
        {"b": (1.5, 2.3)},
    ),
    "Hodgkin-Huxley": ((ROOT / "tests" / "data" / "hodgkin_huxley.ode").read_text(), None),
}
APPLY = """() => {
    const panel = document.getElementById("diagram"), mail = Bokeh.documents[0].get_model_by_name("mail");
    window.seconds = new Promise((resolve) => {
        let start = Infinity;
        document.addEventListener("mousedown", (event) => { start = event.timeStamp; }, {once: true, capture: true});
        mail.properties.text.change.connect(() => {
            const news = JSON.parse(mail.text).panels?.diagram;
            if (news?.scene && news.state !== "working" && start < Infinity) {
                requestAnimationFrame(() => resolve((performance.now() - start) / 1000));
            }
        });
    });
}"""


def with_term(text, term):
    """Added to the first equation."""
    lines = text.splitlines()
    first = next(k for k, line in enumerate(lines) if "'" in line.partition("=")[0] or "/dt" in line)
    state = lines[first].split("'")[0].split("/")[0].removeprefix("d").strip()
    lines[first] += term.format(x=state)
    return "\n".join(lines) + "\n"


def edited(page, text):
    page.get_by_label("Equations").fill(text)
    page.evaluate(APPLY)
    page.get_by_role("button", name="Apply").click()
    return page.evaluate("window.seconds")


def main():
    import bifurc as bf
    from tests.explorer.browser import chromium, opened, settled

    print(f"{'seconds':<16}{'a term':>10}{'a parameter':>14}{'while busy':>13}{'a state':>10}   (target {TARGET})")
    with chromium() as browser:
        for name, (text, window) in MODELS.items():
            with opened(browser, bf.parse(text), window) as (_, page):
                term = edited(page, with_term(text, " - 0.001*{x}"))
                settled(page)
                parameter = edited(page, "par loss=0.002\n" + with_term(text, " - loss*{x}"))
                page.wait_for_timeout(500)
                busy = edited(page, "par loss=0.002\n" + with_term(text, " - 2*loss*{x}"))
                state = edited(page, "par loss=0.002\n" + with_term(text, " - loss*w\nw' = {x} - w"))
            print(f"{name:<16}{term:>10.2f}{parameter:>14.2f}{busy:>13.2f}{state:>10.2f}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["BIFURC_CACHE_DIR"] = cache
        main()
