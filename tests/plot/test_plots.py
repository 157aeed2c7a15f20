import itertools

import matplotlib.pyplot as plt
import numpy as np

import bifurc as bf
from bifurc import models
from bifurc.plot import style
from tests.common import DATA, budworm


def test_the_line_style_changes_exactly_at_the_folds():
    diagram, ax = bf.diagram(budworm(), {"r": (0.1, 1)}), plt.subplots()[1]
    assert diagram.plot(ax=ax, hysteresis=True) is ax
    middle = next(line for line in ax.lines if line.get_label() == "unstable" and line.get_ydata().any())
    assert sorted(middle.get_xdata()[[0, -1]]) == diagram.points["r"].values.tolist() and middle.get_linestyle() != "-"


def test_labels_of_crowded_points_do_not_collide():
    ax = bf.diagram(models.discrete_logistic).plot()
    ax.figure.canvas.draw()
    boxes = [super(type(text), text).get_window_extent() for text in ax.texts]
    assert len(boxes) >= 3 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_plots_of_cycles():
    diagram = bf.load(DATA / "formats" / "diagram-1.nc")
    assert diagram.plot_period().lines[0].get_ydata().max() == diagram.cycles["period"].max()
    assert np.isclose(
        max(line.get_xdata().max() for line in diagram.plot_orbits().lines), diagram.cycles["x_max"].max(), rtol=1e-3
    )


def test_the_phase_line_marks_each_equilibrium():
    labels = bf.plot.phase_line(bf.phase_portrait(models.budworm)).get_legend_handles_labels()[1]
    assert labels == ["unstable", "stable", "unstable", "stable"]


def test_a_long_legend_fits_its_figure():
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for k in range(30):
        ax.plot([0, 1], [k, k], label=f"region {k}")
    style.legend(ax)
    figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert len(ax.get_legend().texts) == 30 and 0 <= box.y0 < box.y1 <= figure.bbox.height
