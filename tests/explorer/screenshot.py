"""The README's picture of the live view: python -m tests.explorer.screenshot"""

import bifurc as bf
from tests.common import ROOT
from tests.explorer.browser import chromium, click, drawn, opened, until

EQUATIONS = """\
# Prey x and predator y
eaten = x*y/(S + x)
x' = r*x*(1 - x/K) - eaten
y' = e*eaten - d*y
par K=4, d=0.5, r=1, S=1, e=1
"""

if __name__ == "__main__":
    model = bf.parse(EQUATIONS).with_domain(x=(0, 8), y=(0, 8)).with_name("gause")
    with chromium() as browser, opened(browser, model, {"K": (0.5, 6), "d": (0.1, 0.9)}, (1280, 760)) as (_, page):
        click(page, "portrait", 1.3, 1.5)
        until(page, lambda: abs(drawn(page, "series", "lines")["ys"][0][0] - 1.3) < 0.05)
        page.locator("h1").click()  # which takes the focus and the pointer off the plot
        page.wait_for_timeout(500)
        page.screenshot(path=ROOT / "figures" / "explore.png", clip={"x": 0, "y": 0, "width": 1280, "height": 748})
