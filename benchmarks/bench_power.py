"""Time `power` and `design_sensitivity` on RHC, beside a plain loop over `sensitivity`."""

import numpy as np
from timing import best_time

import carinference as car

EFFECT, STUDIES, SEEDS = 0.5, 400, 8


def plain_loop(design: car.MatchedDesign, treated: np.ndarray, **options) -> float:
    rng = np.random.default_rng(1)
    outcomes = (EFFECT * treated + rng.normal(size=len(treated)) for _ in range(STUDIES))
    return np.mean([car.sensitivity(design, y, **options).pvalue <= 0.05 for y in outcomes])


def compare(design: car.MatchedDesign, treated: np.ndarray, **options) -> str:
    """The loop's time is scaled to the number of studies that would make it as precise."""
    runs = [best_time(1, car.power, design, EFFECT, rng=seed, **options) for seed in range(SEEDS)]
    times, powers = np.transpose(runs)
    power, error = powers.mean(), powers.std(ddof=1)
    loop, looped = best_time(1, plain_loop, design, treated, **options)
    needed = power * (1 - power) / error**2
    return (
        f"power {power:.3f} (SD over {SEEDS} seeds {error:.3f}) in {times.min():.2f} s; a loop of "
        f"{STUDIES} gives {looped:.3f} in {loop:.1f} s, and is as precise in "
        f"{loop * needed / STUDIES:.0f} s"
    )


if __name__ == "__main__":
    rhc, formula = car.datasets.load_rhc(), car.datasets.RHC_FORMULA
    # At these values of Γ the power is near one half, where it is hardest to estimate.
    for name, maker, gamma in [("pairs", car.match, 1.85), ("full match", car.full_match, 2.3)]:
        design = maker(formula, rhc, missing="indicator", progress=False)
        print(f"RHC {name}, {design.n_sets:,} sets, gamma {gamma}")
        for statistic in ("mean", "huber", "aligned_rank"):
            seconds, limit = best_time(
                2, car.design_sensitivity, design, EFFECT, statistic=statistic
            )
            print(f"  {statistic}: design sensitivity {limit:.3f} in {seconds:.2f} s")
            print(f"    {compare(design, rhc['rhc'].to_numpy(), gamma=gamma, statistic=statistic)}")
