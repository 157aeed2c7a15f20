"""The share of random models whose diagram is fully right: python -m benchmarks.reliability [COUNT] [FIRST_SEED]"""

import argparse
import warnings

from benchmarks import random_dynamics, random_models

FAMILIES = {family: module.faults for module in (random_models, random_dynamics) for family in module.FAMILIES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200, help="models of each family")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("--only", choices=FAMILIES)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for family in [args.only] if args.only else FAMILIES:
        right = silent = needless = 0
        for seed in range(args.first, args.first + args.count):
            found, warned = FAMILIES[family](family, seed)
            right, silent, needless = (
                right + (not found),
                silent + (bool(found) and not warned),
                needless + (warned and not found),
            )
            if found or warned:
                print(f"  {family} {seed}{' (warned)' * warned}: {'; '.join(found)}", flush=True)
        print(
            f"{family}: {right} of {args.count} fully right, {silent} wrong in silence, {needless} right but warned",
            flush=True,
        )


if __name__ == "__main__":
    main()
