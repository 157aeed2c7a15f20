"""Scans beside AUTO-07p on the same cores, with every answer checked: python -m benchmarks.scans"""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bifurc as bf
from benchmarks import auto07p, clocks
from benchmarks.compare import BUDWORM
from bifurc.runtime.source import cores

FOR_AUTO = 1000  # members on each core


class Family(NamedTuple):
    model: bf.Model
    window: dict
    ends: tuple[float, float]  # of the members' k
    kind: str
    exact: object  # from k to the points
    rates: str  # in Fortran
    first: str  # Fortran that sets the states at the window's first end
    start: dict  # a guess of them
    longest: float = 1.0  # of AUTO's steps: as long as is safe


def iterated(image):
    return f"u = 0.1d0; do j = 1, 40; u = {image}; end do"


def budworm():
    def folds(k):
        x = np.roots([2, -k, 0, k]).real
        return np.sort(2 * x[x > 0] ** 3 / (1 + x[x > 0] ** 2) ** 2)

    rates = "f(1) = par(1)*u(1)*(1 - u(1)/par(2)) - u(1)**2/(1 + u(1)**2)"
    model = bf.parse(BUDWORM).with_domain(x=(0, 30))
    first = iterated("par(1)*(1 - u(1)/par(2))*(1 + u(1)**2)")
    return Family(model, {"r": (0.1, 1)}, (6, 30), "fold", folds, rates, first, {"x": 0.1})


def ring(n, hill):
    """Negative feedback through n states. At its Hopf point the loop's gain is sec(π/n)^n."""
    power = 1 / (hill * np.cos(np.pi / n) ** n - 1)
    chain = "".join(f"x{k + 1}' = x{k} - x{k + 1}\n" for k in range(1, n))
    model = bf.parse(f"x1' = a/(1 + (x{n}/k)^{hill}) - x1\n{chain}par a=1, k=1")
    model, feedback = (
        model.with_domain(**dict.fromkeys(model.states, (0, 10))),
        f"par(1)/(1 + (u(ndim)/par(2))**{hill})",
    )
    rates = f"f = [{feedback}, u(:ndim-1)] - u"
    return Family(
        model,
        {"a": (0.1, 10)},
        (0.5, 1.5),
        "hopf",
        lambda k: [k * power ** (1 / hill) * (1 + power)],
        rates,
        iterated(feedback),
        dict.fromkeys(model.states, 0.1),
    )


def clock(rates, window, ends):
    """It has no closed form. Its first states, and its Hopf points, are polynomials in k through solved ones."""
    model = bf.parse(clocks.as_text(rates, window[0], ends[0])).with_domain(**dict.fromkeys(rates, (0, 300)))
    shares, firsts, hopfs = np.polynomial.chebyshev.chebpts1(15), [], []
    for k in np.interp(shares, (-1, 1), ends):
        own = model.with_params(k=k)
        run = bf.simulate(own, 5000, dict.fromkeys(rates, 1.0), samples=2)
        firsts.append([run[name].values[-1] for name in rates])
        points = bf.diagram(own, {"a": window}, start=dict(zip(rates, firsts[-1])), cycles=False).points
        hopfs.append(points["a"].values[points["kind"].values == "hopf"])
    hopf_fit, share = np.polyfit(shares, hopfs, 14), f"(2*par(2) - {sum(ends)}d0)/{ends[1] - ends[0]}d0"
    terms = [", &\n".join(f"{value:.15e}".replace("e", "d") for value in row) for row in np.polyfit(shares, firsts, 8)]
    first = "u = 0\n" + "\n".join(f"u = u*{share} + [{row}]" for row in terms)

    def exact(k):
        return np.polyval(hopf_fit, (2 * k - sum(ends)) / (ends[1] - ends[0]))

    return Family(
        model, {"a": window}, ends, "hopf", exact, clocks.as_fortran(rates), first, dict(zip(rates, firsts[6])), 10.0
    )


def best(run):
    times = []
    for _ in range(4):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times[1:]), result


def ours(family, count, complete):
    ks, start = np.linspace(*family.ends, count), None if complete else family.start
    seconds, scan = best(lambda: bf.scan(family.model, family.window, {"k": ks}, start=start))
    for k, row in zip(ks, scan[next(iter(family.window))].sel(kind=family.kind).values):
        np.testing.assert_allclose(row[np.isfinite(row)], family.exact(k), atol=1e-8)
    return seconds / count


def auto(family, folder):
    (low, high), ((begin, end),) = family.ends, family.window.values()
    start = f"""integer, save :: member = 0
  par(1:2) = [{begin}d0, {low}d0 + {high - low}d0*member/{FOR_AUTO - 1}]; member = member + 1
  {family.first}"""
    programs = [auto07p.Program(folder / str(core), family.rates, start) for core in range(cores())]

    def run():
        for process in [
            one.launch_branches(FOR_AUTO, len(family.model.states), end, family.longest) for one in programs
        ]:
            process.wait()

    seconds = best(run)[0]
    exact = np.concatenate([family.exact(k) for k in np.linspace(low, high, FOR_AUTO)])
    np.testing.assert_allclose(np.sort([row[1] for row in programs[0].rows(family.kind)]), np.sort(exact), atol=1e-5)
    return seconds / (FOR_AUTO * cores())


def main():
    print("| Task | bifurc, µs | AUTO-07p, µs | Times faster |\n|---|---|---|---|")
    for name, family, count, complete in (
        ("Budworm, one branch", budworm(), 50_000, False),
        ("Budworm, the checked diagram against one branch", budworm(), 10_000, True),
        ("Ring of three states, one branch", ring(3, 10), 20_000, False),
        ("Ring of eight states, one branch", ring(8, 4), 4_000, False),
        ("A fly's clock of 10 states, one branch", clock(clocks.fly(), (0.1, 2.0), (0.6, 0.7)), 2_000, False),
        ("A mammal's clock of 16 states, one branch", clock(clocks.mammal(), (0.3, 1.6), (1.0, 1.2)), 1_000, False),
    ):
        own = ours(family, count, complete)
        with tempfile.TemporaryDirectory() as folder:
            theirs = auto(family, Path(folder)) if auto07p.present() else np.nan
        print(f"| {name} | {own * 1e6:.1f} | {theirs * 1e6:.0f} | {theirs / own:.0f} |", flush=True)


if __name__ == "__main__":
    main()
