"""How often a diagram is proved, whether it is then right, and the cost: python -m benchmarks.proofs [COUNT] [FIRST]"""

import argparse
import statistics
import subprocess
import sys
import warnings

import bifurc as bf
from benchmarks import random_models

FAMILIES = ("scalar", "planar", "needle", "predation")
KINKED = ("gause_holling_1", "gause_ramp")
SMOOTH_FLOWS = [
    name
    for name, model in bf.models.catalogue.items()
    if isinstance(model, bf.Model) and model.window and model._equations.states.size <= 2
    if not (model.discrete or model._equations.timed or name in KINKED)
]
TIMED = """
import time, bifurc as bf
from bifurc.steady_states import proving
prove = proving.of_branches
def timed(*arguments):
    start, proof = time.perf_counter(), prove(*arguments)
    print(time.perf_counter() - start)
    return proof
proving.of_branches = timed
assert bf.diagram(bf.models.{name}, "{parameter}", cycles=False).proved
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=125, help="models of each family")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, parameter in (("budworm", "r"), ("gause", "K")):
        command = [sys.executable, "-c", TIMED.format(name=name, parameter=parameter)]
        seconds = statistics.median(float(subprocess.check_output(command)) for _ in range(5))
        print(f"{name}: the proof takes {seconds:.3f} s of a new process's first diagram", flush=True)

    models = [bf.models.catalogue[name] for name in SMOOTH_FLOWS]
    left = [m.name for m in models if not all(bf.diagram(m, own, cycles=False).proved for own in m.window)]
    print(
        f"catalogue: {len(models) - len(left)} of {len(models)} proved over all their windows; not {left}", flush=True
    )

    for family in FAMILIES:
        proved = false = wrong = without = 0
        for seed in range(args.first, args.first + args.count):
            diagram, faults = random_models.judged(family, seed)
            proved, wrong = proved + diagram.proved, wrong + bool(faults)
            false += diagram.proved and bool(faults)
            without += bool(random_models.judged(family, seed, prove=False)[1])
            if faults or not diagram.proved:
                print(f"  {family} {seed}: {diagram.undecided.attrs['obstacle'] or 'proved'}; {'; '.join(faults)}")
        print(
            f"{family}: {proved} of {args.count} proved, {false} of them wrong; {wrong} wrong in all, "
            f"{without} with prove=False",
            flush=True,
        )


if __name__ == "__main__":
    main()
