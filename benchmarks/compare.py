"""bifurc beside AUTO-07p and jaxcont, with every answer checked: python -m benchmarks.compare [TASK ...]

A peer that is not installed is skipped. Each time is the best of several runs.
"""

import argparse
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bifurc as bf
from benchmarks import auto07p
from benchmarks.scaling import brusselator, brusselator_hopfs, follow

BUDWORM = "x' = r*x*(1 - x/k) - x^2/(1 + x^2)\npar r=0.5, k=10"
GAUSE = "x' = x*(1 - x/K) - x*y/(1 + x)\ny' = -d*y + x*y/(1 + x)\npar K=2, d=0.5"
GATES = {  # of Hodgkin and Huxley's axon: the rates of opening and of closing
    "m": ("0.1*(v + 40)/(1 - exp(-(v + 40)/10))", "4*exp(-(v + 65)/18)"),
    "h": ("0.07*exp(-(v + 65)/20)", "1/(1 + exp(-(v + 35)/10))"),
    "n": ("0.01*(v + 55)/(1 - exp(-(v + 55)/10))", "0.125*exp(-(v + 65)/80)"),
}
AXON = {"v": "I - 120*m^3*h*(v - 50) - 36*n^4*(v + 77) - 0.3*(v + 54.4)"}
AXON |= {gate: f"{opens}*(1 - {gate}) - {closes}*{gate}" for gate, (opens, closes) in GATES.items()}
NEURON = "".join(f"{state}' = {rate}\n" for state, rate in AXON.items()) + "par I=0"
NEURON_DOMAIN = {"v": (-90, 60), **dict.fromkeys(GATES, (0, 1))}
PERIOD_AT_50 = 8.544604633
FOLDS, PERIOD_AT_6, NODES = [0.38397073162746, 0.55952501244564], 24.8028737315, 200
AUTO_BUDWORM = "f(1) = par(1)*u(1)*(1 - u(1)/par(2)) - u(1)**2/(1 + u(1)**2)", "par(1:2) = [0.1d0, 10d0]\nu(1) = 0.1d0"
JAXCONT = """
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
import jaxcont
def rates(x, r, _):
    return r*x*(1 - x/10) - x**2/(1 + x**2)
def folds():
    problem = jaxcont.bif_problem(rates, u0=np.array([0.1]), p0=0.1)
    steps = jaxcont.ContinuationPar(ds=0.01, ds_max=0.1, max_steps=200, newton_tol=1e-10)
    branch = jaxcont.continuation(problem, p_span=(0.1, 1.0), settings=steps, events=[jaxcont.Fold()])
    return [float(event.p) for event in branch.events]
"""


def timed(run, exact, tolerance, repeats=5):
    """Seconds, after one run to warm up. `run` returns the numbers to check."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        found = run()
        times.append(time.perf_counter() - start)
        np.testing.assert_allclose(np.sort(found), exact, rtol=0, atol=tolerance)
    return min(times[1:])


def located(result, kind, name):
    return result.points[name].values[result.points["kind"].values == kind]


def budworm():
    return bf.parse(BUDWORM).with_domain(x=(0, 30))


def process(code, cache):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"BIFURC_CACHE_DIR": cache},
        capture_output=True,
        text=True,
        check=True,
    )
    return [float(word) for word in done.stdout.split()]


def ours(task, folder):
    if task == "diagram":
        return timed(lambda: located(bf.diagram(budworm(), {"r": (0.1, 1)}), "fold", "r"), FOLDS, 1e-9, 20)
    if task == "cycles":
        model = bf.parse(GAUSE).with_domain(x=(0, 8), y=(0, 8))
        return timed(lambda: bf.diagram(model, {"K": (0.5, 6)}).cycles["period"][-1:], [PERIOD_AT_6], 1e-5)
    if task == "neuron":
        model = bf.parse(NEURON).with_domain(**NEURON_DOMAIN)
        return timed(lambda: bf.diagram(model, {"I": (0, 200)}).cycles_at(50)["period"], [PERIOD_AT_50], 1e-5, 1)
    if task == "atlas":
        return timed(lambda: located(bf.atlas(budworm(), {"r": (0.1, 1), "k": (1, 12)}), "cusp", "k"), [27**0.5], 1e-8)
    if task == "large":
        model = brusselator(NODES)
        return timed(lambda: located(follow(model), "hopf", "length"), brusselator_hopfs(NODES), 1e-7, 1)
    if task == "first-neuron":
        diagram = f"bf.diagram(bf.parse({NEURON!r}).with_domain(**{NEURON_DOMAIN}), {{'I': (0, 200)}})"
        code = f"import bifurc as bf; print(*{diagram}.cycles_at(50)['period'].values)"
        return timed(lambda: process(code, ""), [PERIOD_AT_50], 1e-5, 2)
    if task == "imports":
        return timed(lambda: process("import jax, xarray", ""), [], 0, 3)
    code = f"import bifurc as bf; m = bf.parse({BUDWORM!r}).with_domain(x=(0, 30))\n"
    if task == "first-scan":
        code += "print(*bf.scan(m, {'r': (0.1, 1)}, {'k': [10.0]})['r'].sel(kind='fold').values[0])"
        return timed(lambda: process(code, ""), FOLDS, 1e-9, 2)
    code += "print(*bf.diagram(m, {'r': (0.1, 1)}).points['r'].values)"
    return timed(lambda: process(code, str(folder) if task == "second-start" else ""), FOLDS, 1e-9, 2)


def auto(task, folder):
    if task in ("first-scan", "first-neuron", "imports"):
        return None
    if task == "cycles":
        rates = "f(1) = u(1)*(1 - u(1)/par(1) - u(2)/(1 + u(1)))\nf(2) = u(2)*(u(1)/(1 + u(1)) - 0.5d0)"
        program = auto07p.Program(folder, rates, "par(1) = 0.5d0\nu = [0.5d0, 0d0]")

        def cycles():
            program.run(NDIM=2, ICP=[1], MXBF=2, UZSTOP={1: [0.4, 6.0]})
            program.run(NDIM=2, IPS=2, IRS=int(program.rows("hopf")[0][0]), ICP=[1, 11], THL={11: 0.0}, UZSTOP={1: 6.0})
            return program.rows()[-1][-1:]

        return timed(cycles, [PERIOD_AT_6], 1e-5)
    if task == "neuron":
        formulas = [re.sub(r"(\d\.\d+)", r"\1d0", rate.replace("^", "**")) for rate in AXON.values()]
        rates = "double precision :: v, m, h, n, I\n  v = u(1); m = u(2); h = u(3); n = u(4); I = par(1)\n"
        rates += "".join(f"  f({k}) = {formula}\n" for k, formula in enumerate(formulas, 1))
        program = auto07p.Program(folder, rates, "par(1) = 0; u = [-64.9997d0, 0.05293d0, 0.59611d0, 0.31768d0]")

        def spikes():
            program.run(NDIM=4, ICP=[1], DSMAX=5.0, UZSTOP={1: 200.0})
            hopf = int(program.rows("hopf")[0][0])
            program.run(NDIM=4, IPS=2, IRS=hopf, ICP=[1, 11], NTST=60, DSMAX=2.0, UZR={1: 50.0}, UZSTOP={1: 154.0})
            return [row[-1] for row in program.rows() if abs(row[1] - 50) < 1e-6]

        return timed(spikes, [PERIOD_AT_50], 1e-5, 2)
    if task == "large":
        rates = f"""integer, parameter :: m = {NODES}
  double precision :: x(0:m+1), y(0:m+1), rate(m), grid
  x = [2d0, u(:m), 2d0]; y = [2.725d0, u(m+1:), 2.725d0]; rate = x(1:m)**2*y(1:m); grid = ((m + 1)/par(1))**2
  f(:m) = 0.008d0*grid*(x(:m-1) - 2*x(1:m) + x(2:)) + 2 - 6.45d0*x(1:m) + rate
  f(m+1:) = 0.004d0*grid*(y(:m-1) - 2*y(1:m) + y(2:)) + 5.45d0*x(1:m) - rate"""
        program = auto07p.Program(folder, rates, "par(1) = 0.3d0; u = 2.725d0; u(:ndim/2) = 2d0")

        def hopfs():
            program.run(NDIM=2 * NODES, ICP=[1], DSMAX=0.05, UZSTOP={1: 1.8})
            return [row[1] for row in program.rows("hopf")]

        return timed(hopfs, brusselator_hopfs(NODES), 1e-5, 1)
    program = auto07p.Program(folder, *AUTO_BUDWORM)

    def folds(runner=program):
        runner.run(NDIM=1, ICP=[1], UZSTOP={1: 1.0})
        return [row[1] for row in runner.rows("fold")]

    def cusp():
        folds()
        program.run(NDIM=1, ISW=2, IRS=int(program.rows("fold")[0][0]), ICP=[2, 1], DS=-0.01, UZSTOP={2: 12.0})
        return [row[1] for row in program.rows("cusp")]

    if task == "first-start":
        return timed(
            lambda: folds(auto07p.Program(Path(tempfile.mkdtemp(dir=folder)) / "fresh", *AUTO_BUDWORM)), FOLDS, 1e-8, 2
        )
    return timed(cusp, [27**0.5], 1e-7) if task == "atlas" else timed(folds, FOLDS, 1e-8, 20)


def jaxcont(task, folder):
    """Only the budworm's one branch is set up for it."""
    if task == "diagram":
        names = {}
        exec(JAXCONT, names)
        return timed(names["folds"], FOLDS, 1e-6)
    return timed(lambda: process(JAXCONT + "print(*folds())", ""), FOLDS, 1e-6, 1) if task.endswith("start") else None


TASKS = (
    "diagram",
    "cycles",
    "neuron",
    "atlas",
    "large",
    "first-start",
    "second-start",
    "first-scan",
    "first-neuron",
    "imports",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(TASKS))
    tasks = parser.parse_args().tasks or TASKS
    if unknown := set(tasks) - set(TASKS):
        parser.error(f"there is no task {unknown.pop()!r}")
    sides = {
        "bifurc": ours,
        "AUTO-07p": auto07p.present() and auto,
        "jaxcont": importlib.util.find_spec("jaxcont") and jaxcont,
    }
    print(f"{'milliseconds':14}" + "".join(f"{name:>14}" for name in sides))
    wrong = False
    for task in tasks:
        cells = []
        for side in sides.values():
            with tempfile.TemporaryDirectory() as folder:
                try:
                    seconds = side and side(task, Path(folder) / "work")
                    cells.append("absent" if not side else f"{1e3 * seconds:.1f}" if seconds else "not set up")
                except AssertionError:
                    wrong |= side is ours
                    cells.append("wrong answer")
        print(f"{task:14}" + "".join(f"{cell:>14}" for cell in cells), flush=True)
    sys.exit(wrong)


if __name__ == "__main__":
    main()
