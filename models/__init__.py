"""The catalogue: `from bifurc.models import gause`. `catalogue` maps every name to its model."""

from typing import Any

from bifurc.models import (
    behaviour,
    communities,
    compartments,
    evolution,
    games,
    lags,
    pieces,
    pulses,
    seasons,
    single,
    space,
)
from bifurc.models.communities import competitors
from bifurc.models.games import replicator
from bifurc.models.pieces import population, predator_prey
from bifurc.models.space import dryland, habitat

catalogue: dict[str, Any] = {
    model.name: model
    for group in (single, communities, compartments, seasons, pulses, lags, games, behaviour, evolution, space)
    for model in group.MODELS
}
__all__ = [
    "catalogue",
    "competitors",
    "dryland",
    "evolution",
    "habitat",
    "pieces",
    "population",
    "predator_prey",
    "replicator",
    *catalogue,
]


def __getattr__(name: str) -> Any:
    if name not in catalogue:
        raise AttributeError(f"bifurc.models has no model {name!r}")
    return catalogue[name]


def __dir__() -> list[str]:
    return list(__all__)
