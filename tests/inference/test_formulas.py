"""The paper's formulas on plain arrays, against enumeration and the reference figures."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import carinference as car


@pytest.fixture
def shuffled(reference_frame):
    return reference_frame.sample(frac=1, random_state=1)


def test_probabilities_come_back_in_the_inputs_order(shuffled):
    odds = shuffled.score / (1 - shuffled.score)
    expected = odds / odds.groupby(shuffled["set"]).transform("sum")
    found = car.adaptive_probabilities(shuffled.score, shuffled["set"].sort_index())
    pd.testing.assert_series_equal(found, expected, check_names=False)
    plain = car.adaptive_probabilities(list(shuffled.score), shuffled["set"].astype(str).to_numpy())
    assert isinstance(plain, np.ndarray)
    assert_allclose(plain, expected)


def test_moments_are_the_reference_figures(shuffled):
    probabilities = car.adaptive_probabilities(shuffled.score, shuffled["set"]).sort_index()
    moments = car.difference_in_means_moments(shuffled.outcome, probabilities, shuffled["set"])
    assert_allclose([moments.mean, moments.variance], [1.016688505, 0.087548725], rtol=1e-7)


def test_moments_by_enumeration():
    outcome, p = np.array([3.0, 1, 4, 1, 5]), np.array([0.2, 0.7, 0.5, 0.3, 0.3])
    first, second = [0, 2, 4], [1, 3]
    values, chances = [], []
    for i, j in product(first, second):
        rests = (np.mean([outcome[k] for k in first if k != i]), outcome[4 - j])
        values.append(np.mean(outcome[[i, j]] - rests))
        chances.append(p[i] * p[j])
    moments = car.difference_in_means_moments(outcome + 1e9, p, list("ababa"))
    assert_allclose(moments.mean, np.average(values, weights=chances))
    assert_allclose(moments.variance, np.cov(values, aweights=chances, ddof=0))


@pytest.mark.parametrize("gamma", [1, 2.5])
def test_sensitivity_moments_at_every_cut(gamma):
    scores, p = np.array([4.0, -1, 2, 7]), np.array([0.1, 0.4, 0.3, 0.2])
    found = car.sensitivity_moments(scores, p, gamma)
    assert len(found.mean) == len(found.variance) == 5
    for cut in range(5):
        weights = p * np.where(scores.argsort().argsort() >= cut, gamma, 1)
        assert_allclose(found.mean[cut], np.average(scores, weights=weights))
        assert_allclose(found.variance[cut], np.cov(scores, aweights=weights, ddof=0))


def test_tied_scores_do_not_make_the_order_matter():
    one = car.sensitivity_moments([1, 1, 0], [0.2, 0.5, 0.3], 3)
    assert_allclose(one, car.sensitivity_moments([0, 1, 1], [0.3, 0.5, 0.2], 3))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("adaptive_probabilities", ([0.5, 1], [1, 1]), "'propensity' is not strictly between"),
        ("adaptive_probabilities", ([0.5, 0], [1, 1]), "'propensity' is not strictly between"),
        ("adaptive_probabilities", ([0.5, None], [1, 1]), "'propensity' is missing"),
        ("adaptive_probabilities", ([0.5, 0.4], [1, 1, 1]), "propensity has 2, sets has 3"),
        ("adaptive_probabilities", ([0.5] * 3, list("aab")), "sets 'b' have only one"),
        ("adaptive_probabilities", ([0.5] * 3, [1, 1, None]), "'sets' is missing"),
        ("adaptive_probabilities", (0.5, [1, 1]), "propensity must be a list"),
        ("adaptive_probabilities", ([], []), "empty"),
        ("adaptive_probabilities", (pd.Series([0.5] * 2), pd.Series(1, [1, 2])), "index of sets"),
        ("difference_in_means_moments", ([1, 2], [0.6, 0.6], [1, 1]), "sum to 1"),
        ("difference_in_means_moments", ([1, 2], [1.5, -0.5], [1, 1]), "zero or more"),
        ("difference_in_means_moments", ([1, "a"], [0.5] * 2, [1, 1]), "'outcome' is not a"),
        ("sensitivity_moments", ([1], [1], 2), "at least two units"),
        ("sensitivity_moments", ([1, 2], [0.5] * 2, 0.5), "gamma must be at least 1"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(car, function)(*arguments)
