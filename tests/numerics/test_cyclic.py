import jax.numpy as jnp
import numpy as np

from bifurc.numerics.cyclic import Interval, solve_cyclic


def test_both_solutions_satisfy_the_whole_system():
    capacity, count, m, n, rng = 7, 5, 3, 2, np.random.default_rng(0)
    inner, dense = rng.normal(size=(capacity, m * n, n + 3)), rng.normal(size=(capacity, 2, m * n))
    border = rng.normal(size=2)

    def interval(j, tally):
        return Interval(jnp.asarray(inner)[j], jnp.asarray(dense)[j]), tally + 1

    nodes, q, tally = solve_cyclic(interval, jnp.zeros(()), jnp.asarray(count), (capacity, m, n), jnp.asarray(border))
    nodes, q = np.array(nodes), np.array(q)
    assert tally == count
    np.testing.assert_allclose(nodes[count * m], nodes[0])
    for j in range(count):
        later = inner[j] @ np.vstack([nodes[j * m], q, [1.0, 0.0]])
        np.testing.assert_allclose(nodes[j * m + 1 : (j + 1) * m + 1].reshape(m * n, 2), later, atol=1e-11)
    sums = sum(dense[j] @ nodes[j * m : (j + 1) * m].reshape(m * n, 2) for j in range(count))
    sums[1] += border @ q
    np.testing.assert_allclose(sums, [[0, 0], [0, 1]], atol=1e-11)
