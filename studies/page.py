"""The page that every study draws on."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

plt.rcParams.update({"font.size": 9, "axes.titlesize": 10, "figure.constrained_layout.use": True})
plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})


def panels(rows: int, columns: int, width: float = 3.7, height: float = 3.0) -> tuple[Any, np.ndarray]:
    figure, axes = plt.subplots(rows, columns, figsize=(width * columns, height * rows), squeeze=False)
    return figure, axes.ravel()


def in_3d(ax: Any) -> Any:
    """Replace a panel by one with three axes."""
    figure, place = ax.figure, ax.get_subplotspec()
    ax.remove()
    return figure.add_subplot(place, projection="3d")


def one_legend(figure: Any, columns: int = 6) -> None:
    """A single legend below all panels."""
    entries = {label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels())}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
