"""Formulas with delays, as functions of the present and the past."""

from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifurc.model.delays import Delays
from bifurc.model.equations import ArrayFormulas, Formulas, Values
from bifurc.model.layout import Layout
from bifurc.model.sampling import evaluate


class Lagged(ArrayFormulas):
    """Its states are a row for the present and one for each of `count` lags, and then one if the time runs or zero.

    Formulas with no delay get one lag, of zero.
    """

    decides_stability = True

    def __init__(self, formulas: Formulas) -> None:
        delays, n = formulas.delays or Delays(formulas.traced), formulas.states.size
        self.count, self.remembered_states = max(1, len(delays.moments)), delays.remembered()

        def results(x: Values, params: Values, time: Array) -> Values:
            lags = [0.0, *delays.lags(params["all"])]
            found = delays.run(lambda k: x["rows"][k], params["all"], lambda k: time - x["clock"] * lags[k])
            return dict(zip(formulas.names, found))

        def lags(x: Values, params: Values, time: Array) -> Values:
            return {"lags": jnp.stack(delays.lags(params["all"]) or [0.0])}

        params, name = Layout({"all": (formulas.params.size,)}), formulas.fingerprint
        super().__init__(results, Layout({"rows": (self.count + 1, n), "clock": ()}), params, f"{name} lagged")
        self._lags = ArrayFormulas(lags, Layout({"nothing": ()}), params, f"{name} lags")

    @staticmethod
    def of(formulas: Formulas) -> "Lagged":
        return formulas.once(Lagged, lambda: Lagged(formulas))

    @cached_property
    def fingerprint(self) -> str:
        return str(self.text)

    def traced_lags(self, _: Array, params: Array) -> Array:
        """From zero for the present. A search may step a little past the end of a window that begins at zero."""
        return jnp.append(0.0, jnp.maximum(self._lags(jnp.zeros(1), params)[: self.count], 0.0))

    def _every_lag(self, params: np.ndarray) -> np.ndarray:
        rows = np.atleast_2d(params)[:, : self.params.size + 1]
        return evaluate(self._lags, np.zeros((len(rows), 1)), rows)

    def lags(self, params: np.ndarray) -> np.ndarray:
        """`traced_lags` for a vector of parameters and time, or for rows."""
        lags = np.pad(np.maximum(self._every_lag(params)[:, : self.count], 0.0), ((0, 0), (1, 0)))
        return lags if params.ndim > 1 else lags[0]

    def check(self, params: np.ndarray, names: list[str]) -> None:
        """Raise an error unless every delay is zero or more, for these rows of parameters with these names."""
        lags = self._every_lag(params)
        for row, column in np.argwhere(~(np.isfinite(lags) & (lags >= 0)))[:1]:
            own = np.atleast_2d(params)[row, : self.params.size + 1]
            slopes = jax.jacfwd(self._lags, 1)(np.zeros(1), own)[column]
            causes = [f"{name} = {value:g}" for name, value, slope in zip(names, own, slopes) if slope != 0]
            raise ValueError(_complaint(lags[row, column], f" at {', '.join(causes)}" * bool(causes)))

    def check_constants(self) -> None:
        """Likewise for those that no parameter changes."""
        lags = self._every_lag(np.full(self.params.size + 1, np.nan))
        for lag in lags[lags < 0][:1]:
            raise ValueError(_complaint(lag, ""))

    def at(self, rows: np.ndarray, params: np.ndarray, clock: float = 0.0) -> np.ndarray:
        """The results for states of the shape (points, count + 1, n)."""
        return evaluate(self, np.column_stack([rows.reshape(len(rows), -1), np.full(len(rows), clock)]), params)

    def along(
        self,
        past: Callable[[np.ndarray], np.ndarray],
        times: np.ndarray,
        x: np.ndarray,
        params: np.ndarray,
        clock: float,
    ) -> np.ndarray:
        """The results at rows of present states and of parameters. `past` gives the states at any earlier times."""
        lags = self.lags(params)
        rows = past(times[:, None] - lags)
        rows = np.pad(rows, ((0, 0), (0, 0), (0, x.shape[1] - rows.shape[2])))  # a reset also takes which jumps happen
        return self.at(np.where(lags[:, :, None] == 0, x[:, None], rows), params, float(clock))


def _complaint(lag: float, where: str) -> str:
    return f"A delay is {'negative' if lag < 0 else 'not finite'}: {lag:g}{where}. Keep it at zero or above."


def with_any_past(formulas: Formulas, states: np.ndarray, pasts: np.ndarray, params: np.ndarray) -> np.ndarray:
    """As `sampling.evaluate`. Where there are delays, each looks back to a random one of the rows `pasts`."""
    if formulas.delays is None:
        return evaluate(formulas, states, params)
    lagged = Lagged.of(formulas)
    picks = np.random.default_rng(0).integers(len(pasts), size=(len(states), lagged.count))
    return lagged.at(np.concatenate([states[:, None], pasts[picks]], axis=1), params)
