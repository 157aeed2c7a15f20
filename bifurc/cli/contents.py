"""What a model holds, so that a user can choose what to vary and what to show."""

import numpy as np
from numpy.typing import ArrayLike

import bifurc as bf


def _number(value: ArrayLike | None) -> str:
    return "" if value is None else f"{np.size(value)} values" if np.ndim(value) else f"{np.asarray(value):.9g}"


def _table(heading: list[str], rows: list[list[str]]) -> str:
    """Without its empty columns."""
    columns = [cells for cells in zip(heading, *rows) if any(cells[1:])]
    padded = ([cell.ljust(max(map(len, cells))) for cell in cells] for cells in columns)
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded))


def contents(model: "bf.Model | bf.SwitchingModel") -> str:
    """A switching model's pieces share their names, so one stands for both."""
    smooth = model if isinstance(model, bf.Model) else model.below
    labels, init, named = smooth.labels, model.init, ["long name", "unit"]

    def row(name: str, *cells: str) -> list[str]:
        return [name, *cells, *labels.get(name, ("", ""))]

    states = [row(name, _number(init.get(name)), f"[{a:g}, {b:g}]") for name, (a, b) in model.domain.items()]
    parts = [
        ": ".join(filter(None, [model.name, *smooth.description.splitlines()[:1]])),
        _table(["state", "initial value", "domain", *named], states),
        _table(["parameter", "value", *named], [row(name, _number(value)) for name, value in model.params.items()]),
        _table(["output", *named], list(map(row, smooth.outputs))),
    ]
    return "\n\n".join(filter(None, parts))
