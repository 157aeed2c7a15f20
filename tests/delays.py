"""Delay equations solved without bifurc: by the method of steps, and from the characteristic equation."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


def by_steps(rates, lags, history, end, tolerance=1e-11):
    """The solution as a function of one time. `rates` takes the present, and then the states at each lag."""
    stride, pieces = min(lags), []

    def solution(t):
        return np.atleast_1d(history(t)) if t <= 0 or not pieces else pieces[min(int(t / stride), len(pieces) - 1)](t)

    def field(t, x):
        return rates(x, *(solution(t - lag) for lag in lags))

    for start in np.arange(0, end, stride):
        span, x = (start, start + stride), solution(start)
        pieces.append(solve_ivp(field, span, x, "DOP853", rtol=tolerance, atol=tolerance / 10, dense_output=True).sol)
    return solution


def last_cycle(solution, end, longest):
    """The period, the least and the greatest value of the first state, which must rise through its middle once."""
    times = np.linspace(end - 2 * longest, end, 40_001)
    x = np.array([solution(t)[0] for t in times])
    middle = (x.min() + x.max()) / 2
    rises = np.flatnonzero((x[:-1] < middle) & (x[1:] >= middle))[-2:]
    first, last = (brentq(lambda t: solution(t)[0] - middle, times[k], times[k + 1], xtol=1e-13) for k in rises)
    return last - first, x.min(), x.max()


def hopf_gain(decay, lag, k):
    """The b at which x' = -decay x + b x(t - lag) has its k-th Hopf point. It is negative for even k."""
    angle = brentq(lambda a: a * np.cos(a) + decay * lag * np.sin(a), (k + 0.5) * np.pi, (k + 1) * np.pi, xtol=1e-14)
    return decay / np.cos(angle)
