"""One script for each figure. Each has a function `draw` that returns the figure."""

# The slowest come first, so that workers finish together.
NAMES = (
    "epidemic_plane",
    "food_chain",
    "chain_yield",
    "gause",
    "communities",
    "evolution",
    "mapk",
    "growth_and_predation",
    "bazykin",
    "dryland",
    "budworm",
    "cusp",
    "patches_and_epidemics",
    "seasons",
    "games",
    "paths",
    "harvesting",
    "resilience",
    "refuge",
    "behaviour",
    "node_or_focus",
    "normal_forms",
    "discrete_logistic",
    "lake_threshold",
)
