"""What must hold on any design."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import carinference as car

sizes = st.lists(st.integers(2, 4), min_size=6, max_size=12)
seeds = st.integers(0, 10_000)
options = st.fixed_dictionaries(
    {
        "statistic": st.sampled_from(["mean", "huber", "aligned_rank"]),
        "adjust": st.sampled_from([None, ["x"]]),
        "alternative": st.sampled_from(["two-sided", "greater", "less"]),
        "method": st.sampled_from(["exact", "saddlepoint", "convolution", "monte_carlo", "normal"]),
        "n_resamples": st.just(499),
        "rng": st.just(1),
    }
)


def pvalue(design, outcome="y", **options):
    return car.randomization_test(design, outcome, **options).pvalue


@given(sizes, seeds, options)
def test_equal_scores_give_the_uniform_test(random_sets, as_design, sizes, seed, options):
    data = random_sets(sizes, seed)
    design = as_design(data.assign(score=data.groupby("set").score.transform("first")))
    assert pvalue(design, **options) == pytest.approx(
        pvalue(design, assignment="uniform", **options)
    )


@given(sizes, seeds, options)
def test_row_order_and_set_labels_change_nothing(random_sets, as_design, sizes, seed, options):
    data = random_sets(sizes, seed)
    other = data.sample(frac=1, random_state=seed, ignore_index=True)
    other["set"] = [f"set {-label % 7}/{label}" for label in other.set]

    def results(design):
        bound = car.sensitivity(design, "y", 1.5, **options)
        return pvalue(design, **options), bound.pvalue

    assert results(as_design(other)) == pytest.approx(results(as_design(data)))


@given(sizes, seeds, options, st.sampled_from([(1e9, 1), (0, 1e9), (0, 1e-9), (-3e9, 1e9)]))
def test_units_of_the_outcome_change_nothing(random_sets, as_design, sizes, seed, options, change):
    data = random_sets(sizes, seed).round({"y": 1})  # Ties are what rounding errors break.
    design, (shift, scale) = as_design(data), change
    changed = pvalue(design, shift + scale * data.y, effect=0.5 * scale, **options)
    assert changed == pytest.approx(pvalue(design, effect=0.5, **options), rel=1e-5)


@given(sizes, seeds, options, st.sampled_from(["linear", "separable"]))
def test_bound_starts_at_the_test_and_grows(random_sets, as_design, sizes, seed, options, bound):
    design = as_design(random_sets(sizes, seed))
    assert car.sensitivity(design, "y", 1, bound=bound, **options).pvalue == pvalue(
        design, **options
    )

    options["method"] = "normal"
    gammas = (1, 1.2, 2, 5, 30)
    bounds = [car.sensitivity(design, "y", gamma, bound=bound, **options) for gamma in gammas]
    assert (np.diff([each.pvalue for each in bounds]) >= -1e-12).all()


@given(sizes, seeds, options, st.sampled_from([1, 1.3]))
def test_interval_is_what_the_test_accepts(random_sets, as_design, sizes, seed, options, gamma):
    design = as_design(random_sets(sizes, seed))
    found = car.estimate_effect(design, "y", gamma=gamma, confidence_level=0.9, **options)
    limits = [x for x in (found.low, found.high) if np.isfinite(x)]
    beside = [limit + step for limit in limits for step in (-1e-6, 1e-6)]
    # Other statistics' p-values may wiggle near a limit, so their far probes keep clear of it.
    far = [x for x in np.linspace(-6, 8, 15) if all(abs(x - limit) > 0.25 for limit in limits)]
    for effect in beside + far:
        bound = car.sensitivity(design, "y", gamma, effect=effect, alpha=0.1, **options)
        assert (bound.pvalue > 0.1) == found.contains(effect)


@given(sizes, seeds, options, st.sampled_from([0, 0.4, 3]))
def test_analyze_never_contradicts_itself(random_sets, as_design, sizes, seed, options, effect):
    analysis = car.analyze(as_design(random_sets(sizes, seed)), "y", effect=effect, **options)
    for result in (analysis.uniform, analysis.adaptive):
        estimate, low, high, pvalue, gamma, _, holes = astuple(result)
        inside = low <= effect <= high and not any(a < effect < b for a, b in holes)
        assert (pvalue <= 0.05) == (not inside) == (gamma >= 1)
        assert np.isfinite(estimate)
