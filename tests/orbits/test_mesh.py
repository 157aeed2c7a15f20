import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm

from bifurc.orbits.collocation import mesh
from bifurc.orbits.orbit import node_times


def test_an_intervals_transition_is_the_exponential_to_the_ninth_order():
    matrix = np.array([[-1.0, 2.0], [-3.0, 0.5]])
    errors = [
        np.abs(mesh.transition(jnp.tile(h * matrix, (mesh.DEGREE, 1, 1))) - expm(h * matrix)).max() for h in (0.4, 0.2)
    ]
    assert abs(np.log2(errors[0] / errors[1]) - (2 * mesh.DEGREE + 1)) < 0.5


def test_a_new_mesh_shares_out_the_need_and_keeps_a_polynomial():
    old, need = np.linspace(0, 1, 5), jnp.array([3.0, 1.0, 0.0, 0.0])
    old[2:] = 1.0  # two intervals of the four are in use
    times = node_times(old)
    values = (times**2 * (1 - times) ** 2)[:, None]
    new, moved = mesh.redistribute(jnp.asarray(old), jnp.asarray(2), need, jnp.asarray(4), jnp.asarray(values))
    np.testing.assert_allclose(new, [0, 1 / 12, 1 / 6, 1 / 4, 1])
    times = node_times(np.array(new))
    np.testing.assert_allclose(moved[:, 0], times**2 * (1 - times) ** 2, atol=1e-14)


def test_the_demand_for_intervals_is_greatest_at_a_spike():
    edges = np.linspace(0, 1, 41)
    spike = np.exp(100 * (np.cos(2 * np.pi * (node_times(edges) - 0.31)) - 1))[:, None]
    need = np.array(
        mesh.demand(
            jnp.diff(edges), jnp.asarray(40), mesh.fourth_differences(jnp.asarray(spike)), jnp.array([1e-6]), None
        )
    )
    assert abs(edges[np.argmax(need)] - 0.31) < 0.05 and need.max() > 10 * need.min() > 0
