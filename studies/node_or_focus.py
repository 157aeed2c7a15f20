"""A condition that no atlas knows: where predator and prey begin to oscillate on their way back to rest."""

from typing import Any

import jax.numpy as jnp
from jax import Array

import bifurc as bf
from bifurc import models
from studies.page import panels

WINDOW = {"d": (0.1, 0.9), "K": (0.2, 8)}


def equal_eigenvalues(x: Array, y: Array, K: Array, d: Array) -> tuple[dict[str, Array], Array]:
    """Three equations in four unknowns: an equilibrium, at which a node becomes a focus."""
    model, state = models.gause.with_params(K=K, d=d), {"x": x, "y": y}
    matrix = model.jacobian(state)
    return model.rhs(state), jnp.trace(matrix) ** 2 - 4 * jnp.linalg.det(matrix)


def draw() -> Any:
    figure, (plane, returns) = panels(1, 2, 5.6, 4.0)
    names = {(2, 1): "no predator", (3, 1): "both", (3, 0): "cycles"}
    bf.atlas(models.gause, {"K": WINDOW["K"], "d": WINDOW["d"]}).plot(plane, labels=names, legend=False)
    curve = bf.follow(equal_eigenvalues, {"x": 1, "y": 0.4, "K": 1.3, "d": 0.5}, WINDOW)
    plane.plot(curve["K"], curve["d"], ":", color="black", label="node to focus")
    plane.set_title("To the right of the dots, the return oscillates")
    plane.legend(frameon=False, loc="lower right")

    for K, colour in ((1.25, "#0072B2"), (2.2, "#D55E00")):
        rest = 2 * (1 - 1 / K)
        run = bf.simulate(models.gause.with_params(K=K), 80, {"x": 1, "y": 1.3 * rest})
        returns.plot(run["time"], run["y"] / rest, color=colour, label=f"K = {K:g}")
    returns.set(xlabel="time", ylabel="predators, relative to rest", title="After a push, at d = 0.5")
    returns.spines[["top", "right"]].set_visible(False)
    returns.legend(frameon=False)
    return figure
