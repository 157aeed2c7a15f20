"""The pages that Sphinx fills from the docstrings."""

import inspect
from collections.abc import Iterator
from types import ModuleType

import bifurc as bf

EVOLUTION = ["evolve", "invasion_fitness", "stable_efficiency", "community"]


def _entries(module: ModuleType, names: list[str], classes: bool = False) -> Iterator[str]:
    for name in names:
        value, whole = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isfunction(value) and not classes:
            yield f".. autofunction:: {whole}"
        elif inspect.isclass(value) and classes:
            inherited = "\n   :inherited-members:" * (name in ("Diagram", "Atlas"))
            yield f".. autoclass:: {whole}\n   :members:{inherited}"


def pages() -> dict[str, str]:
    """By the name of each file, in reStructuredText."""
    models = bf.models
    pieces = [
        name for name, own in vars(models.pieces).items() if getattr(own, "__module__", "") == models.pieces.__name__
    ]
    entries = {
        "Functions": [*_entries(bf, sorted(bf.__all__))],
        "Classes": [*_entries(bf, sorted(bf.__all__), classes=True)],
        "Plots": [*_entries(bf.plot, sorted(bf.plot.__all__))],
        "Builders": [
            *_entries(models, models.__all__),
            *_entries(models.pieces, [name for name in pieces if name not in models.__all__ and name[0] != "_"]),
            *_entries(models.evolution, EVOLUTION),
        ],
    }
    return {
        f"{title.lower()}.rst": "\n\n".join([f"{title}\n{'=' * len(title)}", *own]) + "\n"
        for title, own in entries.items()
    }
