"""Before a lake flips it recovers more slowly and swings more widely, and noise flips it before its fold.

Phosphorus comes in as a load, is washed out, and above a threshold is released from the mud.
"""

from typing import Any

import numpy as np

import bifurc as bf
from studies.page import panels

LAKE = "P' = load - 0.7*P + P^8/(1 + P^8); par load=0.3; init P=0.4"


def draw() -> Any:
    lake = bf.parse(LAKE).with_domain(P=(0, 3)).with_noise(P="0.1*P")
    figure = panels(1, 1, 11, 7)[0]
    figure.clear()
    axes = figure.subplot_mosaic("ae;ae;bf;cf;dg", height_ratios=[1, 1, 1.2, 1.2, 1.6])
    diagram = bf.diagram(lake, {"load": (0.1, 0.5)})
    diagram.plot_early_warnings(axes=[axes[key] for key in "abcd"])[0].set_title("The clear lake warns of its fold")
    axes["a"].get_legend().remove()
    for key in "bcd":
        axes[key].sharex(axes["a"])

    diagram.plot(ax=axes["e"], legend=False).set_title("A noisy lake flips early")
    bf.plot.sweep(bf.sweep(lake, {"load": (0.1, 0.5)}, duration=3000), ax=axes["e"]).get_legend().remove()

    loads = np.linspace(0.3, 0.42, 13)
    times = [bf.escape_time(lake.with_params(load=load))["mean"].item() for load in loads]
    axes["f"].semilogy(loads, times, "o-", label="mean")
    axes["f"].set(xlabel="load", ylabel="years until it flips")
    bf.plot.escape(bf.escape_time(lake.with_params(load=0.38)), ax=axes["g"]).set_title("The well at a load of 0.38")
    return figure
