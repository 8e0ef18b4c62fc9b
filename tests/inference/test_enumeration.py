"""Tests and bounds against listing every assignment, with statistics written out afresh."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.stats import binom, norm, rankdata

import carinference as car


def members(data):
    return list(data.groupby("set").indices.values())


def assignments(data, tilt=1):
    """Each assignment's treated rows, and its chance. The observed one comes first."""
    odds = (data.score / (1 - data.score)).to_numpy() * tilt
    chosen = np.array(list(product(*members(data))))
    weights = odds[chosen].prod(axis=1)
    return chosen, weights / weights.sum()


def plain_scores(data, y, statistic):
    sets, scores = members(data), np.empty(len(y))
    scale = np.median([abs(y[i] - y[j]) for rows in sets for i, j in combinations(rows, 2)])
    for rows in sets:
        for i in rows:
            others = y[rows[rows != i]]
            scores[i] = {
                "mean": (y[i] - others.mean()) / len(sets),
                "huber": np.clip((y[i] - others) / scale, -3, 3).sum() / len(rows),
                "aligned_rank": y[i] - y[rows].mean(),
            }[statistic]
    return rankdata(scores.round(9)) if statistic == "aligned_rank" else scores


@pytest.mark.parametrize("statistic", ["mean", "huber", "aligned_rank"])
@pytest.mark.parametrize("adjust", [None, ["x"]])
@pytest.mark.parametrize("effect", [0, 0.7])
@pytest.mark.parametrize("decimals", [0, 12])
def test_pvalues(random_sets, as_design, statistic, adjust, effect, decimals):
    data = random_sets([2, 3, 2, 4, 2, 3, 2, 2]).round({"y": decimals})
    y = (data.y - effect * data.treated).to_numpy()
    if adjust:
        y = y - np.polyval(np.polyfit(data.x, y, 1), data.x)
    chosen, chances = assignments(data)
    totals = plain_scores(data, y, statistic)[chosen].sum(axis=1)
    upper, lower = (chances[side * (totals - totals[0]) > -1e-9].sum() for side in (1, -1))
    expected = {"greater": upper, "less": lower, "two-sided": min(1, 2 * min(upper, lower))}

    design, options = as_design(data), {"statistic": statistic, "adjust": adjust, "effect": effect}
    for alternative, pvalue in expected.items():
        found = car.randomization_test(design, "y", alternative=alternative, **options)
        assert (found.method, found.pvalue) == ("exact", pytest.approx(pvalue))
    assert found.statistic == pytest.approx(totals[0], abs=1e-12)
    assert found.null_mean == pytest.approx(chances @ totals)
    assert found.null_variance == pytest.approx(chances @ (totals - chances @ totals) ** 2)

    options |= {"alternative": "greater", "method": "monte_carlo", "n_resamples": 40_000, "rng": 1}
    simulated = car.randomization_test(design, "y", **options).pvalue
    assert abs(simulated - upper) < 4 * np.sqrt(upper * (1 - upper) / 40_000) + 1 / 40_000


@pytest.mark.parametrize(("method", "accuracy"), [("exact", 1e-9), ("saddlepoint", 0.02)])
def test_far_tail_of_a_binary_outcome_is_binomial(random_sets, as_design, method, accuracy):
    data = random_sets([2] * 1000)
    data["score"] = np.where(data.treated == (data.set < 900), 0.6, 0.4)
    data["y"] = data.score == 0.6
    found = car.randomization_test(as_design(data), "y", alternative="greater", method=method)
    assert found.pvalue == pytest.approx(binom.sf(899, 1000, 9 / 13), rel=accuracy, abs=0)
    assert 0 < found.pvalue < 1e-50


def every_confounder(data, gamma):
    """The exact upper tail, mean and variance of T under each binary confounder."""
    scores, found = plain_scores(data, data.y.to_numpy(), "mean"), []
    for confounder in product((1, gamma), repeat=len(data)):
        chosen, chances = assignments(data, np.array(confounder))
        totals = scores[chosen].sum(axis=1)
        mean = chances @ totals
        tail = chances[totals > totals[0] - 1e-12].sum()
        found.append((tail, mean, chances @ (totals - mean) ** 2))
    return totals[0], *np.array(found).T


@pytest.mark.parametrize("seed", range(3))
def test_exact_bound_is_the_worst_confounder(random_sets, as_design, seed):
    data = random_sets([2] * 4, seed)
    _, tails, _, _ = every_confounder(data, 2.5)
    found = car.sensitivity(as_design(data), "y", 2.5, bound="exact", alternative="greater")
    assert found.pvalue == pytest.approx(tails.max())


@pytest.mark.parametrize("seed", range(3))
def test_theorem_3(random_sets, as_design, seed):
    """The separable bound has the largest mean, and no bound exceeds the true worst case."""
    data = random_sets([2, 3, 4], seed)
    observed, _, means, variances = every_confounder(data, 2.5)
    deviates = (observed - means) / np.sqrt(variances)
    separable, linear = (
        car.sensitivity(as_design(data), "y", 2.5, bound=bound, alternative="greater")
        for bound in ("separable", "linear")
    )
    assert separable.deviate == pytest.approx(deviates[means.argmax()])
    assert separable.pvalue <= linear.pvalue <= norm.sf(deviates.min()) + 1e-12
    assert np.isclose(deviates, linear.deviate).any()


def test_total_variation_and_size(random_sets, as_design):
    data = random_sets([2, 3, 2, 4, 2, 3, 2, 2])
    truth = data.assign(score=data.score**2)
    (chosen, assumed), (_, true) = assignments(data), assignments(truth)
    distance = np.abs(true - assumed).sum() / 2
    design = as_design(data)
    assert car.total_variation(design, truth.score) == pytest.approx(distance)
    simulated = car.total_variation(design, truth.score, method="monte_carlo", rng=1)
    assert simulated == pytest.approx(distance, abs=0.005)
    pinsker = np.sqrt(true @ np.log(true / assumed) / 2)
    assert car.total_variation(design, truth.score, method="pinsker") == pytest.approx(pinsker)

    totals = plain_scores(data, data.y.to_numpy(), "mean")[chosen].sum(axis=1)
    pvalues = (totals >= totals[:, None]) @ assumed
    found = car.check_size(design, "y", truth.score, alternative="greater", rng=1)
    assert found.size == pytest.approx(true[pvalues <= 0.05].sum(), abs=0.006)
    assert found.bound == pytest.approx(0.05 + distance)
