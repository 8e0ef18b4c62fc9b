"""What the benchmarks share: a clock, and the paper's data."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import carinference as car

COVARIATES = [f"x{j}" for j in range(10)]
FORMULA = "z ~ " + " + ".join(COVARIATES)


def best_time(repeats: int, function: Callable, *args: Any, **options: Any) -> tuple[float, Any]:
    """The shortest of some runs, in seconds, and the function's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*args, **options)
        times.append(time.perf_counter() - start)
    return min(times), result


def in_fresh_process(function: Callable, *args: Any) -> Any:
    """The function's result, from a process that does not inherit our memory peak."""
    method = "spawn" if sys.platform == "win32" else "forkserver"
    with ProcessPoolExecutor(1, mp_context=get_context(method)) as pool:
        return pool.submit(function, *args).result()


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6)


def paper_design(n: int, strata: int = 1) -> pd.DataFrame:
    """The paper's linear design with ten covariates and signal 0.6, with fitted scores."""
    rng = np.random.default_rng(n)
    data = pd.DataFrame(rng.normal(size=(n, 10)), columns=COVARIATES)
    data["z"] = rng.random(n) < expit(np.log(0.3 / 0.7) + 0.6 * data["x0"])
    data["stratum"] = rng.integers(strata, size=n)
    data["score"] = car.fit_propensity(FORMULA, data).predict(data)
    return data
