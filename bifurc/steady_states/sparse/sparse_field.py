"""A field's rates and sparse Jacobian, for solvers that run on the host."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from bifurc.model import global_sums
from bifurc.numerics.sparse import pattern as patterns
from bifurc.numerics.sparse.matrix import Matrix, Meter, Singular, Structure
from bifurc.numerics.tolerances import NEGLIGIBLE
from bifurc.runtime.kernels import Kernel
from bifurc.steady_states.problems import normal_forms
from bifurc.systems.dynamics import Dynamics

BLOCK = 8  # products with the Jacobian in one call. A few species on a line need no more


class _Scheme(NamedTuple):
    """How the entries of one pattern are computed."""

    structure: Structure
    directions: np.ndarray  # one for each colour, and then a random one that checks the result
    wide: np.ndarray  # a unit vector for each row that is computed in reverse mode
    places: np.ndarray  # of the entries, among those products


class SparseField:
    """It learns its pattern: each Jacobian is checked against one more product, and new entries are then sought."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.n = dynamics, dynamics.size
        self._is_cut = dynamics.equations.text is None and not dynamics.is_native  # the others have no array sums
        shapes = [
            jax.ShapeDtypeStruct((size,), float)
            for size in (self.n, dynamics.first_total, global_sums.MOST_GLOBAL_SUMS)
        ]
        cut = _Cut(dynamics.stand_in, self._is_cut)
        self.size = jax.eval_shape(cut.values, *shapes).shape[0]
        self._may_reverse = cut.can_reverse(self.size)
        self._scheme: _Scheme | None = None
        self._rates, self._slope, self._products_with, self._forward, self._reverse, self._taylor = (
            Kernel(dynamics, function, inline=function == cut.taylor and dynamics.is_native)
            for function in (cut.dynamics.rhs, cut.slope, cut.products, cut.forward, cut.reverse, cut.taylor)
        )
        self.cost = 60 + 2e-4 * self.n * len(dynamics.equations.traced.jaxpr.eqns)  # of the rates, in a ledger's units

    @staticmethod
    def of(dynamics: Dynamics) -> "SparseField":
        return dynamics.once("sparse", lambda: SparseField(dynamics))

    def rates(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        return self._rates(x, params)

    def rates_and_slope(self, x: np.ndarray, params: np.ndarray, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope is that along `drift` in the parameters."""
        return self._slope(x, params, drift)

    def rates_and_products(self, x: np.ndarray, params: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The products are those of the Jacobian with each row."""
        return self._products_with(x, params, rows)

    def taylor(self, x: np.ndarray, params: np.ndarray, curve: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """See `normal_forms.taylor`."""
        return self._taylor(x, params, curve, drift)

    def jacobian(self, x: np.ndarray, params: np.ndarray, units: np.ndarray, ledger: Meter) -> Matrix:
        """Of the states in these units. Raises `Singular` where it is not finite."""
        scheme = self._scheme or self.learn(x, params)
        entries, is_whole = self._entries(scheme, x, params)
        if not is_whole:
            scheme = self.learn(x, params)
            entries = self._entries(scheme, x, params)[0]
        structure, units = scheme.structure, np.append(units, np.ones(self.size - self.n))
        ledger.spent += self.cost * (2 + len(scheme.directions))
        return Matrix(structure, entries * units[structure.columns] / units[structure.rows], ledger)

    def learn(self, x: np.ndarray, params: np.ndarray) -> _Scheme:
        """Add the entries that are not zero at this point to the pattern."""
        found = patterns.candidates(lambda rows: _in_blocks(self._forward, x, params, rows), self.size)
        colouring, listed = patterns.colouring(found, self._may_reverse), sparse.coo_array(found)
        products = self._products(colouring.directions(), self._units(colouring.wide), x, params)
        is_entry = np.abs(products.ravel()[colouring.places(listed.row, listed.col)]) > 0
        pattern = sparse.csr_array((is_entry[is_entry], (listed.row[is_entry], listed.col[is_entry])), found.shape)
        structure = Structure(pattern + self._scheme.structure.pattern if self._scheme else pattern, self.n)
        colouring = patterns.colouring(structure.pattern, self._may_reverse)
        directions = np.vstack([colouring.directions(), np.random.default_rng(1).uniform(1, 2, self.size)])
        places = colouring.places(structure.rows, structure.columns)
        places[places >= (len(directions) - 1) * self.size] += self.size  # the wide rows come after the check
        self._scheme = _Scheme(structure, directions, self._units(colouring.wide), places)
        return self._scheme

    def _units(self, rows: np.ndarray) -> np.ndarray:
        return (rows[:, None] == np.arange(self.size)).astype(float)

    def _products(self, directions: np.ndarray, wide: np.ndarray, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        products = _in_blocks(self._forward, x, params, directions)
        return np.vstack([products, *(self._reverse(x, params, row) for row in wide)]) if len(wide) else products

    def _entries(self, scheme: _Scheme, x: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, bool]:
        """And whether they account for the product with the random direction."""
        products = self._products(scheme.directions, scheme.wide, x, params)
        if not np.isfinite(products).all():
            raise Singular
        entries, starts = products.ravel()[scheme.places], scheme.structure.pattern.indptr[:-1]
        terms = entries * scheme.directions[-1][scheme.structure.columns]
        unexplained = np.abs(np.add.reduceat(terms, starts) - products[len(scheme.directions) - 1])
        sizes = np.add.reduceat(np.abs(terms), starts)
        return entries, bool((unexplained <= NEGLIGIBLE * (sizes + np.median(sizes))).all())


def _in_blocks(kernel: Kernel, x: np.ndarray, params: np.ndarray, rows: np.ndarray) -> np.ndarray:
    padded = np.vstack([rows, np.zeros((-len(rows) % BLOCK, rows.shape[1]))])
    return np.vstack([kernel(x, params, block) for block in np.split(padded, len(padded) // BLOCK)])[: len(rows)]


class _Cut:
    """The functions that are compiled. Their vectors hold the states and then the global sums."""

    def __init__(self, dynamics: Dynamics, is_cut: bool) -> None:
        self.dynamics, self.is_cut = dynamics, is_cut

    def values(self, x: Array, params: Array, nudges: Array) -> Array:
        return (
            global_sums.rates_and_global_sums(self.dynamics.equations, x, params, nudges)
            if self.is_cut
            else self.dynamics.rhs(x, params)
        )

    def forward(self, x: Array, params: Array, directions: Array) -> Array:
        def product(direction: Array) -> Array:
            along = direction[: len(x)], direction[len(x) :]
            return jax.jvp(lambda y, nudges: self.values(y, params, nudges), (x, 0 * along[1]), along)[1]

        return jax.vmap(product)(directions)

    def reverse(self, x: Array, params: Array, weights: Array) -> Array:
        _, pull_back = jax.vjp(lambda y, nudges: self.values(y, params, nudges), x, 0 * weights[len(x) :])
        return jnp.concatenate(pull_back(weights))

    def can_reverse(self, size: int) -> bool:
        """A loop of unknown length cannot, nor can a subroutine."""
        lengths = (self.dynamics.size, self.dynamics.first_total, size)
        try:
            jax.eval_shape(self.reverse, *(jax.ShapeDtypeStruct((length,), float) for length in lengths))
        except (ValueError, TypeError, NotImplementedError):
            return False
        return True

    def slope(self, x: Array, params: Array, drift: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda given: self.dynamics.rhs(x, given), (params,), (drift,))

    def products(self, x: Array, params: Array, rows: Array) -> tuple[Array, Array]:
        def product(row: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda y: self.dynamics.rhs(y, params), (x,), (row,))

        return jax.vmap(product, out_axes=(None, 0))(rows)

    def taylor(self, x: Array, params: Array, curve: Array, drift: Array) -> Array:
        return normal_forms.taylor(self.dynamics, x, params, curve, drift, jnp.array(1))
