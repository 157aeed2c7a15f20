"""Populations that spread along a line."""

from jax import Array

import bifurc as bf


def dryland(cells: int = 100) -> bf.Model:
    """Klausmeier's dryland on flat ground, on a grid of any size.

    Args:
        cells: Along the transect. There are two unknowns in each.

    Returns:
        The model, with the states `plants` and `water`.

    Example:
        >>> bf.models.dryland(400).states
        ('plants', 'water')
    """

    @bf.ode(plants=bf.State(0, 15, size=cells, init=2.0), water=bf.State(0, 3, size=cells, init=0.5))
    def klausmeier(
        plants: Array, water: Array, *, rain: float = 1.0, m: float = 0.45, D: float = 100.0, L: float = 12.0
    ) -> tuple[Array, Array]:
        """Klausmeier's dryland: n' = w n² - m n + n_xx, w' = rain - w - w n² + D w_xx, with no flux at 0 and L

        Uniform vegetation needs rain > 2 m. Patches of it draw in the water of the bare ground, and need less.
        """
        uptake = water * plants**2
        return uptake - m * plants + bf.laplacian(plants, L), rain - water - uptake + D * bf.laplacian(water, L)

    return klausmeier.with_window(rain=(0.3, 2))


def habitat(cells: int = 200) -> bf.Model:
    """A logistic population in a patch with hostile surroundings, on a grid of any size.

    Args:
        cells: Along the patch.

    Returns:
        The model, with the state `u`.

    Example:
        >>> bf.models.habitat(1000).states
        ('u',)
    """

    @bf.ode(u=bf.State(0, 1.5, size=cells, init=0.5))
    def critical_patch(u: Array, *, L: float = 5.0, r: float = 1.0, D: float = 1.0) -> Array:
        """The critical patch of Skellam, Kierstead and Slobodkin: u' = r u (1 - u) + D u_xx, with u = 0 at 0 and L

        The population persists if L > π sqrt(D/r).
        """
        return r * u * (1 - u) + D * bf.laplacian(u, L, edges=0.0)

    return critical_patch.with_window(L=(1, 6))


MODELS = [dryland(), habitat()]
