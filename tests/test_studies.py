import importlib

import pytest

from studies import NAMES
from tests.common import ROOT


@pytest.mark.parametrize("name", NAMES)
def test_the_study_draws_its_figure(name):
    figure = importlib.import_module(f"studies.{name}").draw()
    figure.canvas.draw()
    assert all(ax.lines or ax.collections or ax.tables for ax in figure.axes)
    assert (ROOT / "figures" / f"{name}.png").exists()
