"""10,000 noisy runs, against a vectorised NumPy loop of the same accuracy: python -m benchmarks.noise

The model is logistic growth with noise in proportion to the population, whose stationary law is a gamma distribution.
Each side's error is the larger of those of the mean and of the standard deviation, as a share of the latter, from
4,000,000 values. The loop is Euler's, and gets the longest step, to a factor of √2, that errs no more than bifurc
does, but for chance. Times are warm, the best of three, and bifurc's include its pilot runs and its table.
"""

import time
import tracemalloc

import numpy as np

import bifurc as bf

RUNS, DURATION, NOISE = 10_000, 200.0, 0.5
MEAN = 1 - NOISE**2 / 2
DEVIATION = np.sqrt(MEAN * NOISE**2 / 2)
SAMPLES, REPEATS = 41, 10  # for the errors
CHANCE = 2 / np.sqrt(RUNS * (SAMPLES - 1) * REPEATS)
MODEL = bf.parse("x' = x*(1 - x); init x=1").with_noise(x=f"{NOISE}*x")


def ours(tolerance, duration=DURATION):
    def runs(seed):
        return bf.simulate(MODEL, duration, runs=RUNS, seed=seed, samples=SAMPLES, tolerance=tolerance)["x"].values[
            :, 1:
        ]

    return runs


def euler(step):
    def runs(seed):
        rng, x, samples = np.random.default_rng(seed), np.ones(RUNS), []
        count = round(DURATION / (SAMPLES - 1) / step)
        dt = DURATION / (SAMPLES - 1) / count
        for _ in range(SAMPLES - 1):
            for _ in range(count):
                x = x + x * ((1 - x) * dt + NOISE * np.sqrt(dt) * rng.standard_normal(RUNS))
            samples.append(x)
        return np.transpose(samples)

    return runs


def error(runs):
    values = np.array([runs(seed) for seed in range(REPEATS)])
    return np.nan_to_num(max(abs(values.mean() - MEAN), abs(values.std() - DEVIATION)) / DEVIATION, nan=np.inf)


def seconds(runs):
    times = []
    for seed in range(3):
        start = time.perf_counter()
        runs(seed)
        times.append(time.perf_counter() - start)
    return min(times)


def megabytes(duration):
    tracemalloc.start()
    ours(None, duration)(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    step = 0.1
    for tolerance in (0.01, 0.003):
        own = error(ours(tolerance))
        with np.errstate(all="ignore"):
            while (theirs := error(euler(step))) > own + CHANCE:
                step /= np.sqrt(2)
        fast, slow = seconds(ours(tolerance)), seconds(euler(step))
        print(f"bifurc  error {own:.4f}  {fast:.3f} s, tolerance {tolerance}")
        print(f"NumPy   error {theirs:.4f}  {slow:.3f} s, step {step:.3g}: {slow / fast:.1f} times as long (target 5)")
    print(f"memory  {megabytes(DURATION):.0f} MB, and {megabytes(10 * DURATION):.0f} MB with ten times the steps")


if __name__ == "__main__":
    main()
