"""Intervals for a binary outcome that differs within few sets."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import multinomial, norm

import carinference as car


@pytest.fixture
def pairs(as_design):
    def make(better, worse, n):
        y = np.ravel([[1, 0]] * better + [[0, 1]] * worse + [[0, 0]] * (n - better - worse))
        table = {"set": np.arange(2 * n) // 2, "treated": [1, 0] * n, "score": 0.4, "y": y}
        return as_design(pd.DataFrame(table))

    return make


def tango_upper_limit(better, worse, n):
    """Tango (1998), with the constrained estimate in closed form."""

    def miss(delta):
        b, c = -better - worse + (2 * n - better + worse) * delta, -worse * delta * (1 - delta)
        q = (np.sqrt(b**2 - 8 * n * c) - b) / (4 * n)
        return (better - worse - n * delta) / np.sqrt(n * (2 * q + delta * (1 - delta)))

    return brentq(lambda delta: miss(delta) - norm.ppf(0.025), (better - worse) / n + 1e-6, 0.99)


@pytest.mark.parametrize("method", ["normal", "exact"])
def test_no_event_in_fifty_pairs(pairs, method):
    design, limit = pairs(0, 0, 50), tango_upper_limit(0, 0, 50)
    options = {"method": method}
    found = car.estimate_effect(design, "y", **options)
    analysed = car.analyze(design, "y", **options).adaptive
    assert (found.low, found.high, analysed.low, analysed.high) == pytest.approx(
        [-limit, limit] * 2
    )
    assert round(limit, 2) == 0.07
    assert "none of 50 sets" in repr(found)
    assert "score interval" in repr(found)


@pytest.mark.parametrize("counts", [(3, 0, 50), (0, 4, 200), (5, 3, 100), (2, 9, 1000)])
def test_limits_are_near_tangos(pairs, counts):
    found = car.estimate_effect(pairs(*counts), "y")
    margin = tango_upper_limit(*counts) - found.estimate
    assert 0.98 < (found.high - found.estimate) / margin < 1.15


def test_the_shift_interval_is_left_alone(pairs):
    found = car.estimate_effect(pairs(0, 0, 50), "y", interval="shift")
    assert (found.low, found.high) == (0, 0)
    assert "far too short" in repr(found)


@pytest.mark.parametrize(
    ("sizes", "events", "options"),
    [
        ([2, 3, 6] * 4, 0, {"method": "normal"}),
        ([2, 3, 6] * 4, 3, {"method": "normal", "adjust": ["x"]}),
        ([2] * 16, 8, {"method": "exact"}),
    ],
)
def test_the_interval_is_what_the_test_accepts(random_sets, as_design, sizes, events, options):
    data = random_sets(sizes)
    design = as_design(data.assign(y=(data.set < events) & (data.treated == 1)))
    narrow, wide = (car.estimate_effect(design, "y", gamma=g, **options) for g in (1, 1.5))
    assert wide.low <= narrow.low < narrow.high < wide.high
    for found in (narrow, wide):
        assert not found.holes
        beside = np.add.outer([found.low, 0, found.high], [-1e-6, 1e-6]).ravel()
        for effect in (0, *beside):
            bound = car.sensitivity(design, "y", found.gamma, effect=effect, **options)
            assert (bound.pvalue > 0.05) == found.contains(effect)


@pytest.mark.parametrize("effect", [0.05, 0.1])
def test_analyze_agrees_with_its_interval(pairs, effect):
    design = pairs(0, 0, 50)
    result = car.analyze(design, "y", effect=effect).adaptive
    assert (result.pvalue > 0.05) == (effect < result.high) == (effect == 0.05)
    test = car.randomization_test(design, "y", effect=effect)
    assert test.pvalue == result.pvalue
    assert "score test" in repr(test)


def test_exact_coverage_in_pairs(pairs):
    counts = [(better, worse) for better in range(9) for worse in range(4)]
    intervals = [car.estimate_effect(pairs(*each, 50), "y") for each in counts]
    for better, worse in [(0.02, 0), (0.03, 0.005), (0.05, 0.01)]:
        table = [(*each, 50 - sum(each)) for each in counts]
        masses = multinomial.pmf(table, 50, [better, worse, 1 - better - worse])
        assert masses @ [each.contains(better - worse) for each in intervals] > 0.94
