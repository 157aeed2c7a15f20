import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import bifurc as bf

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
BUDWORM = "x' = r*x*(1 - x/k) - x^2/(1 + x^2)\npar r=0.5, k=10\n"
GAUSE = "x' = x*(1 - x/K) - x*y/(1 + x)\ny' = -d*y + x*y/(1 + x)\npar K=2, d=0.5\n"


def motion_of(field):
    from bifurc.integrate.stepper import Motion
    from bifurc.numerics.arrays import value_and_jacobian

    return Motion(field, lambda x: value_and_jacobian(field, x))


def budworm():
    return bf.parse(BUDWORM).with_domain(x=(0, 30))


def gause():
    return bf.parse(GAUSE).with_domain(x=(0, 8), y=(0, 8))


def budworm_folds(k):
    """Folds lie on k = 2x³/(x² - 1), r = 2x³/(1 + x²)²."""
    roots = np.roots([2, -k, 0, k])
    x = roots.real[(roots.imag == 0) & (roots.real > 0)]
    return np.sort(2 * x**3 / (1 + x**2) ** 2)


def lake_hopf_loads(r, b):
    """Along the equilibria of Carpenter's lake, the loads at which the clear and the turbid one have no trace."""

    def load_and_trace(P):
        f = P**8 / (2.4**8 + P**8)
        M = 0.7 * P / (b + r * f)
        return 0.15 * P + b * M, 8 * r * M * f * (1 - f) / P - 0.85 - b - r * f

    places = (brentq(lambda P: load_and_trace(P)[1], *ends, xtol=1e-14) for ends in ((0.3, 2), (2, 20)))
    return [load_and_trace(P)[0] for P in places]


def located(result, kind, name):
    return result.points[name].values[result.points["kind"].values == kind]


def kinds(result):
    return result.points["kind"].values.tolist()


def environment(**variables):
    return {**os.environ, "PYTHONPATH": str(ROOT), **variables}


def python(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment(**variables), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
