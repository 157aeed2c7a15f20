import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import bifurc as bf
from bifurc.results import schema


def on_nodes(u, length, edge):
    """The second difference on inner nodes, with a value held on the two outer ones."""
    return jnp.diff(jnp.pad(u, 1, constant_values=edge), 2) * ((len(u) + 1) / length) ** 2


def wavenumbers(cells, length, modes):
    """The squares that the grid gives to modes with so many half waves."""
    return (2 * cells / length * np.sin(np.asarray(modes) * np.pi / (2 * cells))) ** 2


@functools.cache
def brusselator(nodes):
    @bf.ode(u=bf.State(0, 10, size=nodes), v=bf.State(0, 10, size=nodes))
    def reactor(u, v, *, length=0.3):
        made = u**2 * v - 5.45 * u
        return 0.008 * on_nodes(u, length, 2.0) + 2 - u + made, 0.004 * on_nodes(v, length, 2.725) - made

    return reactor


@functools.cache
def dryland():
    return bf.diagram(bf.models.klausmeier)


def rates_of(model):
    return jax.jit(lambda x: model._equations(x, model._vector()))


def jacobian_of(model):
    return jax.jit(jax.jacfwd(rates_of(model)))


def integrated(model, start, duration):
    """By LSODA, with the dense Jacobian."""
    rates, jacobian = rates_of(model), jacobian_of(model)
    options = {"jac": lambda _, x: np.asarray(jacobian(x)), "rtol": 1e-10, "atol": 1e-12}
    return solve_ivp(lambda _, x: np.asarray(rates(x)), (0, duration), start, "LSODA", **options).y[:, -1]


def assert_rows_are_right(diagram, value):
    """Each is an equilibrium, with the leading eigenvalue and the stability that LAPACK gives. Zeros are left out."""
    model, rows = diagram.model.with_params(**{diagram.parameter: value}), diagram.at(value)
    rates, jacobian = rates_of(model), jacobian_of(model)
    assert rows.sizes["point"]
    for x, stable, leading in zip(schema.states_of(rows), rows["stable"].values, rows["eigenvalues"].values):
        values = np.linalg.eigvals(jacobian(x))
        rightmost = values.real[np.abs(values) > 1e-7].max()
        assert np.abs(rates(x)).max() < 1e-7 and stable == (rightmost < 0)
        assert abs(leading.real[np.abs(leading) > 1e-7].max() - rightmost) < 1e-6
    return rows


def warnings_of(diagram):
    return diagram.notes["message"].values[diagram.notes["warning"].values].tolist()
