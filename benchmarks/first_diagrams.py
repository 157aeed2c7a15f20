"""A first diagram of each model with jumps or delays: python -m benchmarks.first_diagrams [resets] [delays]

Each runs in a new process with an empty cache, and is timed from outside, beside one that only imports JAX and xarray.
The better of two runs counts. The tests check the same diagrams against their reference values.
"""

import sys
import time
import tomllib

from benchmarks.compare import process
from tests.common import DATA

TARGET = 8  # times the imports


def seconds(code):
    times = []
    for _ in range(2):
        start = time.perf_counter()
        process(code, "")
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    imports = seconds("import jax, xarray")
    print(f"{'imports':<22}{imports:6.1f} s   (target: {TARGET} times as long)")
    files = [DATA / "cases" / f"{name}.toml" for name in sys.argv[1:] or ("resets", "delays")]
    cases = [case for file in files for case in tomllib.loads(file.read_text(encoding="utf-8"))["case"]]
    for case in (case for case in cases if len(case["vary"]) == 1):
        model = f"bf.parse({case['model']!r}).with_domain(**{case.get('domain', {})})"
        own = seconds(f"import bifurc as bf; bf.diagram({model}, {case['vary']}).tables")
        print(f"{case['name']:<22}{own:6.1f} s{own / imports:6.1f}", flush=True)


if __name__ == "__main__":
    main()
