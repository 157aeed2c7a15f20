import itertools
import json
import pickle

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Annotation, Text
from PIL import Image

import bifurc as bf
from bifurc.plot import labels
from tests.common import BUDWORM, budworm, gause


def diagram(k=10):
    return bf.diagram(budworm().with_params(k=k), {"r": (0.1, 1)})


def curves(ax):
    return [line for line in ax.lines if len(line.get_xdata()) > 1]


def test_an_overlay_takes_colours_and_labels():
    ax = Figure().subplots()
    for k, color in ((8, "#ff0000"), (12, "#008000")):
        diagram(k).plot(ax=ax, c=color, label=f"k = {k}", tags=False, lw=3, alpha=0.5)
    assert {(to_hex(line.get_color()), line.get_alpha()) for line in curves(ax)} == {("#ff0000", 0.5), ("#008000", 0.5)}
    assert [text.get_text() for text in ax.get_legend().texts] == ["k = 8", "k = 12", "F  fold"] and not ax.texts


def test_a_second_diagram_takes_the_next_colour_and_leaves_the_first_in_sight():
    ax = diagram().plot(ax=Figure().subplots())
    count = len(curves(diagram().plot(ax=ax))) // 2
    for first, second in zip(curves(ax)[:count], curves(ax)[count:]):
        assert first.get_color() != second.get_color() and first.get_linewidth() > second.get_linewidth()


def test_a_style_is_followed():
    style = {"axes.prop_cycle": mpl.cycler(color=["red"]), "lines.linewidth": 3, "text.color": "white", "font.size": 20}
    with mpl.rc_context(style | {"figure.figsize": (3, 2)}):
        ax = diagram().plot()
    assert {to_hex(line.get_color()) for line in curves(ax)} == {"#ff0000"}
    assert max(line.get_linewidth() for line in curves(ax)) == 4 and tuple(ax.figure.get_size_inches()) == (3, 2)
    assert {(to_hex(text.get_color()), text.get_size()) for text in ax.texts} == {("#ffffff", 17)}
    mpl.pyplot.close(ax.figure)


def test_tags_never_overprint(monkeypatch):
    ax, drawn = Figure().subplots(), []
    ax.plot([0, 1], [0, 1])
    labels.place(ax, [(f"T{k}", 0.5 + k / 1000, 0.5) for k in range(40)])
    ax.figure.set_size_inches(2, 2)
    monkeypatch.setattr(Annotation, "draw", lambda tag, renderer: drawn.append(Text.get_window_extent(tag, renderer)))
    FigureCanvasAgg(ax.figure).draw()
    assert len(drawn) > 8 and not any(a.overlaps(b) for a, b in itertools.combinations(drawn, 2))


def test_an_unstable_branch_shows_behind_a_stable_one():
    """Without predators, y is zero both where the prey rests and where it is absent."""
    ax = bf.diagram(gause(), {"K": (0.5, 6)}, cycles=False).plot("y", Figure().subplots())
    (halo,) = [line for line in ax.lines if line.get_label() == "unstable, behind stable"]
    assert halo.get_xdata().min() == 0.5 and 0.9 < halo.get_xdata().max() < 1.01


def test_a_figures_file_records_its_parameters(tmp_path):
    figure = diagram(12).plot(ax=Figure().subplots()).figure
    pickle.loads(pickle.dumps(figure)).savefig(tmp_path / "f.png", metadata={"Title": "Mine"})
    with Image.open(tmp_path / "f.png") as image:
        (plot,) = json.loads(image.text["Description"])["plots"]
        assert (plot["params"], plot["window"], image.text["Title"]) == ({"k": 12}, {"r": [0.1, 1]}, "Mine")
    for suffix in ("svg", "pdf", "jpg"):
        figure.savefig(tmp_path / f"f.{suffix}")
        assert (b'"k": 12' in (tmp_path / f"f.{suffix}").read_bytes()) == (suffix != "jpg")


def test_labels_in_a_text_reach_axes_and_code():
    model = bf.parse(BUDWORM + "# label x: Larvae, in $ and $ [1/branch]\n# label r: [1/year]").with_domain(x=(0, 30))
    ax = bf.diagram(model, {"r": (0.1, 1)}).plot(ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("r [1/year]", r"Larvae, in \$ and \$ [1/branch]")
    exec(bf.to_python(model := model.with_labels(k=("Capacity", ""))), names := {})
    assert names["model"].labels == model.labels
    assert bf.parse(model.text.replace("year", "day"), like=model).labels["r"] == ("", "1/day")


def test_a_grid_in_any_order_is_drawn_in_order():
    census = bf.census(budworm(), {"r": [0.7, 0.2, 0.45], "k": [20.0, 3, 10]})
    (mesh,) = bf.plot.census(census, Figure().subplots()).collections
    assert (np.diff(mesh.get_coordinates()[0, :, 0]) > 0).all()
    assert mesh.get_array().tolist() == census["stable"].sortby(["r", "k"]).T.values.tolist()


@pytest.mark.slow
def test_regions_with_equal_counts_take_the_users_names(tmp_path):
    plane = bf.atlas(budworm(), {"r": (0.05, 0.8), "k": (8, 30)})
    plane.with_names({"refuge": {"r": 0.1, "k": 10}, "outbreak": {"r": 0.7, "k": 20}}).save(tmp_path / "a.nc")
    named = bf.load(tmp_path / "a.nc")
    assert named.region_at(r=0.75, k=9)["label"] == "outbreak" and "refuge" in str(named) and "refuge" not in str(plane)
    both = bf.atlas(budworm(), {"r": (0.05, 0.9), "k": (1, 30)})
    both = both.with_names({"refuge": {"r": 0.1, "k": 10}, "outbreak": {"r": 0.8, "k": 20}})
    assert {"refuge", "outbreak"} <= {text.get_text() for text in both.plot(Figure().subplots()).texts}


@pytest.mark.slow
def test_a_sliver_is_counted_and_not_listed():
    model = bf.parse("x' = (a - b)*(a - b - 0.0004) - x^2; par a=0, b=0").with_domain(x=(-2, 2))
    text = str(bf.atlas(model, {"a": (0, 1), "b": (0.3, 0.7)}))
    assert "3 regions (1 sliver not listed" in text and "no stable equilibrium" not in text
