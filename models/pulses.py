"""Models with pulses. Time is in years."""

from jax import Array

import bifurc as bf


@bf.ode(x=bf.State(0, 1.5, init=0.8))
def pulsed_harvest(x: Array, *, r: float = 1.0, h: float = 0.3, T: float = 1.0) -> Array:
    """A share h of the stock is taken every T years: x' = r x (1 - x) in between

    The stock persists if h < 1 - exp(-r T).
    """
    return r * x * (1 - x)


@bf.ode(S=bf.State(0, 1, init=0.2), I=bf.State(0, 1, init=0.01))
def pulse_vaccination(
    S: Array, I: Array, *, p: float = 0.3, T: float = 2.0, beta: float = 20.0, gamma: float = 4.0, mu: float = 0.1
) -> tuple[Array, Array]:
    """SIR with births, in which a share p of the susceptible is vaccinated every T years

    The disease dies out if the mean of S without it is below (mu + gamma)/beta.
    """
    return mu * (1 - S) - beta * S * I, beta * S * I - (mu + gamma) * I


MODELS = [
    pulsed_harvest.with_jump({"x": lambda x, h: (1 - h) * x}, every=lambda T: T).with_window(h=(0.05, 0.9)),
    pulse_vaccination.with_jump({"S": lambda S, p: (1 - p) * S}, every=lambda T: T).with_window(p=(0.05, 0.9)),
]
