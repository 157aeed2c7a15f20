"""One whole plane with its cycles, beside AUTO-07p tracing the same curves: python -m benchmarks.planes

The model is a food chain short of chaos, with a Hopf curve, three folds of cycles and two doublings. bifurc gets the
equations and the window. AUTO gets a point in the middle of each curve, already located and converted, and only its
runs from there to the window's edges are timed. Each side's ends must agree with the other's to 1e-5 of the window.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import bifurc as bf
from benchmarks import auto07p

MODEL = """
x' = x*(1 - x/K) - 5*x*y/(1 + 3*x)
y' = 5*x*y/(1 + 3*x) - 0.4*y - 0.1*y*z/(1 + 2*y)
z' = 0.1*y*z/(1 + 2*y) - d*z
par K=0.7, d=0.01
"""
WINDOW = {"K": (0.8, 0.92), "d": (0.008, 0.0115)}
LOW, WIDTH = np.array([0.8, 0.008]), np.array([0.12, 0.0035])
# In logarithms, and with the window as the unit square, which suits AUTO best.
RATES = """double precision :: x, y, z
  x = exp(u(1)); y = exp(u(2)); z = exp(u(3))
  f(1) = 1 - x/(0.8d0 + 0.12d0*par(1)) - 5*y/(1 + 3*x)
  f(2) = 5*x/(1 + 3*x) - 0.4d0 - 0.1d0*z/(1 + 2*y)
  f(3) = 0.1d0*y/(1 + 2*y) - 0.008d0 - 0.0035d0*par(2)"""
EDGES = {1: [0.0, 1.0], 2: [0.0, 1.0]}
ORBITS = {"NDIM": 3, "IPS": 2, "NTST": 50, "THL": {11: 0.0}, "EPSL": 1e-7, "EPSU": 1e-7, "EPSS": 1e-5}
TYPES = {"cycle_fold": 5, "period_doubling": 7, "hopf": 3}


def best_of(run, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def shares(rows):
    return (np.column_stack([rows["K"], rows["d"]]) - LOW) / WIDTH


def ours():
    atlas = bf.atlas(bf.parse(MODEL).with_domain(x=(0, 1), y=(0, 0.8), z=(0, 14)), WINDOW, cycles=True)
    assert not atlas.notes.sizes["note"]
    return atlas


def located(program, kind, place, start, **settings):
    """The label of the bifurcation at this place. AUTO sees none in its first steps, so it walks away and back."""
    program.run(PAR=dict(enumerate(place, 1)), DS=1e-3, DSMAX=2e-3, NMX=12, **start, **settings)
    program.run(IRS=int(program.rows()[-1][0]), DS=-1.3e-3, DSMAX=2e-3, NMX=30, **settings)
    for line in map(str.split, (program.folder / "fort.7").read_text(encoding="utf-8").splitlines()):
        if line and line[0] != "0" and int(line[2]) == TYPES[kind] and abs(float(line[4]) - place[0]) < 1e-5:
            return int(line[3])
    return None


def start_of(folder, atlas, rows):
    """A program, and the settings that continue one of the atlas's curves from a row near its middle."""
    kind, first = rows["kind"].values[0], int(np.argmax(atlas.curves["curve"].values == rows["curve"].values[0]))
    for row in range(rows.sizes["point"] // 3, rows.sizes["point"]):
        place = shares(rows)[row].tolist()
        program = auto07p.Program(Path(tempfile.mkdtemp(dir=folder)) / "curve", RATES)
        if kind == "hopf":
            states = {k: float(np.log(rows[name][row])) for k, name in enumerate("xyz", 1)}
            if label := located(program, kind, place, {"U": states}, NDIM=3, ICP=[1]):
                return program, {"solutions": program.solutions(), "NDIM": 3, "ISW": 2, "IRS": label, "ICP": [1, 2]}
            continue
        orbit = atlas.orbits.isel(sample=atlas.orbits["row"].values == first + row)
        np.savetxt(program.folder / "orbit.dat", np.column_stack([orbit["time"], *(np.log(orbit[x]) for x in "xyz")]))
        if label := located(program, kind, place, {"dat": "'orbit'"}, ICP=[1, 11], **ORBITS):
            settings = ORBITS | {"ISW": 2, "ICP": [1, 2, 11], "ISP": 0, "ILP": 0}
            program.run(IRS=label, NMX=5, **settings)  # which only makes the start of the extended system
            return program, settings | {"solutions": program.solutions(), "IRS": int(program.rows()[-1][0])}
    raise RuntimeError(f"AUTO could not be started on a {kind} curve.")


def ends_by_auto(program, settings):
    ends = []
    for step in (0.01, -0.01):
        program.run(DS=step, DSMIN=1e-7, DSMAX=0.1, UZSTOP=EDGES, **settings)
        last = program.rows()[-1]
        ends.append([last[1], last[-1 if "IPS" not in settings else -2]])
    return np.array(ends)


def main():
    ours()
    seconds, atlas = best_of(ours, 3)
    print(f"bifurc, warm: {seconds:.2f} s for {len(set(atlas.curves['curve'].values))} curves and every region")
    if not auto07p.present():
        return
    total = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for _, rows in atlas.curves.groupby("curve"):
            program, settings = start_of(folder, atlas, rows)
            took, ends = best_of(lambda: ends_by_auto(program, settings), 3)  # noqa: B023
            miss = np.abs(ends[:, None] - shares(rows)[[0, -1]]).max(axis=2).min(axis=0).max()
            print(f"  AUTO-07p, {rows['kind'].values[0]}: {took:.2f} s, its ends within {miss:.0e} of ours")
            assert miss < 1e-5
            total += took
    print(f"AUTO-07p: {total:.2f} s. bifurc takes {seconds / total:.1f} times as long.")


if __name__ == "__main__":
    main()
