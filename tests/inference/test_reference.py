"""Figures from R (senstrat, sensitivitymv, sensitivitymult) and from a separate implementation."""

from functools import partial

import pandas as pd
import pytest

import carinference as car

close = partial(pytest.approx, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("statistic", "bound", "deviates"),
    [
        ("mean", "separable", (6.1370577, 5.120485705, 3.511292779)),
        ("mean", "linear", (6.1370577, 5.077610717, 3.506442833)),
        ("huber", "separable", (6.33834758, 5.268186482, 3.60541214)),
        ("aligned_rank", "separable", (6.223656604, 5.153532705, 3.548855774)),
    ],
)
def test_senstrat_deviates(reference_design, statistic, bound, deviates):
    options = {"assignment": "uniform", "alternative": "greater", "statistic": statistic}
    for gamma, expected in zip((1, 1.5, 3), deviates, strict=True):
        found = car.sensitivity(reference_design, "outcome", gamma, bound=bound, **options)
        assert found.deviate == close(expected)


@pytest.mark.parametrize(
    ("name", "gamma", "mean", "huber"),
    [
        ("erpcp", 3, 0.02275941779, 0.01859188135),
        ("mercury", 15, 0.03346707841, 0.06678771189),
        ("tbmetaphase", 2, 0.01417787149, 0.01090377803),
    ],
)
def test_sensitivitymv_pvalues(outside_file, as_design, name, gamma, mean, huber):
    design = as_design(pd.read_csv(outside_file(f"{name}.csv")), propensity=None)
    options = {"assignment": "uniform", "alternative": "greater", "bound": "separable"}
    for statistic, expected in {"mean": mean, "huber": huber}.items():
        found = car.sensitivity(design, "outcome", gamma, statistic=statistic, **options)
        assert found.pvalue == close(expected)


@pytest.mark.parametrize(
    ("assignment", "moments", "interval", "exact"),
    [
        (
            "adaptive",
            (1.016688505, 0.087548725),
            (1.53594937, 0.90853467, 2.1152544),
            6.478196704e-3,
        ),
        ("uniform", (0, 0.1242346727), (2.163125, 1.64418753, 2.70038449), 2.08333333e-4),
    ],
)
def test_moments_interval_and_exact_pvalue(
    reference_frame, reference_design, as_design, assignment, moments, interval, exact
):
    test = car.randomization_test(reference_design, "outcome", assignment=assignment)
    assert (test.statistic, test.null_mean, test.null_variance) == close((2.163125, *moments))

    found = car.estimate_effect(reference_design, "outcome", assignment=assignment)
    assert (found.estimate, found.low, found.high) == close(interval)

    ten = as_design(reference_frame.query("set <= 10"))
    options = {"assignment": assignment, "alternative": "greater", "method": "exact"}
    assert car.randomization_test(ten, "outcome", **options).pvalue == close(exact)


def test_shift(reference_design):
    found = car.estimate_effect(reference_design, "outcome", interval="shift")
    widths = (found.high - found.estimate, found.estimate - found.low)
    assert (found.estimate, *widths) == close((1.1464365, 0.5799266, 0.5799266))


@pytest.mark.parametrize(
    ("gamma", "separable", "linear"), [(1.5, 3.11507965, 3.10710487), (3, 1.91921141, 1.91802847)]
)
def test_adaptive_deviates(reference_design, gamma, separable, linear):
    for bound, expected in {"separable": separable, "linear": linear}.items():
        found = car.sensitivity(
            reference_design, "outcome", gamma, bound=bound, alternative="greater"
        )
        assert found.deviate == close(expected)
