"""One question posed in other ways must get one answer: python -m benchmarks.restatements [COUNT] [FIRST_SEED]

A seed picks a model of the catalogue or a random one, and some of these changes: the unit of each state and of time
by up to 1e9 either way, a window 100 times wider, a domain up to 1,000 times wider or none, other initial values, and
the states in reverse order. The answers are compared inside the first window and domain.
"""

import argparse
import functools
import inspect
import json
import time
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

import bifurc as bf
from benchmarks import random_models

DECADES = 9
STARTS = 200
# Every orbit of the first is neutral. The last two spend minutes on chaos in a wide window.
LEFT_OUT = ("lotka_volterra", "food_chain", "measles")
CATALOGUE = [
    name
    for name, model in bf.models.catalogue.items()
    if isinstance(model, bf.Model) and model.window and not any(model.shapes.values())
    if name not in LEFT_OUT and not model._equations.shares
]


class Question(NamedTuple):
    name: str
    model: bf.Model
    window: tuple[float, float]
    parameter: str
    units: dict[str, float]  # by which each state of the first model is multiplied
    clock: float = 1.0  # and its time


@functools.cache
def _in_any_units(name, reverse):
    """A model whose units are parameters, so that all its restatements share their compiled code."""
    model = bf.models.catalogue.get(name) or getattr(random_models, name)
    states = model.states[:: -1 if reverse else 1]

    def restated(*given, units, clock, spare, t=0.0, **params):
        x = {state: value / unit for state, value, unit in zip(states, given, units)}
        rates = model.with_params(**params).rhs(x, t / clock)
        return [rates[state] * unit / (1.0 if model.discrete else clock) for state, unit in zip(states, units)]

    argument = inspect.Parameter
    defaults = model.params | {"units": np.ones(len(states)), "clock": 1.0, "spare": 0.0}
    defaults |= {"t": argument.empty} if model._equations.timed else {}
    restated.__signature__ = inspect.Signature(
        [argument(state, argument.POSITIONAL_OR_KEYWORD) for state in states]
        + [argument(key, argument.KEYWORD_ONLY, default=value) for key, value in defaults.items()]
    )
    restated = (bf.discrete if model.discrete else bf.ode)(restated)
    return restated.with_period(lambda clock: clock) if model._equations.timed else restated


def _posed(name, first, window, parameter, units, clock, domain, init, reverse):
    model = _in_any_units(name, reverse)
    model = model.with_params(**first.params, units=[units[state] for state in model.states], clock=clock)
    model = model.with_domain(**{state: np.multiply(ends, units[state]).tolist() for state, ends in domain.items()})
    model = model.with_init(**{state: value * units[state] for state, value in init.items()})
    return Question(name, model, window, parameter, units, clock)


def questions(seed):
    """The plain one, the restated one, and the names of the changes."""
    rng = np.random.default_rng(seed)
    if rng.random() < 0.6:
        name = CATALOGUE[rng.integers(len(CATALOGUE))]
        model = bf.models.catalogue[name]
        parameter, (low, high) = next(iter(model.window.items()))
    else:
        name = str(rng.choice(list(random_models.FAMILIES)))
        problem = random_models.FAMILIES[name](rng)
        model = problem.model.with_domain(**dict(zip(problem.model.states, problem.box)))
        parameter, (low, high) = "q", (-1.0, 1.0)
    ones = dict.fromkeys(model.states, 1.0)
    plain = _posed(name, model, (low, high), parameter, ones, 1.0, model.domain, model.init, False)

    chances = {"units": 0.7, "clock": 0.5, "window": 0.4, "wider": 0.3, "open": 0.3, "init": 0.5, "order": 0.3}
    changes = [change for change, chance in chances.items() if rng.random() < chance]
    units = {state: 10 ** rng.uniform(-DECADES, DECADES) if "units" in changes else 1.0 for state in model.states}
    clock = 10 ** rng.uniform(-DECADES, DECADES) if "clock" in changes and not model.discrete else 1.0
    if "window" in changes:  # a positive parameter stays so
        lowest = low * rng.random() if low >= 0 else low - 99 * rng.random() * (high - low)
        low, high = lowest, lowest + 100 * (high - low)
    domain, init = model.domain, model.init
    if "init" in changes:
        init = {state: rng.uniform(*ends) for state, ends in domain.items()} if rng.random() < 0.7 else {}
    if "wider" in changes:
        domain = {state: np.multiply(ends, 10 ** rng.uniform(1, 3)) for state, ends in domain.items()}
    domain = {} if "open" in changes else domain
    reverse = "order" in changes and len(model.states) > 1
    return plain, _posed(name, model, (low, high), parameter, units, clock, domain, init, reverse), changes


class Inside:
    """Reads a question's tables in the plain question's units, window and domain."""

    def __init__(self, plain, question):
        self.question, self.states = question, plain.model.states
        self.low, self.high = np.array([*plain.model.domain.values(), plain.window]).T
        self.width = self.high - self.low

    def places(self, table, suffix="", value=None):
        """As shares of the domain and the window."""
        columns = [table[state + suffix].values.ravel() / self.question.units[state] for state in self.states]
        columns.append(table[self.question.parameter].values.ravel() if value is None else value + 0 * columns[0])
        return (np.column_stack(columns) - self.low) / self.width

    def holds(self, places):
        """A point on an end of the window may or may not be listed."""
        return (np.abs(places - 0.5) < 0.5 + 1e-7).all(axis=1) & (np.abs(places[:, -1] - 0.5) < 0.5 - 1e-4)

    def rows(self, labels, *places):
        kept = np.all([self.holds(part) for part in places], axis=0)
        return list(zip(np.asarray(labels)[kept].tolist(), np.hstack(places)[kept]))

    def extents(self, labels, table, value):
        return self.rows(labels, self.places(table, "_min", value), self.places(table, "_max", value))


def _diagram(inside, values):
    question = inside.question
    diagram = bf.diagram(question.model, {question.parameter: question.window})
    points = diagram.points
    cycles, name = diagram.cycles, question.parameter
    is_cut = ~(inside.holds(inside.places(cycles, "_min")) & inside.holds(inside.places(cycles, "_max")))
    points = points.isel(point=~(points["on_cycle"] & points[name].isin(cycles[name].values[is_cut])).values)
    rows = inside.rows(points["kind"].values, inside.places(points))
    # Which state a point on a cycle is listed at depends on their order.
    found = [(kind, place if kind in _ON_EQUILIBRIA else place[-1:]) for kind, place in rows if kind != "homoclinic"]
    for value in values:
        if not question.model._equations.timed:
            at = diagram.at(value)
            found += inside.rows([f"stable {flag}" for flag in at["stable"].values], inside.places(at))
        if diagram.cycles.sizes["point"]:
            cycles = diagram.cycles_at(value)
            stable = cycles.isel(point=cycles["stable"].values)
            found += inside.extents(["stable cycle"] * stable.sizes["point"], stable, value)
    return found


def _scan(inside, _):
    question = inside.question
    scan = bf.scan(question.model, {question.parameter: question.window}, {"spare": [0.0]}).isel(spare=0)
    return inside.rows(np.repeat(scan["kind"].values, scan.sizes["event"]), inside.places(scan))


def _census(inside, values):
    """It has no states to cut by, so it is held against `equilibria`, whose rows are then compared."""
    question, found = inside.question, []
    census = bf.census(question.model, {question.parameter: values})
    for value, count, stable in zip(values, census["equilibria"].values, census["stable"].values):
        table = bf.equilibria(model := question.model.with_params(**{question.parameter: value}))
        found += inside.rows([f"stable {flag}" for flag in table["stable"].values], inside.places(table, value=value))
        if (count, stable) != (table.sizes["point"], table["stable"].sum()):  # on an open side their boxes differ
            table = bf.equilibria(model.with_domain(**json.loads(census.attrs["domain"])))
        if (count, stable) != (table.sizes["point"], table["stable"].sum()):
            found.append((f"a count of {count} beside {table.sizes['point']} equilibria", np.array([np.nan])))
    return found


def _attractors(inside, values):
    question = inside.question
    table = bf.attractors(question.model.with_params(**{question.parameter: values[0]}), starts=STARTS)
    found = inside.extents(table["kind"].values, table, values[0])
    for states in json.loads(table.attrs["unreachable"]):
        place = inside.places(xr.Dataset(states), value=values[0])
        found += inside.rows(["equilibrium"], place, place)
    return found


_ON_EQUILIBRIA = ("fold", "transcritical", "pitchfork", "hopf", "branch_point", "nonsmooth")
ANALYSES = {"diagram": _diagram, "scan": _scan, "census": _census, "attractors": _attractors}


def _answer(analysis, plain, question, values):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bf.BifurcWarning)
        return ANALYSES[analysis](Inside(plain, question), values), bool(caught)


def _differences(first, second):
    spare, found = list(second), []
    for label, place in first:
        tolerance = (
            1e-6 if label in _ON_EQUILIBRIA[:4] or label.startswith("stable ") and "cycle" not in label else 1e-3
        )
        alike = [
            k
            for k, (other, there) in enumerate(spare)
            if other == label and np.ptp([place, there], 0).max() < tolerance
        ]
        spare.pop(alike[0]) if alike else found.append(f"lost {label} at {place.round(7)}")
    return found + [f"gained {label} at {place.round(7)}" for label, place in spare]


def faults(seed, analyses=tuple(ANALYSES)):
    """For each analysis: how the two answers differ, and whether either came with a warning."""
    plain, restated, _ = questions(seed)
    values, found = np.random.default_rng([seed, 1]).uniform(*plain.window, 2), {}
    for analysis in analyses:
        if analysis in ("diagram", "attractors") or not plain.model._equations.timed:
            (first, warned), (second, too) = (_answer(analysis, plain, one, values) for one in (plain, restated))
            found[analysis] = _differences(first, second), warned or too
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=2000)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    args, agree, silent, needless = parser.parse_args(), 0, 0, 0
    for seed in range(args.first, args.first + args.count):
        start, found = time.perf_counter(), faults(seed)
        differs = [warned for differences, warned in found.values() if differences]
        agree, silent = agree + (not differs), silent + (not all(differs))
        needless += not differs and any(warned for _, warned in found.values())
        for analysis, (differences, warned) in found.items():
            if differences:
                plain, _, changes = questions(seed)
                title = f"{seed} {plain.name} ({', '.join(changes)}; {time.perf_counter() - start:.1f} s), {analysis}"
                print(f"  {title}{' (warned)' * warned}: {'; '.join(differences[:4])}", flush=True)
    print(f"{agree} of {args.count} agree, {silent} differ in silence, {needless} agree but warned")


if __name__ == "__main__":
    main()
