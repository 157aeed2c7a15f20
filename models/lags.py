"""Single populations that feel their density late."""

import jax.numpy as jnp
from jax import Array

import bifurc as bf


@bf.ode(x=bf.State(0, 12, init=0.5))
def hutchinson(x: Array, *, r: float = 1.8, tau: float = 1.0, K: float = 1.0) -> Array:
    """Logistic growth in which crowding acts after a delay: x' = r x (1 - x(t - tau)/K)

    Cycles begin at r tau = pi/2, with a period of four delays (Hutchinson, 1948).
    """
    return r * x * (1 - bf.delay(x, tau) / K)


@bf.ode(N=bf.State(0, 30_000, init=100))
def nicholson(N: Array, *, P: float = 8.0, tau: float = 15.0, N0: float = 600.0, delta: float = 0.175) -> Array:
    """Nicholson's blowflies, whose eggs take tau days to become adults: N' = R(N(t - tau)) - delta N

    N adults lay R(N) = P N exp(-N/N0) eggs a day (Gurney, Blythe and Nisbet, 1980).
    """
    parents = bf.delay(N, tau)
    return P * parents * jnp.exp(-parents / N0) - delta * N


MODELS = [hutchinson.with_window(r=(0.5, 3), tau=(0.5, 2)), nicholson.with_window(P=(0, 10))]
