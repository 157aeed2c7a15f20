import importlib

import pytest

from studies import NAMES
from tests.common import ROOT


# The evolution study runs with the tests of its model.
@pytest.mark.parametrize("name", [name for name in NAMES if name != "evolution"])
@pytest.mark.slow
def test_the_study_draws_its_figure(name):
    figure = importlib.import_module(f"studies.{name}").draw()
    figure.canvas.draw()
    assert all(ax.lines or ax.collections or ax.tables for ax in figure.axes)
    assert (ROOT / "figures" / f"{name}.png").exists()
