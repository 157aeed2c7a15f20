"""Check every event on the cycles of random oscillators: python -m benchmarks.oscillators [COUNT] [FIRST_SEED]

Shooting judges each event that a diagram lists. AUTO-07p follows the cycles from the origin's Hopf points with small
steps, and from their first doublings; an event of its own that shooting confirms must be in the diagram too.
"""

import argparse
import collections
import contextlib
import functools
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import bifurc as bf
from benchmarks import auto07p, shooting
from benchmarks.shooting import Event

KINDS = ("cycle_fold", "period_doubling", "neimark_sacker", "cycle_branch_point")
WINDOW = (-0.5, 1.0)
REACH = 12.0  # of each state
LONGEST = 150.0  # period to which AUTO goes on
PLACED = 1e-5  # the error allowed in the parameter
AT_REST = 2e-3  # the extent of an orbit that is a Hopf point to AUTO: its first step
DAMPING = 0.25


def _rates(x: Any, q: Any, linear: Any, quadratic: Any) -> Any:
    pairs = (x[..., :, None] * x[..., None, :]).reshape(*x.shape[:-1], -1)
    return q * x + x @ linear.T + pairs @ quadratic.reshape(len(linear), -1).T - DAMPING * x * x * x


@functools.cache
def _model(n: int) -> Any:
    @bf.ode(x=bf.State(-REACH, REACH, size=n))
    def oscillator(x, *, q=0.0, linear=np.zeros((n, n)), quadratic=np.zeros((n, n, n))):  # noqa: B008
        return _rates(x, q, linear, quadratic)

    return oscillator


@dataclass
class Oscillator:
    """x' = (q + A) x + Q(x, x) - x³/4. The origin has a Hopf point at q = 0."""

    linear: np.ndarray
    quadratic: np.ndarray

    @property
    def model(self) -> Any:
        return _model(len(self.linear)).with_params(linear=self.linear, quadratic=self.quadratic)

    def rates(self, x: np.ndarray, q: Any) -> np.ndarray:
        return _rates(x, q, self.linear, self.quadratic)

    def fortran(self) -> str:
        lines = []
        for i, (row, matrix) in enumerate(zip(self.linear, self.quadratic), 1):
            terms = [f"({a:.17f}d0)*u({j})" for j, a in enumerate(row, 1)]
            terms += [f"({a:.17f}d0)*u({j + 1})*u({k + 1})" for (j, k), a in np.ndenumerate(matrix)]
            lines += [f"f({i}) = par(1)*u({i}) - {DAMPING}d0*u({i})**3", *(f"f({i}) = f({i}) + {t}" for t in terms)]
        return "\n".join(lines)


def draw(seed: int) -> Oscillator:
    """Every third draw of more than two states has a mirror symmetry, and so can have branch points."""
    rng, n = np.random.default_rng([seed, 14]), 2 + seed % 5
    mirror = np.where(np.arange(n) < 2 + rng.integers(max(n - 2, 1)), -1.0, 1.0) if n > 2 and seed % 3 == 0 else None
    while True:
        spin, quadratic = rng.normal(size=(n, n)), rng.normal(size=(n, n, n))
        linear = spin - spin.T + 0.5 * rng.normal(size=(n, n))
        # Terms that mostly keep the energy, as in a fluid, stir the orbits without throwing them far out.
        quadratic = (quadratic - 0.8 * quadratic.transpose(1, 0, 2)) / np.sqrt(n)
        if mirror is not None:
            linear *= np.outer(mirror, mirror) > 0
            quadratic *= np.einsum("i,j,k->ijk", mirror, mirror, mirror) > 0
        leading = max(np.linalg.eigvals(linear), key=lambda value: value.real)
        if abs(leading.imag) > 0.5:
            return Oscillator(linear - leading.real * np.eye(n), quadratic)


def listed(diagram: bf.Diagram) -> list[Event]:
    points, cycles, events = diagram.points, diagram.cycles, []
    orbits = cycles["x"].transpose("point", "sample", ...).values
    for k in np.flatnonzero(np.isin(points["kind"], [*KINDS, "unclassified"]) & np.isfinite(points["period"])):
        kind, q, period, side = (points[name].values[k] for name in ("kind", "q", "period", "criticality"))
        gaps = np.hypot(cycles["q"].values - q, cycles["period"].values - period)
        rows = np.flatnonzero(gaps < gaps.min() + PLACED)
        # Of two mirror images, the one that passes through the point's state.
        row = rows[np.argmin(np.linalg.norm(orbits[rows] - points["x"].values[k], axis=2).min(axis=1))]
        events.append(Event(str(kind), float(q), float(period), cycles["time"].values[row], orbits[row], str(side)))
    return events


def by_auto(oscillator: Oscillator) -> list[Event]:
    fine = {"NDIM": len(oscillator.linear), "RL0": WINDOW[0], "RL1": WINDOW[1], "DS": 0.002, "DSMAX": 0.02}
    cycles = fine | {"IPS": 2, "ICP": [1, 11], "NTST": 100, "NMX": 600, "EPSL": 1e-9, "EPSU": 1e-9, "DSMIN": 1e-7}
    cycles |= {"UZSTOP": {11: LONGEST}}
    events = []
    with tempfile.TemporaryDirectory() as folder:
        program = auto07p.Program(Path(folder) / "auto", oscillator.fortran(), f"u = 0\npar(1) = {WINDOW[0]}")
        program.run(**fine, ICP=[1])
        rest = program.solutions()
        for hopf in program.rows("hopf"):
            with contextlib.suppress(subprocess.CalledProcessError):  # what it wrote before a crash still counts
                program.run(rest, **cycles, IRS=int(hopf[0]))
            family, found = program.solutions(), program.cycles()
            for label in [orbit.label for orbit in found if orbit.kind == "period_doubling"][:2]:
                program.run(family, **cycles | {"NTST": 200, "NMX": 200}, IRS=label, ISW=-1)
                found += program.cycles()
            events += [Event(*orbit[1:]) for orbit in found]
    # A family that shrinks into a Hopf point has a multiplier of one there, which AUTO also labels.
    events = [event for event in events if np.ptp(event.states, axis=0).max() > AT_REST]
    return [event for event in events if WINDOW[0] < event.parameter < WINDOW[1] and event.period < LONGEST]


def _alike(one: Event, other: Event) -> bool:
    same_place = abs(one.parameter - other.parameter) < PLACED and abs(one.period / other.period - 1) < 1e-3
    return one.kind == other.kind and same_place


def _twice(one: Event, other: Event) -> bool:
    """Mirror images are alike too, but have opposite means."""
    means = [np.trapezoid(event.states, event.times, axis=0) / event.period for event in (one, other)]
    return _alike(one, other) and abs(one.parameter - other.parameter) < 1e-8 and np.allclose(*means, atol=1e-4)


def _judged(oscillator: Oscillator, event: Event, earlier: list[Event]) -> str:
    if event.kind == "unclassified":
        return "unclassified"
    if any(_twice(event, other) for other in earlier):
        return "listed twice"
    truth = shooting.verdict(oscillator.rates, event)
    if truth is None or not _alike(event, truth):
        return "not confirmed"
    if truth.criticality in ("", event.criticality):
        return "right"
    return "wrong criticality" if event.criticality in ("supercritical", "subcritical") else "no criticality"


def _at_a_doubling(event: Event, others: list[Event]) -> bool:
    """AUTO calls the start of a doubled family a branch point or a fold, which is the doubling once more."""
    return any(
        other.kind == "period_doubling"
        and abs(other.parameter - event.parameter) < 10 * PLACED
        and abs(event.period / other.period - 2) < 1e-3
        for other in others
    )


def outcomes(seed: int, with_auto: bool) -> list[tuple[str, Event]]:
    oscillator = draw(seed)
    diagram = bf.diagram(oscillator.model, {"q": WINDOW})
    events = listed(diagram)
    found = [(_judged(oscillator, event, events[:k]), event) for k, event in enumerate(events)]
    for event in by_auto(oscillator) if with_auto else []:
        if any(_alike(event, other) for other in events) or _at_a_doubling(event, events):
            continue
        truth = shooting.verdict(oscillator.rates, event)
        if truth and not any(_alike(truth, other) for other in events):
            events.append(truth)
            found.append(("missed on a stable cycle" if truth.visible else "missed among unstable cycles", truth))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=60, help="of oscillators")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if not auto07p.present():
        print("AUTO-07p is absent, so missed events are not looked for.")
    tally: collections.Counter[str] = collections.Counter()
    kinds: collections.Counter[str] = collections.Counter()
    faultless = 0
    for seed in range(args.first, args.first + args.count):
        found = outcomes(seed, auto07p.present())
        faults = [(outcome, event) for outcome, event in found if outcome != "right"]
        print(f"seed {seed}: {len(found) - len(faults)} of {len(found)} right", flush=True)
        for outcome, event in faults:
            print(f"    {outcome}: {event.kind} at {event.parameter:.8f}, period {event.period:.5f}")
        tally.update(outcome for outcome, _ in found)
        kinds.update(event.kind for _, event in found)
        faultless += not faults
    print(f"{faultless} of {args.count} oscillators fully right\nEvents: {dict(kinds)}\nOutcomes: {dict(tally)}")


if __name__ == "__main__":
    main()
