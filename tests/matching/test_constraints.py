"""Propensity strata, covariate calipers, and the account of who was left out."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import carinference as car
from carinference.design.matched import arrays_of
from carinference.matching import solver
from carinference.matching.match import DERIVED_SETTINGS
from carinference.matching.matcher import Matcher, propensity_strata_of

FORMULA = car.datasets.EXAMPLE_FORMULA


def test_auto_strata_have_the_stated_width_and_hold_every_set(example):
    design = car.match(FORMULA, example, propensity_strata="auto", controls=2)
    log_odds = logit(design.all_scores)
    width = 1.5 * len(example) ** (-1 / 3) * log_odds.std()
    assert design.settings["propensity_strata"] == "auto"
    assert design.settings["propensity_strata_width"] == pytest.approx(width)
    assert log_odds.groupby(design.sets).agg(np.ptp).max() < width
    assert car.match(FORMULA, example).settings["propensity_strata_width"] is None


def test_strata_do_not_depend_on_which_level_is_treated(example):
    options = {"distance": "propensity", "propensity_strata": "auto"}
    ours, flipped = (car.match(FORMULA, example, treated=x, **options) for x in (1, 0))
    assert flipped.n_sets == ours.n_sets
    assert flipped.total_distance == pytest.approx(ours.total_distance)


def test_rounding_error_does_not_place_units_that_lie_on_an_edge():
    log_odds = np.repeat(np.arange(-6, 7) * 0.05 + 0.3, 20)
    error = np.random.default_rng(0).normal(scale=1e-15, size=len(log_odds))
    strata = propensity_strata_of(log_odds, 0.1)
    assert (propensity_strata_of(log_odds + error, 0.1) == strata).all()
    assert (propensity_strata_of(error - log_odds, 0.1) == strata.max() - strata).all()
    assert not propensity_strata_of(0.3 + error, error.std()).any()


@pytest.mark.parametrize("function", [car.match, car.full_match])
def test_a_rebuilt_matcher_makes_its_strata_from_the_new_scores(example, function):
    options = {"propensity_strata": 0.3, "covariate_calipers": {"age": 8}, "exact": "smoker"}
    design = function(FORMULA, example, **options)
    sample = arrays_of(design).sample
    log_odds = -3 * np.tanh(example["severity"].to_numpy() / 5)
    rows, _, total = Matcher.for_sample(sample, design.settings).run(sample.treated, log_odds)
    fresh = function(FORMULA, example.assign(e=expit(log_odds)), propensity="e", **options)
    assert sorted(rows) == sorted(arrays_of(fresh).rows)
    assert total == pytest.approx(fresh.total_distance)


@pytest.mark.parametrize("function", [car.match, car.full_match])
def test_the_settings_repeat_the_match(example, function):
    calipers = {"age": np.int64(6)}
    design = function(FORMULA, example, covariate_calipers=calipers, propensity_strata=0.5, rng=4)
    calipers["age"] = 1
    given = {k: v for k, v in design.settings.items() if v and k not in DERIVED_SETTINGS}
    assert repr(given["covariate_calipers"]) == "{'age': 6}"
    assert function(data=example, **given).sets.equals(design.sets)


@pytest.mark.parametrize("kind", ["float64", "float32", "Float64"])
def test_a_difference_equal_to_a_covariate_caliper_is_allowed(kind):
    x = pd.array([0.1, 0.8, 0.801], dtype=kind)
    data = pd.DataFrame({"z": [1, 0, 0], "x": x, "e": [0.3, 0.4, 0.3]})
    options = {"distance": "propensity", "covariate_calipers": {"x": 0.7}}
    assert list(car.match("z ~ 1", data, propensity="e", **options).matched_data().index) == [0, 1]


def test_a_covariate_caliper_refuses_missing_values(example):
    example["weight"] = np.where(example.index < 2, np.nan, 70)
    with pytest.raises(ValueError, match=r"covariate_calipers.*'weight' is missing in 2 rows"):
        car.match(FORMULA, example, covariate_calipers={"weight": 5}, missing="indicator")


@pytest.mark.parametrize("function", [car.match, car.full_match])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity_strata": 0.1, "caliper": 9}, "no stratum of propensity_strata=0.1 has"),
        ({"propensity_strata": 9, "caliper": 0.1}, "caliper=0.1 allows no pair, given the other"),
        ({"covariate_calipers": {"a": 1, "b": 1}}, r"covariate_calipers=\{'b': 1\} allows no"),
        ({"covariate_calipers": {"b": 1, "a": 1}}, r"covariate_calipers=\{'b': 1\} allows no"),
        ({"covariate_calipers": {"a": 0}, "exact": "z"}, "no stratum of exact='z'"),
    ],
    ids=str,
)
def test_the_constraint_that_allows_no_pair_is_named(function, options, message):
    data = pd.DataFrame({"z": [1, 1, 0, 0], "a": [0, 9, 0, 5], "b": [0, 1, 5, 6]})
    with pytest.raises(ValueError, match=f"Nothing can be matched: {message}"):
        function("z ~ a", data.assign(e=[0.6, 0.7, 0.3, 0.4]), propensity="e", **options)


def test_constant_scores_are_refused_unless_something_else_guides_the_match(example):
    options = {"propensity": "e", "distance": "propensity"}
    with pytest.raises(ValueError, match="same propensity score"):
        car.match(FORMULA, example.assign(e=0.3), **options)
    assert car.match(FORMULA, example.assign(e=0.3), exact="clinic", **options).total_distance == 0


def test_a_full_match_counts_whom_each_constraint_left_out():
    rows = [
        *[(1, 0.30, "a", 50)] + [(0, 0.30, "a", 50)] * 5,  # three controls too many
        *[(0, 0.50, "a", 50)] + [(1, 0.50, "a", 50)] * 4,  # one treated unit too many
        (1, 0.30, "b", 50),  # alone at its site
        (0, 0.01, "a", 50),  # alone in its propensity stratum
        (0, 0.33, "a", 50),  # outside the caliper
        (1, 0.30, "a", 90),  # too old
    ]
    design = car.full_match(
        "z ~ 1",
        pd.DataFrame(rows, columns=["z", "e", "site", "age"]),
        propensity="e",
        exact="site",
        propensity_strata=3,
        caliper=0.01,
        caliper_scale="probability",
        covariate_calipers={"age": 5},
        max_controls=2,
        max_treated=3,
    )
    assert design.settings["left_out"] == {
        "exact": {"treated": 1, "control": 0},
        "propensity_strata": {"treated": 0, "control": 1},
        "caliper": {"treated": 0, "control": 1},
        "covariate_calipers": {"treated": 1, "control": 0},
        "max_treated": {"treated": 1, "control": 0},
        "max_controls": {"treated": 0, "control": 3},
    }
    assert design.sets.isna().sum() == 8


def test_an_unconstrained_full_match_uses_everyone(example):
    design = car.full_match(FORMULA, example)
    assert design.sets.notna().all()
    assert (design.settings["method"], design.settings["left_out"]) == ("full", {})


@pytest.mark.parametrize("limit", ["max_controls", "max_treated"])
@pytest.mark.parametrize("value", [0, 1.5, True, np.inf])
def test_a_limit_must_be_a_whole_number(example, limit, value):
    with pytest.raises(ValueError, match=f"{limit} must be a whole number"):
        car.full_match(FORMULA, example, **{limit: value})


@pytest.mark.parametrize("function", [car.match, car.full_match])
def test_progress_moves_within_one_stratum(example, function, monkeypatch):
    design, heard = function(FORMULA, example, distance="mahalanobis"), []
    sample = arrays_of(design).sample
    monkeypatch.setattr(solver, "_LARGEST_MATRIX", 0)
    matcher = Matcher.for_sample(sample, design.settings)
    matcher.run(sample.treated, sample.log_odds, lambda finished, _: heard.append(finished))
    assert len(set(heard)) > 3
    assert heard == sorted(heard)
    assert heard[-1] == sample.treated.sum()
