"""A change of coordinates, a passive state or a wider window must change no event on a family of cycles."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf

pytestmark = pytest.mark.slow


def lorenz(u, q):
    """A symmetric cycle loses its symmetry near 313, and its two mirror images double near 229."""
    x, y, z = u
    return jnp.array([10 * (y - x), x * (q - z) - y, x * y - 8 / 3 * z])


def rossler(u, q):
    x, y, z = u
    return jnp.array([-y - z, x + q * y, 2 + z * (x - 4)])


def langford(u, q):
    """A cycle that is born at a Hopf point gives way to a torus."""
    x, y, z = u
    return jnp.array(
        [(z - 0.7) * x - 3.5 * y, 3.5 * x + (z - 0.7) * y, 0.6 + q * z - z**3 / 3 - (x**2 + y**2) * (1 + z / 4)]
    )


def bursting_pair(u, q):
    """A subcritical Hopf point, whose cycles fold. A slow state follows them and acts back."""
    x, y, z = u
    rate = q + 2 * z - (x**2 + y**2) ** 2
    return jnp.array([rate * x - y, rate * y + x + 0.2 * x**2, 3 * (x**2 + y**2 - z)])


class Case(NamedTuple):
    rates: object
    box: tuple
    window: tuple
    wider: tuple
    kinds: list


CASES = {
    "lorenz": Case(
        lorenz,
        ((-90, 90), (-200, 200), (0, 600)),
        (222, 340),
        (219, 500),
        ["period_doubling"] * 2 + ["cycle_branch_point"],
    ),
    "rossler": Case(rossler, ((-12, 12), (-12, 12), (-1, 20)), (0.05, 0.38), (-1, 0.381), ["period_doubling"] * 2),
    "langford": Case(langford, ((-2, 2), (-2, 2), (0.1, 2)), (-0.9, 0.7), (-2, 0.72), ["neimark_sacker"]),
    "fold": Case(bursting_pair, ((-3, 3), (-3, 3), (-1, 6)), (-1.5, 0.3), (-6, 0.5), ["cycle_fold"]),
}
SAME, ORIGIN = np.eye(3), np.zeros(3)
KINDS = ["cycle_fold", "period_doubling", "neimark_sacker", "cycle_branch_point", "unclassified"]


def events(model, box, window, within, **params):
    """Those on cycles, as kinds with their criticality and as rows of the parameter and the period."""
    model = model.with_params(**params).with_domain(**dict(zip("abcd", map(tuple, box))))
    with bf.Job() as job:
        diagram = bf.diagram(model, {"q": window})
    points, doubts = diagram.points, diagram.notes.isel(note=diagram.notes["warning"].values)
    # Runs may find no attractor on a torus, past the point at which it is born, or if a passive state repels them.
    birth = points["q"].values[points["kind"] == "neimark_sacker"].min(initial=np.inf)
    on_a_torus = (doubts["reason"] == "unexplained run") & (doubts["q"] > birth)
    repelled = doubts["reason"].isin(["unexplained run", "no attractor", "budget"]) & (params.get("rate", 0) > 0)
    assert (on_a_torus | repelled).all() and len(job.warnings) == bool(doubts.sizes["note"]), job.warnings
    kept = np.isin(points["kind"], KINDS) & (points["q"] > within[0]) & (points["q"] < within[1])
    points = points.isel(point=kept.values)
    return list(zip(points["kind"].values, points["criticality"].values)), np.array([points["q"], points["period"]]).T


@functools.cache
def in_other_coordinates(name):
    """The state is offset + matrix @ (the original). One function serves every such change, so it compiles once."""

    @bf.ode
    def rates(a, b, c, *, q=0.0, matrix=SAME, inverse=SAME, offset=ORIGIN):
        return tuple(matrix @ CASES[name].rates(inverse @ (jnp.array([a, b, c]) - offset), q))

    return rates


@functools.cache
def with_a_passive_state(name):
    """It follows the first state, or runs from it, at a rate of its own."""
    reach = CASES[name].box[0][1]

    @bf.ode
    def rates(a, b, c, d, *, q=0.0, rate=-1.0):
        return *CASES[name].rates((a, b, c), q), rate * (d - a / reach)

    return rates


@functools.cache
def original(name):
    case = CASES[name]
    return events(in_other_coordinates(name), case.box, case.window, case.window)


def assert_unchanged(name, found):
    names, places = original(name)
    assert [kind for kind, _ in names] == CASES[name].kinds
    assert found[0] == names
    assert_allclose(found[1][:, 0], places[:, 0], atol=1e-6 * np.ptp(CASES[name].window))
    assert_allclose(found[1][:, 1], places[:, 1], rtol=1e-4)


@pytest.mark.parametrize("change", ["shift", "rescale", "reorder"])
@pytest.mark.parametrize("name", CASES)
def test_other_coordinates(name, change):
    case, rng = CASES[name], np.random.default_rng(list(CASES).index(name))
    matrix, offset = SAME, ORIGIN
    if change == "shift":
        offset = np.ptp(case.box, axis=1) * rng.uniform(-30, 30, 3)
    elif change == "rescale":
        matrix = np.diag(rng.choice([-1, 1], 3) * 10 ** rng.uniform(-4, 4, 3))
    else:
        matrix = np.roll(matrix, rng.integers(1, 3), axis=0)[::-1]
    box = np.sort(matrix @ np.array(case.box) + offset[:, None], axis=1)
    params = {"matrix": matrix, "inverse": np.linalg.inv(matrix), "offset": offset}
    assert_unchanged(name, events(in_other_coordinates(name), box, case.window, case.window, **params))


@pytest.mark.parametrize("name", CASES)
def test_a_wider_window(name):
    case = CASES[name]
    assert_unchanged(name, events(in_other_coordinates(name), case.box, case.wider, case.window))


# Only a run finds Lorenz's family, and no run settles on a saddle cycle.
PASSIVE = [(name, growth) for name in CASES for growth in (-1000, -1e-5, 0.01, 30) if growth < 0 or name != "lorenz"]


@pytest.mark.parametrize(("name", "growth"), PASSIVE)
def test_a_passive_state(name, growth):
    """`growth` is the logarithm of its multiplier on the first cycle that has an event."""
    case, rate = CASES[name], growth / original(name)[1][:, 1].min()
    box = [*case.box, (-1.5, 1.5)]
    assert_unchanged(name, events(with_a_passive_state(name), box, case.window, case.window, rate=rate))
