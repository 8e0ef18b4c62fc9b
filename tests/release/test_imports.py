"""What the released chapters imported in their examples keeps working, at the same addresses."""

import numpy as np
import pandas as pd
import pytest

import carinference as car
from carinference.analysis import style
from carinference.design.probabilities import (
    SetLayout,
    adaptive_probabilities,
    uniform_probabilities,
)
from carinference.design.propensity import fit_logistic, information_matrix
from carinference.inference.exact import exact_tails
from carinference.inference.moments import normal_tails, null_moments
from carinference.inference.monte_carlo import draw_statistics, monte_carlo_tails
from carinference.inference.randomization import NullTest
from carinference.inference.saddlepoint import saddlepoint_tails
from carinference.inference.sensitivity import acceptance_margin
from carinference.inference.statistics import Scorer, mean_scores, observed_statistic
from carinference.io.text import split_rows
from carinference.matching.assignment import solve_assignment, tie_keys
from carinference.matching.distances import robust_points
from carinference.matching.problem import Problem, Rules, Units
from carinference.studies.generating import PaperProcess


def test_style():
    import matplotlib as mpl

    from carinference.analysis.style import use_book_style

    names = "UNIFORM ADAPTIVE TREATED CONTROL ACCENT SECOND_ACCENT MUTED"
    assert len({mpl.colors.to_hex(getattr(style, name)) for name in names.split()}) == 7
    with mpl.rc_context():
        use_book_style()
        assert not mpl.rcParams["legend.frameon"]


def test_inference_on_arrays():
    layout, outcome = SetLayout(np.full(4, 2)), np.array([7.0, 5, 6, 5, 9, 4, 8, 5])
    fair, scorer = uniform_probabilities(layout), Scorer(outcome, layout)
    adaptive = adaptive_probabilities(log_odds=np.log([3, 1] * 4), layout=layout)
    np.testing.assert_allclose(adaptive, [0.75, 0.25] * 4)

    scores = mean_scores(outcome, layout)
    observed = observed_statistic(scores, layout)
    assert observed == 2.75
    assert exact_tails(scorer(), fair, layout).upper == 1 / 16
    assert saddlepoint_tails(scorer(), fair, layout).upper == 1 / 16
    draws = draw_statistics(scores, fair, layout, 9999, np.random.default_rng(1))
    assert monte_carlo_tails(draws, observed).upper == pytest.approx(1 / 16, abs=0.01)
    normal = normal_tails(null_moments(scores, fair, layout))
    assert NullTest(scorer, fair).tails()[0].pvalue("two-sided") == 2 * normal.upper
    assert acceptance_margin(normal.upper, 0.025) > 0


def test_the_logistic_fit():
    basis = np.ones((4, 1))
    theta = fit_logistic(basis, np.array([True, False, False, False]))
    assert information_matrix(basis, basis @ theta).item() == pytest.approx(4 * 0.25 * 0.75)


def test_matching_on_arrays():
    points = robust_points(np.array([[50.0], [54], [53], [58]]))
    units = Units(points, np.zeros(4), *np.zeros((2, 4), int), tie_keys(pd.RangeIndex(4)))
    problem = Problem(units[:2], units[2:], Rules(caliper=1, caliper_penalty=100))
    rows, columns = solve_assignment(problem, ceiling=1000, speck=1e-9)
    assert sorted(zip(rows, columns, strict=True)) == [(0, 0), (1, 1)]


def test_the_rest():
    assert split_rows("a;b\n1;2\n", None, []) == ({1: ["a", "b"], 2: ["1", "2"]}, ";")
    assert PaperProcess is car.PaperProcess


def test_public_names_at_their_released_addresses():
    addresses = {
        "analysis.analyze": "Analysis Inference analyze",
        "analysis.design_plots": "plot_balance plot_overlap plot_score_gaps",
        "analysis.explorer": "explore",
        "analysis.gaps": "score_lean",
        "analysis.inference_plots": "plot_null_distributions plot_sensitivity",
        "analysis.rematch": "RematchResult rematch_test",
        "analysis.ties": "analyze_ties tied_matches",
        "design.framework": "MatchedDesign",
        "design.propensity": "PropensityModel SeparationError fit_propensity",
        "inference.average_effect": "AverageEffect average_effect",
        "inference.effects": "EffectEstimate estimate_effect",
        "inference.pilot": "pilot_distances",
        "inference.randomization": "RandomizationResult randomization_test",
        "inference.sensitivity": "SensitivityResult amplify sensitivity sensitivity_threshold",
        "inference.wrong_scores": "SizeCheck check_size total_variation",
        "matching.match": "match",
    }
    for module, names in addresses.items():
        found = __import__(f"carinference.{module}", fromlist=["*"])
        assert all(getattr(found, name) is getattr(car, name) for name in names.split())
