"""Ties on the propensity distance and in full matches are the keys' to break."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare, kstest

import carinference as car
from carinference.design.matched import arrays_of
from carinference.matching import solver

on_the_score = partial(car.match, distance="propensity")
MATCHES = {
    "pairs": on_the_score,
    "caliper": partial(on_the_score, caliper=0.5),
    "soft caliper": partial(on_the_score, caliper=0.05, caliper_penalty=10),
    "strata": partial(on_the_score, propensity_strata="auto", controls=2),
    "full": car.full_match,
    "full with limits": partial(car.full_match, max_controls=2, max_treated=2, caliper=0.5),
    "full on covariates": partial(car.full_match, distance="mahalanobis"),
}


def discrete_study(n=150):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(n, 3)), columns=["a", "b", "c"])
    return data.assign(z=rng.random(n) < 0.15 + data @ [0.1, 0.2, 0.3])


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", MATCHES)
def test_the_keys_and_not_the_row_order_choose(kind, large, monkeypatch):
    if large:
        monkeypatch.setattr(solver, "_LARGEST_MATRIX", 0)
        monkeypatch.setattr(solver, "_SMALLEST_BAND", 0)
    data, make = discrete_study(), partial(MATCHES[kind], "z ~ a + b + c", progress=False)
    design, shuffled, other = (
        make(data),
        make(data.sample(frac=1, random_state=1)),
        make(data, rng=1),
    )
    pd.testing.assert_series_equal(design.sets, shuffled.sets.sort_index(), check_index_type=False)
    assert not other.sets.equals(design.sets)
    assert other.total_distance == pytest.approx(design.total_distance, abs=1e-9)


@pytest.mark.filterwarnings("ignore:The propensity scores look reversed")  # as 0.1 is meant to
@pytest.mark.parametrize("treated_score", [0.1, 0.2, 0.3])
def test_the_choice_among_identical_controls_ignores_their_position(treated_score):
    z = np.arange(3000) % 6 == 0
    data = pd.DataFrame({"z": z, "e": np.where(z, treated_score, 0.2)})
    data.loc[1, "e"] = 0.9
    chosen = on_the_score("z ~ 1", data, propensity="e").matched_data().query("not z").index
    assert kstest(chosen / 3000, "uniform").pvalue > 0.001


def test_equally_distant_controls_are_equally_likely():
    blocks = pd.DataFrame({"z": [0, 0, 1, 0, 0], "e": [0.2, 0.2, 0.3, 0.4, 0.4]})
    data = pd.concat([blocks] * 600, ignore_index=True).assign(block=np.arange(3000) // 5)
    design = on_the_score("z ~ 1", data, propensity="e", exact="block")
    chosen = design.matched_data().query("z == 0").index % 5
    assert chisquare(np.bincount(chosen)[[0, 1, 3, 4]]).pvalue > 0.001


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("caliper", "n_optima"), [(None, 6), (0.04, 4), (0.03, 1)])
def test_tied_matches_finds_the_pairings_of_distinct_scores(sign, caliper, n_optima):
    data = pd.DataFrame({"z": [1, 1, 1, 0, 0, 0], "e": 0.5 + sign * np.arange(6) / 100})
    design = on_the_score(
        "z ~ 1", data, propensity="e", caliper=caliper, caliper_scale="probability"
    )
    designs = car.tied_matches(design, n_draws=60)
    assert len(designs) == n_optima
    assert [x.total_distance for x in designs] == pytest.approx([0.09] * n_optima)


def test_pairs_beyond_a_soft_caliper_tie_too(monkeypatch):
    monkeypatch.setattr(solver, "_SMALLEST_BAND", 0)
    data = pd.DataFrame({"z": [1, 1, 1, 0, 0, 0], "e": np.arange(1, 7) / 10})
    design = on_the_score("z ~ 1", data, propensity="e", caliper=0.1, caliper_penalty=3)
    assert len(car.tied_matches(design, n_draws=60, progress=False)) == 6


@pytest.mark.parametrize(
    ("distance", "largest_matrix"), [("propensity", 0), ("mahalanobis", 0), ("mahalanobis", 10**6)]
)
def test_identical_units_form_sets_of_equal_size(distance, largest_matrix, monkeypatch):
    monkeypatch.setattr(solver, "_LARGEST_MATRIX", largest_matrix)
    data = pd.DataFrame({"z": np.repeat([1, 0, 1, 0], [20, 60, 40, 20]), "x": np.arange(140) >= 80})
    design = car.full_match("z ~ x", data, distance=distance, progress=False)
    assert sorted(arrays_of(design).layout.sizes) == [3] * 20 + [4] * 20
