"""Time optimal matching on the propensity score, beside dense SciPy and MatchIt.

Every time starts from the DataFrame and includes fitting the score. The unit is the time that
the dense matrix plus SciPy's assignment solver takes for the Mahalanobis caliper match of the
same 20,000 rows. Times are the best of a few runs in a warm process, unless they say otherwise.
"""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bench_matching import dense_match
from scipy.special import expit
from timing import COVARIATES, FORMULA, best_time, in_fresh_process, peak_gigabytes

import carinference as car

# The logit's intercept and slope on the first covariate. Each gives about 40% treated.
MODELS = {"ordinary": (-0.44, 0.6), "poor overlap": (-0.67, 2.0), "heavy ties": (-0.72, 0.6)}
TIED_FORMULA = "z ~ x0 + x1 + x2"

score_match = partial(car.match, distance="propensity", progress=False)
full_match = partial(car.full_match, progress=False)
DESIGNS = {
    "pairs": score_match,
    "pairs, caliper 0.2": partial(score_match, caliper=0.2),
    "pairs, propensity strata": partial(score_match, propensity_strata="auto"),
    "1:3": partial(score_match, controls=3),
    "1:3, caliper 0.2": partial(score_match, controls=3, caliper=0.2),
    "1:10, propensity strata": partial(score_match, controls=10, propensity_strata="auto"),
    "full": full_match,
    "full, caliper 0.2": partial(full_match, caliper=0.2),
    "full, limits of 3, caliper 0.2": partial(
        full_match, max_controls=3, max_treated=3, caliper=0.2
    ),
}
OTHER_SOLVERS = {
    "pairs, soft caliper 0.2": partial(score_match, caliper=0.2, caliper_penalty=100),
    "pairs, caliper 0.2 and one on x1": partial(
        score_match, caliper=0.2, covariate_calipers={"x1": 0.5}
    ),
    "full, robust Mahalanobis, caliper 0.2": partial(
        full_match, distance="robust_mahalanobis", caliper=0.2
    ),
}

# Debian's MatchIt 4.5.1 does not enforce this caliper, so the script counts the pairs outside it.
MATCHIT = """
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
suppressMessages(library(MatchIt))
seconds <- Inf
for (run in 1:3) {
  time <- system.time(found <- matchit(as.formula(arguments[2]), data, caliper = 0.2))
  seconds <- min(seconds, time[["elapsed"]])
}
discrepancies <- tapply(found$distance, found$subclass, function(x) abs(diff(x)))
cat(as.character(packageVersion("MatchIt")), seconds, length(discrepancies), sum(discrepancies),
    sum(discrepancies > 0.2 * sd(found$distance)))
"""


def study(n: int, kind: str = "ordinary") -> tuple[str, pd.DataFrame]:
    """A formula and its rows: ten normal covariates, or three binary ones for heavy ties."""
    rng, (intercept, slope) = np.random.default_rng(n), MODELS[kind]
    # The hashes of a RangeIndex are remembered, which would flatter every run after the first.
    data = pd.DataFrame(rng.normal(size=(n, 10)), pd.Index(rng.permutation(n)), COVARIATES)
    if kind == "heavy ties":
        data = (data[COVARIATES[:3]] > 0).astype(int)
    data["z"] = (rng.random(n) < expit(intercept + slope * data["x0"])).astype(int)
    return TIED_FORMULA if kind == "heavy ties" else FORMULA, data


def warm_up() -> None:
    """Match enough rows that the compiled kernels are loaded."""
    score_match(*study(200_000, "heavy ties"), caliper=0.2)


def unit_of_time() -> float:
    formula, data = study(20_000)
    score = car.fit_propensity(formula, data).predict(data).to_numpy()
    arrays = data[COVARIATES].to_numpy(), data["z"].to_numpy() == 1, score
    seconds, _ = best_time(1, dense_match, *arrays, 0.2 * score.std(ddof=1))
    print(f"One unit, dense SciPy on 20,000 rows, {data['z'].mean():.0%} treated: {seconds:.1f} s")
    return seconds


def million_rows() -> tuple[float, int, float]:
    warm_up()
    seconds, design = best_time(1, score_match, *study(1_000_000), propensity_strata="auto")
    return seconds, design.n_sets, peak_gigabytes()


def first_match() -> float:
    score_match(*study(100))  # import the libraries
    return best_time(1, score_match, *study(20_000), caliper=0.2)[0]


def main_table(unit: float) -> None:
    def show(work: str, seconds: float, n_sets: int, more: str = "") -> None:
        print(f"{work:52}{seconds:7.3f} s = {seconds / unit:.4f} units, {n_sets:,} sets{more}")

    for n, name in [
        (20_000, "pairs, caliper 0.2"),
        (20_000, "full"),
        (200_000, "pairs, caliper 0.2"),
    ]:
        seconds, design = best_time(3, DESIGNS[name], *study(n))
        show(f"{n:,} rows, {name}", seconds, design.n_sets)
    seconds, n_sets, peak = in_fresh_process(million_rows)
    show("1,000,000 rows, pairs, propensity strata (one run)", seconds, n_sets, f", {peak:.2f} GB")
    seconds = in_fresh_process(first_match)
    print(f"The first of these in a new process, which does not load numba: {seconds:.3f} s")


def corners() -> None:
    studies = {kind: study(20_000, kind) for kind in MODELS}
    times = pd.DataFrame(
        {
            kind: {name: best_time(3, design, *rows)[0] for name, design in DESIGNS.items()}
            for kind, rows in studies.items()
        }
    )
    print(f"\nSeconds for 20,000 rows\n{times.round(3)}")
    print(f"The slowest takes {times.max(axis=None) / times.min(axis=None):.1f} times the fastest.")
    print("\nDesigns that need another solver, on the ordinary rows (one run)")
    for name, design in OTHER_SOLVERS.items():
        design(*study(4_000))  # load its kernels
        print(f"{name:40}{best_time(1, design, *studies['ordinary'])[0]:7.3f} s")


def beside_matchit() -> None:
    asked = ["Rscript", "-e", "library(MatchIt)"]
    if not shutil.which("Rscript") or subprocess.run(asked, capture_output=True).returncode:
        print("\nR with MatchIt was not found, so it is not timed.")
        return
    print("\nPairs on the score with a caliper of 0.2, 20,000 rows. MatchIt's match is greedy.")
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(folder, "greedy.R"), Path(folder, "data.csv")
        script.write_text(MATCHIT)
        for kind in MODELS:
            formula, data = study(20_000, kind)
            data.to_csv(file, index=False)
            output = subprocess.check_output(["Rscript", script, file, formula], text=True)
            version, seconds, pairs, total, outside = output.split()
            ours, design = best_time(3, score_match, formula, data, caliper=0.2)
            print(
                f"{kind:13} ours {ours:.3f} s, {design.n_sets:,} pairs, total "
                f"{design.total_distance:.2f}; MatchIt {version} {float(seconds):.3f} s, "
                f"{int(pairs):,} pairs, total {float(total):.2f}, "
                f"{int(outside):,} outside the caliper"
            )


if __name__ == "__main__":
    warm_up()
    main_table(unit_of_time())
    corners()
    beside_matchit()
