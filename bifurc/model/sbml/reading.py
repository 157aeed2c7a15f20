"""All that bifurc takes from an SBML file."""

from pathlib import Path
from typing import NamedTuple

from bifurc.model.sbml.documents import flat_document
from bifurc.model.sbml.labels import label_of
from bifurc.model.sbml.translation import translated


class Contents(NamedTuple):
    text: str
    unset: tuple[str, ...]  # parameters with no value
    labels: dict[str, tuple[str, str]]
    species: list[str]
    title: str
    doubts: tuple[str, ...]


def contents_of(file: Path) -> Contents:
    document = flat_document(file)
    model = document.getModel()
    text, elements, unset = translated(model)
    return Contents(
        text,
        unset,
        {name: label_of(model, name, element) for name, element in elements.items()},
        [name for name, element in elements.items() if element.getElementName() == "species"],
        " ".join(model.getName().split()),
        ("The file's constraints are not checked.",) * bool(model.getNumConstraints()),
    )
