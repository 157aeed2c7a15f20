"""Which points matter, who invades there, and who is left in each region."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import bifurc as bf
from bifurc import models
from bifurc.results import outcomes
from tests.common import gause

WINDOW = (0.05, 2.5)


def community(size, seed):
    """Symmetric competition, which has no cycles. The first species' growth rate is varied."""
    rng = np.random.default_rng(seed)
    matrix = np.triu(rng.uniform(0.1, 1.3, (size, size)), 1)
    matrix, growth = matrix + matrix.T + np.eye(size), rng.uniform(0.7, 1.3, size)

    @bf.ode(u=bf.State(0, 50, size=size))
    def competitors(u, *, r=1.0, a=matrix, g=growth):
        return u * (jnp.where(np.arange(size) == 0, r, g) - a @ u)

    return competitors, matrix, growth


def invasions(matrix, growth):
    """By algebra: for each set of residents and each other species, where its rate per head passes zero."""
    size, found = len(growth), []

    def state(residents, r):
        rates, u = np.append(r, growth[1:]), np.zeros(size)
        u[residents] = np.linalg.solve(matrix[np.ix_(residents, residents)], rates[residents])
        return u, rates - matrix @ u

    for count in range(1, size):
        for residents in map(list, itertools.combinations(range(size), count)):
            for invader in set(range(size)) - set(residents):
                at_0, at_1 = (state(residents, r)[1][invader] for r in (0, 1))
                r = at_0 / (at_0 - at_1) if abs(at_0 - at_1) > 1e-12 else np.inf
                if WINDOW[0] < r < WINDOW[1] and (state(residents, r)[0][residents] > 0).all():
                    u, per_head = state(residents, r)
                    others = np.delete(per_head, [*residents, invader])
                    within = np.linalg.eigvals(-(u[:, None] * matrix)[np.ix_(residents, residents)]).real
                    found.append((r, f"u[{invader}]", bool((others < 0).all() and (within < 0).all())))
    return sorted(found)


@pytest.mark.parametrize(
    ("size", "seed"),
    [(3, 0), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [(3, 1), (4, 2), (4, 3), (6, 4)])],
)
def test_observable_and_invader_in_random_communities(size, seed):
    model, matrix, growth = community(size, seed)
    diagram, expected = bf.diagram(model, {"r": WINDOW}, cycles=False), invasions(matrix, growth)
    points = diagram.points
    assert points["r"].values == pytest.approx([r for r, _, _ in expected])
    assert list(zip(points["invader"].values, points["observable"].values)) == [entry[1:] for entry in expected]
    text, others = str(diagram), int((~points["observable"]).sum())
    assert f"u[{size - 1}]" in text and (not others or f"the other {others} " in text)
    if others > 8:
        assert text.count("\ntranscritical") == points["observable"].sum()
        assert f"·  {others} among unstable states" in diagram.plot().get_legend_handles_labels()[1]


def test_the_invader_is_named_where_its_branch_was_not_followed():
    points = bf.diagram(gause(), {"K": (0.5, 6)}, start={"x": 0.5, "y": 0}).points
    assert points["invader"].values.tolist() == ["y"] and points["observable"].all()


@pytest.mark.slow
def test_an_infection_invades_with_all_its_stages():
    text = "S' = 0.1*(1 - S) - b*S*I; E' = b*S*I - E; I' = E - I; par b=1"
    points = bf.diagram(bf.parse(text).with_domain(S=(0, 1), E=(0, 1), I=(0, 1)), {"b": (0.5, 2)}, cycles=False).points
    assert points["invader"].values.tolist() == ["E + I"]


@pytest.mark.slow
def test_a_predator_invades_a_cycle():
    """On the circle of radius one the mean of x² is a half."""
    text = "x' = x*(1 - x^2 - y^2) - y; y' = y*(1 - x^2 - y^2) + x; z' = z*(p*x^2 - 1 - z); par p=1"
    points = bf.diagram(bf.parse(text).with_domain(x=(-2, 2), y=(-2, 2), z=(0, 5)), {"p": (1, 3)}).points
    assert points["p"].values == pytest.approx([2]) and points["invader"] == "z" and points["observable"]


@pytest.mark.slow
def test_the_regions_of_two_competitors_say_who_wins():
    atlas = bf.atlas(models.competition)
    places = {(0.5, 0.5): "x + y", (0.5, 1.5): "x", (1.5, 0.5): "y", (1.5, 1.5): "x or y"}
    assert {place: atlas.region_at(c=place[0], gamma=place[1])["label"] for place in places} == places
    assert {text.get_text() for text in atlas.plot(labels={"x": "x wins"}).texts} >= {"x wins", "y", "x or y", "x + y"}


@pytest.mark.parametrize(
    ("stable", "label"),
    [
        ([], "no stable equilibrium"),
        ([[0, 0], [2, 0]], "none or x"),
        ([[0, 1], [0, 3]], "low y or high y"),
        ([[1, 1], [2, 3]], "x + y (2 levels)"),
    ],
)
def test_labels(stable, label):
    assert outcomes.label(["x", "y"], np.reshape(stable, (-1, 2))) == label


@pytest.mark.slow
def test_runs_through_a_chain_of_invasions_are_no_cause_for_a_warning():
    matrix = np.random.default_rng(1).uniform(0.1, 0.9, (8, 8))
    np.fill_diagonal(matrix, 1)
    model = bf.ode(u=bf.State(0, 5, size=8))(lambda u, *, r=0.4: u * (jnp.where(np.arange(8) == 0, r, 1) - matrix @ u))
    assert not bf.diagram(model, {"r": (0.3, 0.5)}).notes["warning"].any()
