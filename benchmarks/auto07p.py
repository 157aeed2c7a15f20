"""Drive AUTO-07p's bare executable: compiled beforehand, given its starting point, with no Python in between."""

import os
import shutil
import subprocess
from pathlib import Path

LIBRARY = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
TYPES = {"fold": 2, "hopf": 3, "cusp": -22}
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


def present() -> bool:
    return bool(shutil.which("gfortran")) and any(LIBRARY.glob("*.o"))


class Program:
    def __init__(self, folder: Path, rates: str, start: str = "") -> None:
        self.folder = folder
        folder.mkdir()
        unused = "".join(f"subroutine {name}\nend subroutine\n" for name in ("bcnd", "icnd", "fopt", "pvls"))
        (folder / "model.f90").write_text(_SOURCE.format(rates=rates, start=start) + unused)
        subprocess.run(
            ["gfortran", "-O2", "-fopenmp", "model.f90", *LIBRARY.glob("*.o"), "-o", "model"], cwd=folder, check=True
        )

    def run(self, **settings) -> None:
        """With `IRS`, restart from that label of the previous run."""
        if "IRS" in settings:
            shutil.copyfile(self.folder / "fort.8", self.folder / "fort.3")
        lines = (f"{name} = {value}" for name, value in (_SETTINGS | _STEPS | settings).items())
        (self.folder / "fort.2").write_text("\n".join(lines) + "\n")
        subprocess.run(
            "./model",
            cwd=self.folder,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            check=True,
        )

    def rows(self, kind: str | None = None) -> list[list[float]]:
        """The printed rows of the last run, from the label onwards."""
        fields = (line.split() for line in (self.folder / "fort.7").read_text().splitlines())
        return [
            list(map(float, row[3:]))
            for row in fields
            if row and row[0] != "0" and (kind is None or int(row[2]) == TYPES[kind])
        ]
