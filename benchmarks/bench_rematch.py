"""Time `rematch_test` beside a plain loop over `match` and `randomization_test`."""

import numpy as np
import pandas as pd
from timing import FORMULA, best_time, paper_design

import carinference as car

REDRAWS = 499


def plain_loop(data: pd.DataFrame, caliper: float | None) -> None:
    rng = np.random.default_rng(1)
    for _ in range(REDRAWS):
        redrawn = data.assign(z=rng.random(len(data)) < data["score"])
        car.randomization_test(car.match(FORMULA, redrawn, caliper=caliper), "y", method="normal")


if __name__ == "__main__":
    data = paper_design(1000)
    data["y"] = data["x0"] + 2 * np.random.default_rng(0).normal(size=1000)
    for caliper in (None, 0.2):  # The first run's time includes starting the workers.
        design = car.match(FORMULA, data, caliper=caliper)
        two, one = (
            best_time(1, car.rematch_test, design, "y", rng=1, n_jobs=jobs, progress=False)[0]
            for jobs in (2, 1)
        )
        loop, _ = best_time(1, plain_loop, data, caliper)
        print(
            f"{REDRAWS} redraws of 1,000 rows, caliper {caliper}: {two:.1f} s on two workers, "
            f"{one:.1f} s on one, {loop:.1f} s by a plain loop"
        )
