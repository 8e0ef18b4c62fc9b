"""Every option works with every other, or is refused with a reason."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata, wilcoxon

import carinference as car


@pytest.fixture(scope="module")
def design():
    data = car.datasets.simulate_example(50, rng=3)
    return car.match("treated ~ age + severity", data)


@pytest.mark.parametrize("statistic", ["mean", "huber", "aligned_rank", rankdata])
@pytest.mark.parametrize("adjust", [None, True])
@pytest.mark.parametrize(
    "how",
    [
        {"method": "exact"},
        {"method": "saddlepoint"},
        {"method": "convolution"},
        {"method": "monte_carlo", "rng": 1, "n_resamples": 999},
        {"method": "normal"},
        {"method": "normal", "variance": "fitted"},
    ],
)
def test_threshold_bound_and_interval_agree(design, statistic, adjust, how):
    options = {"statistic": statistic, "adjust": adjust, "alternative": "greater", **how}
    gamma = car.sensitivity_threshold(design, "outcome", effect=-1, **options)
    below, above = (
        car.sensitivity(design, "outcome", each, effect=-1, **options).pvalue
        for each in (gamma, gamma * (1 + 1e-8))
    )
    assert below <= 0.05 < above
    plain, biased = (car.estimate_effect(design, "outcome", gamma=x, **options) for x in (1, 1.5))
    assert biased.low <= plain.low < plain.estimate
    assert biased.estimate_low <= plain.estimate <= biased.estimate_high


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (car.randomization_test, {"method": "exact", "variance": "fitted"}, "uses no variance"),
        (car.randomization_test, {"variance": "fitted"}, "needs the model"),
        (car.randomization_test, {"adjust": True}, "names no covariates"),
        (car.randomization_test, {"adjust": ["outcome"]}, "is in adjust"),
        (car.randomization_test, {"effect": np.nan}, "effect must be a finite"),
        (car.randomization_test, {"alternative": "two.sided"}, "alternative must be one of"),
        (car.randomization_test, {"statistic": np.mean}, "one finite score for each"),
        (car.randomization_test, {"method": "monte_carlo", "rng": "x"}, "rng must be"),
        (car.estimate_effect, {"interval": "shift", "gamma": 2}, 'Use interval="inversion"'),
        (car.estimate_effect, {"confidence_level": 95}, "between 0 and 1"),
        (car.sensitivity, {"gamma": 0.5}, "gamma must be at least 1"),
        (car.sensitivity, {"gamma": 2, "bound": "exact"}, 'Use bound="envelope"'),
        (car.sensitivity, {"gamma": 2, "bound": "exact", "method": "normal"}, "needs method="),
        (car.sensitivity_table, {"gammas": []}, "gammas is empty"),
        (car.sensitivity_table, {"gammas": [1, 0.5]}, "gamma must be at least 1"),
        (car.total_variation, {}, "not strictly between 0 and 1"),
    ],
)
def test_refusals(reference_design, function, options, message):
    with pytest.raises(ValueError, match=message):
        function(reference_design, "outcome", **options)


def test_too_large_for_exact(random_sets, as_design):
    design = as_design(random_sets([2] * 200))
    assert car.randomization_test(design, "y").method == "saddlepoint"
    with pytest.raises(ValueError, match="would take too long"):
        car.randomization_test(design, "y", method="exact")
    with pytest.raises(ValueError, match="lists every assignment"):
        car.total_variation(design, "score", method="exact")


def test_huber_refuses_a_zero_scale(random_sets, as_design):
    data = random_sets([2] * 20)
    with pytest.raises(ValueError, match='statistic="mean"'):
        car.randomization_test(as_design(data), data.index == 0, statistic="huber")


@pytest.mark.parametrize("method", ["exact", "saddlepoint", "convolution", "monte_carlo", "normal"])
def test_a_constant_outcome_is_no_evidence(design, method):
    assert car.randomization_test(design, np.full(50, 0.1), method=method).pvalue == 1


def test_fair_pairs_give_scipys_tests(random_sets, as_design):
    data = random_sets([2] * 18)
    design, (treated, controls) = as_design(data), data.y.to_numpy().reshape(-1, 2).T
    ranked = car.randomization_test(design, "y", assignment="uniform", statistic="aligned_rank")
    assert ranked.method == "exact"

    def signed_ranks(y, sets):
        gaps = y - pd.Series(y).groupby(sets).transform("mean").to_numpy()
        return (gaps > 0) * rankdata(np.abs(gaps).round(9), method="dense")

    own = car.randomization_test(design, "y", assignment="uniform", statistic=signed_ranks)
    assert own.pvalue == pytest.approx(wilcoxon(treated, controls).pvalue)


def test_amplify():
    assert car.amplify(2.2, 4) == pytest.approx(13 / 3)
    assert car.amplify(1.25, 2) == pytest.approx(2)
    with pytest.raises(ValueError, match="above gamma"):
        car.amplify(2, 2)
