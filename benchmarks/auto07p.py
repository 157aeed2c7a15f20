"""Drive AUTO-07p's bare executable: compiled beforehand, given its starting point, with no Python in between."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

LIBRARY = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
TYPES = {"fold": 2, "hopf": 3, "cusp": -22}
CYCLE_TYPES = {5: "cycle_fold", 6: "cycle_branch_point", 7: "period_doubling", 8: "neimark_sacker"}
_SOURCE = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer :: ndim, icp(*), ijac
  double precision :: u(ndim), par(*), f(ndim), dfdu(ndim, ndim), dfdp(ndim, *)
  {rates}
end subroutine
subroutine stpnt(ndim, u, par, t)
  integer :: ndim
  double precision :: u(ndim), par(*), t
  {start}
end subroutine
"""
_SETTINGS = {
    "IPS": 1,
    "ILP": 1,
    "ISP": 2,
    "ISW": 1,
    "NTST": 40,
    "NCOL": 4,
    "NMX": 2000,
    "NPR": 2000,
    "MXBF": 0,
    "IID": 0,
}
_STEPS = {"DS": 0.01, "DSMIN": 1e-5, "DSMAX": 0.1, "EPSL": 1e-8, "EPSU": 1e-8, "EPSS": 1e-6}


class Cycle(NamedTuple):
    label: int
    kind: str
    parameter: float
    period: float
    times: np.ndarray
    states: np.ndarray


def present() -> bool:
    return bool(shutil.which("gfortran")) and any(LIBRARY.glob("*.o"))


class Program:
    def __init__(self, folder: Path, rates: str, start: str = "") -> None:
        self.folder = folder
        folder.mkdir()
        unused = "".join(f"subroutine {name}\nend subroutine\n" for name in ("bcnd", "icnd", "fopt", "pvls"))
        (folder / "model.f90").write_text(_SOURCE.format(rates=rates, start=start) + unused, encoding="utf-8")
        subprocess.run(
            ["gfortran", "-O2", "-fopenmp", "model.f90", *LIBRARY.glob("*.o"), "-o", "model"], cwd=folder, check=True
        )

    def run(self, solutions: str = "", **settings) -> None:
        """With `IRS`, restart from that label among the `solutions`, or among those of the previous run."""
        if "IRS" in settings:
            (self.folder / "fort.3").write_text(solutions or self.solutions(), encoding="utf-8")
        lines = (f"{name} = {value}" for name, value in (_SETTINGS | _STEPS | settings).items())
        (self.folder / "fort.2").write_text("\n".join(lines) + "\n", encoding="utf-8")
        subprocess.run(
            "./model",
            cwd=self.folder,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            check=True,
        )

    def launch_branches(self, count: int, states: int, end: float, longest: float) -> subprocess.Popen:
        """So many branches in one process, with steps up to the `longest`. Only the old format allows that."""
        constants = [
            (states, 1, 0, 1),  # NDIM, IPS, IRS, ILP
            (1, 1),  # the varied parameter
            (40, 4, 3, 2, 1, 0, 0, 0),  # NTST, NCOL, IAD, ISP, ISW, IPLT, NBC, NINT
            (2000, 0, 20, 0, 1000),  # NMX, and bounds on the parameter and the norm
            (2000, 0, 0, 9, 10, 3, 0),  # NPR, MXBF, IID, ITMX, ITNW, NWTN, JAC
            (1e-8, 1e-8, 1e-6),  # EPSL, EPSU, EPSS
            (0.01, 1e-5, longest, 1),  # DS, DSMIN, DSMAX, IADS
            *[(0,), (0,), (1,), (-1, end)],  # no weights, and one value to stop at
        ]
        one_run = "".join(" ".join(map(str, line)) + "\n" for line in constants)
        (self.folder / "fort.2").write_text(one_run * count, encoding="utf-8")
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return subprocess.Popen("./model", cwd=self.folder, env=os.environ | {"OMP_NUM_THREADS": "1"}, **quiet)

    def solutions(self) -> str:
        return (self.folder / "fort.8").read_text(encoding="utf-8")

    def cycles(self) -> list[Cycle]:
        """The bifurcations of cycles in the last run."""
        lines, found = self.solutions().splitlines(), []
        while lines:
            header = list(map(int, lines[0].split()))
            kind, label, samples, columns, length, parameters = (header[k] for k in (2, 3, 6, 7, 8, 11))
            # Fortran drops the E from an exponent of three digits.
            values = np.array(re.sub(r"(\d)([+-]\d{3})", r"\1E\2", " ".join(lines[1 : length + 1])).split(), float)
            lines = lines[length + 1 :]
            if kind % 10 in CYCLE_TYPES and kind > 0:
                orbit, (parameter, period) = (
                    values[: samples * columns].reshape(-1, columns),
                    values[-parameters:][[0, 10]],
                )
                found.append(
                    Cycle(label, CYCLE_TYPES[kind % 10], parameter, period, orbit[:, 0] * period, orbit[:, 1:])
                )
        return found

    def rows(self, kind: str | None = None) -> list[list[float]]:
        """The printed rows of the last run, from the label onwards."""
        fields = (line.split() for line in (self.folder / "fort.7").read_text(encoding="utf-8").splitlines())
        return [
            list(map(float, row[3:]))
            for row in fields
            if row and row[0] != "0" and (kind is None or int(row[2]) == TYPES[kind])
        ]
