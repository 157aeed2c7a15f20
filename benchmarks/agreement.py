"""Scans beside diagrams, member by member, on random models.

python -m benchmarks.agreement [--members 300] [--seed 0]
"""

import argparse
import warnings

import numpy as np
import xarray as xr

import bifurc as bf

WINDOW = {"p": (0.0, 2.0)}
SAME = 2e-6  # a millionth of the window


def _sum(weights: np.ndarray, term: str) -> str:
    return " + ".join(f"({weight:.3f})*{term.format(k)}" for k, weight in enumerate(weights) if weight) or "0"


def polynomials(n: int, rng: np.random.Generator) -> tuple[list[str], tuple[float, float]]:
    """Cubic cells with linear and quadratic links."""
    linear, square, drive = rng.normal(size=(n, n)), rng.normal(size=(n, n)) / 2, rng.normal(size=(n, 2))
    rates = [
        f"({drive[k, 0]:.3f})*(p - 1) + ({drive[k, 1]:.3f})*(b - 1) + x{k} - x{k}^3"
        f" + a*({_sum(linear[k], 'x{}')}) + {_sum(square[k], 'x{}^2')}"
        for k in range(n)
    ]
    return rates, (-4, 4)


def food_web(n: int, rng: np.random.Generator) -> tuple[list[str], tuple[float, float]]:
    """A chain with saturating consumers."""
    attack, handling, death = rng.uniform(2, 5, n), rng.uniform(1, 3, n), rng.uniform(0.1, 0.5, n)
    eaten = [f"{attack[k]:.3f}*x{k}*x{k + 1}/(1 + a*{handling[k]:.3f}*x{k})" for k in range(n - 1)] + ["0"]
    rates = [f"x0*(0.05 + p - x0) - {eaten[0]}"]
    rates += [f"{eaten[k - 1]} - {eaten[k]} - x{k}*(b*{death[k]:.3f} + 0.1*x{k})" for k in range(1, n)]
    return rates, (0, 20)


def competitors(n: int, rng: np.random.Generator) -> tuple[list[str], tuple[float, float]]:
    links, growth = rng.uniform(0.1, 1.3, (n, n)) * (1 - np.eye(n)), rng.uniform(-0.5, 0.5, (n, 2))
    rates = [
        f"x{k}*(1 + ({growth[k, 0]:.3f})*p + ({growth[k, 1]:.3f})*b - x{k} - a*({_sum(links[k], 'x{}')}))"
        for k in range(n)
    ]
    return rates, (0, 5)


def neurons(n: int, rng: np.random.Generator) -> tuple[list[str], tuple[float, float]]:
    links, drive = 2 * rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, 2))
    rates = [
        f"({drive[k, 0]:.3f})*(p - 1) + ({drive[k, 1]:.3f})*(b - 1) - x{k} + a*({_sum(links[k], 'tanh(x{})')})"
        for k in range(n)
    ]
    return rates, (-12, 12)


def genes(n: int, rng: np.random.Generator) -> tuple[list[str], tuple[float, float]]:
    """Each is repressed by its neighbour in a ring, and activated by another."""
    other, strength, decay = rng.integers(n, size=n), rng.uniform(1, 4, (n, 2)), rng.uniform(0.5, 1.5, n)
    rates = [
        f"0.05 + p*{strength[k, 0]:.3f}/(1 + (a*x{(k - 1) % n})^4)"
        f" + b*{strength[k, 1] / 2:.3f}*x{other[k]}^2/(1 + x{other[k]}^2) - {decay[k]:.3f}*x{k}"
        for k in range(n)
    ]
    return rates, (0, 30)


FAMILIES = ((polynomials, 2), (food_web, 3), (competitors, 4), (neurons, 6), (genes, 8))


def random_model(family, n: int, rng: np.random.Generator) -> bf.Model:
    rates, domain = family(n, rng)
    model = bf.parse("\n".join([*(f"x{k}' = {rate}" for k, rate in enumerate(rates)), "par p=1, a=1, b=1"]))
    return model.with_domain(**dict.fromkeys(model.states, domain))


def random_members(count: int, rng: np.random.Generator) -> xr.Dataset:
    return xr.Dataset({name: ("member", rng.uniform(0.5, 1.5, count)) for name in "ab"})


def agrees(member: xr.Dataset, model: bf.Model) -> bool:
    """Whether one member of a scan has the points of its diagram."""
    points = bf.diagram(model.with_params(a=float(member["a"]), b=float(member["b"])), WINDOW, cycles=False).points
    for kind, values in zip(member["kind"].values, member["p"].values):
        found, wanted = values[np.isfinite(values)], points["p"].values[points["kind"].values == kind]
        if len(found) != len(wanted) or np.abs(found - wanted).max(initial=0) > SAME:
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bf.BifurcWarning)
    print("| Model | States | Points | Handed on | Status 0 | Of those, disagree |\n" + "|---" * 6 + "|")
    for family, n in FAMILIES:
        rng = np.random.default_rng([args.seed, n])
        model, over = random_model(family, n, rng), random_members(args.members, rng)
        scan = bf.scan(model, WINDOW, over, max_events=48)
        handed_on = int((bf.scan(model, WINDOW, over, max_events=48, thorough=False)["status"] != 0).sum())
        finished = np.flatnonzero(scan["status"] == 0)
        differing = sum(not agrees(scan.isel(member=k), model) for k in finished)
        figures = (family.__name__, n, int(scan["found"].sum()), handed_on, len(finished), differing)
        print("| " + " | ".join(map(str, figures)) + " |", flush=True)


if __name__ == "__main__":
    main()
