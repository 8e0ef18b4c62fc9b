"""Ties, outliers and rare events, where smooth approximations and open limits go wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import carinference as car


@pytest.fixture
def pairs(as_design):
    def make(outcomes, log_odds=0, **columns):
        pair, is_control = np.divmod(np.arange(np.size(outcomes)), 2)
        score = expit(np.broadcast_to(log_odds, np.shape(outcomes))).ravel()
        table = {"set": pair, "treated": 1 - is_control, "score": score, "y": np.ravel(outcomes)}
        return as_design(pd.DataFrame(table | columns))

    return make


def test_a_rank_estimate_of_exactly_zero(pairs):
    design = pairs([[1, 0]] * 10 + [[0, 1]] * 2 + [[0, 0]] * 30)
    assert car.estimate_effect(design, "y", statistic="aligned_rank").estimate == 0


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("statistic", ["mean", "aligned_rank"])
def test_limits_at_whole_numbers_agree_with_the_test(pairs, seed, statistic):
    design = pairs(np.random.default_rng(seed).integers(1, 6, (25, 2)) + np.array([seed % 2, 0]))
    options = {"statistic": statistic, "method": "exact"}
    interval = car.estimate_effect(design, "y", **options)
    for effect in np.arange(-2, 3, 0.5):
        pvalue = car.randomization_test(design, "y", effect=effect, **options).pvalue
        assert interval.contains(effect) == (pvalue > 0.05)


def test_an_open_limit_is_pointed_out(pairs):
    design = pairs([[1, 0]] * 8 + [[2, 0]] * 8)
    analysis = car.analyze(design, "y", statistic="aligned_rank", effect=1)
    assert analysis.uniform.pvalue == 2 / 2**8
    assert 1 < analysis.uniform.low < 1 + 1e-6
    assert any("leaves it out" in note for note in analysis.notes)


def test_a_hole_is_part_of_the_interval(pairs):
    zeros = np.zeros(5)
    design = pairs(np.c_[[2, 2, 9, 4, 8], zeros], np.c_[[1, 2, 2, 2, -2], zeros])
    analysis = car.analyze(design, "y", method="normal")
    ((start, end),) = analysis.adaptive.holes
    assert start < 0 < end
    assert analysis.adaptive.rejects
    assert "-∞ to ∞ except" in analysis.paragraph()


def test_analyze_is_not_fooled_by_one_outlier(pairs):
    outcomes, log_odds = np.zeros((2, 36, 2))
    outcomes[:, 0] = np.random.default_rng(0).normal(size=36)
    outcomes[0, 0], log_odds[0, 1] = 30, 2.2
    design = pairs(outcomes, log_odds)
    exact, normal = (car.randomization_test(design, "y", method=x) for x in ("exact", "normal"))
    assert normal.pvalue < exact.pvalue / 5
    assert car.analyze(design, "y").adaptive.pvalue == pytest.approx(exact.pvalue, rel=0.01)


@pytest.mark.parametrize(("events", "n"), [((5, 0), 200), ((4, 0), 100), ((14, 5), 1500)])
def test_a_rare_outcome_with_adjustment(pairs, events, n):
    rng = np.random.default_rng(2)
    outcomes = [[1, 0]] * events[0] + [[0, 1]] * events[1] + [[0, 0]] * (n - sum(events))
    design = pairs(outcomes, rng.normal(scale=0.1, size=(n, 2)), x=rng.normal(size=2 * n))
    options = {"adjust": ["x"], "alternative": "greater"}
    found = car.randomization_test(design, "y", **options)
    options |= {"method": "monte_carlo", "n_resamples": 200_000, "rng": 1}
    simulated = car.randomization_test(design, "y", **options).pvalue
    assert found.method == "convolution"
    assert abs(found.pvalue - simulated) < 4 * np.sqrt(simulated / 200_000)


def test_few_events_get_a_caution(pairs):
    design = pairs([[1, 0]] * 2 + [[0, 0]] * 98)
    assert "only 2 of 100 sets" in car.analyze(design, "y").paragraph()


def test_a_model_of_more_rows_is_not_taken_for_a_pilot(example):
    formula = car.datasets.EXAMPLE_FORMULA
    design = car.MatchedDesign.from_frame(
        car.match(formula, example).matched_data(),
        treatment="treated",
        sets="subclass",
        propensity=car.fit_propensity(formula, example),
    )
    assert "overlapping sample" in repr(design)
    with pytest.raises(ValueError, match="unmatched ones too"):
        car.randomization_test(design, "outcome", variance="fitted")
    for size in (100, 50_000):
        pilot = car.fit_propensity(formula, car.datasets.simulate_example(size, rng=1))
        assert "a pilot" in repr(car.match(formula, example, propensity=pilot))
