"""Time Monte Carlo tests beside scipy.stats.permutation_test, and inference on a million pairs."""

import tracemalloc

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import permutation_test
from timing import best_time

import carinference as car

DRAWS = 100_000


def pairs(n: int, effect: float) -> tuple[car.MatchedDesign, np.ndarray]:
    rng = np.random.default_rng(n)
    pair, is_control = np.divmod(np.arange(2 * n), 2)
    outcome = rng.normal(size=2 * n) + effect * (1 - is_control)
    score = expit(rng.normal(scale=0.3, size=2 * n))
    data = pd.DataFrame({"pair": pair, "z": 1 - is_control, "score": score, "y": outcome})
    design = car.MatchedDesign.from_frame(data, treatment="z", sets="pair", propensity="score")
    return design, outcome[::2] - outcome[1::2]


def against_scipy() -> None:
    """SciPy gets its quickest form: the differences alone, vectorised, in batches."""
    design, differences = pairs(1500, effect=0.05)
    options = {"permutation_type": "samples", "n_resamples": DRAWS, "vectorized": True}
    peer_time, peer = min(
        (
            best_time(1, permutation_test, (differences,), np.mean, batch=batch, **options)
            for batch in (100, 1000)
        ),
        key=lambda run: run[0],
    )
    print(f"{DRAWS:,} draws on 1,500 pairs: SciPy {peer_time:.2f} s (p = {peer.pvalue:.3f})")
    for assignment in ("uniform", "adaptive"):
        options = {"assignment": assignment, "method": "monte_carlo", "n_resamples": DRAWS}
        seconds, ours = best_time(3, car.randomization_test, design, "y", rng=1, **options)
        speed = f"{seconds:.2f} s, {peer_time / seconds:.0f} times as fast"
        print(f"  {assignment}: {speed} (p = {ours.pvalue:.3f})")


def large(n: int) -> None:
    design, _ = pairs(n, effect=0.3)
    seconds, _ = best_time(2, car.analyze, design, "y")
    tracemalloc.start()
    car.analyze(design, "y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"test, interval and threshold, uniform and adaptive, {n:>9,} pairs: ", end="")
    print(f"{seconds:.2f} s, {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    against_scipy()
    large(100_000)
    large(1_000_000)
