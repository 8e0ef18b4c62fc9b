"""Average effects, against enumeration, hand calculations and simulations with a known truth."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

import carinference as car

close = partial(pytest.approx, rel=1e-6, abs=1e-9)


def assignments(data):
    odds = (data.score / (1 - data.score)).to_numpy()
    chosen = np.array(list(product(*data.groupby("set").indices.values())))
    weights = odds[chosen].prod(axis=1)
    return chosen, weights / weights.sum()


def test_average_effect_is_unbiased_and_conservative(random_sets, as_design):
    data = random_sets([2, 3, 2, 4])
    effects, (chosen, chances) = data.x**2, assignments(data)
    found = []
    for rows in chosen:
        treated = data.index.isin(rows)
        design = as_design(data.assign(treated=treated))
        found.append(car.average_effect(design, data.y + effects * treated, clip=None))
    estimates, errors = np.array([(x.estimate, x.standard_error) for x in found]).T
    assert chances @ estimates == pytest.approx(effects.mean())
    assert chances @ errors**2 >= chances @ (estimates - effects.mean()) ** 2


def test_clipping(as_design):
    data = pd.DataFrame(
        {
            "set": [1, 1, 2, 2, 2, 3, 3],
            "treated": [1, 0, 1, 0, 0, 1, 0],
            "score": [0.01, 0.5, 0.5, 0.5, 0.01, 0.5, 0.5],
            "y": [3, 1, 6, 2, 4, 5, 4],
        }
    )
    found = car.average_effect(as_design(data), "y", center=False)
    by_hand = ((3 - 1) / 0.1 + (6 * 3 - (2 + 4) * 1.5) + (5 - 4) / 0.5) / 7
    assert (found.estimate, found.n_clipped) == (pytest.approx(by_hand), 2)


def test_adjusted_average_effect_keeps_the_whole_effect(random_sets, as_design):
    data = random_sets([2] * 30)
    data["x"] += data.treated  # An unbalanced covariate must not absorb the effect.
    y = 100 + 3 * data.x + 2 * data.treated
    found = car.average_effect(as_design(data), y, assignment="uniform", adjust=["x"])
    assert (found.estimate, found.standard_error) == pytest.approx((2, 0), abs=1e-9)


def test_average_effect(reference_design):
    found = car.average_effect(reference_design, "outcome", clip=0)
    assert (found.estimate, found.standard_error) == close((1.32171805, 0.24068443))
    assert found.n_clipped == 0


def test_the_average_effect_ignores_where_zero_is(reference_frame, reference_design):
    plain, shifted = (
        car.average_effect(reference_design, reference_frame.outcome + shift) for shift in (0, 500)
    )
    assert (shifted.low, shifted.high) == pytest.approx((plain.low, plain.high))
    assert "center=True" in repr(car.average_effect(reference_design, "outcome", clip=0))


def test_clip_is_below_a_half(reference_design):
    with pytest.raises(ValueError, match=r"below 0\.5"):
        car.average_effect(reference_design, "outcome", clip=0.5)


def test_uniform_pairs_give_the_paired_t_statistic(random_sets, as_design):
    data = random_sets([2] * 18)
    average = car.average_effect(as_design(data), "y", assignment="uniform")
    t = ttest_rel(*data.y.to_numpy().reshape(-1, 2).T).statistic
    assert average.estimate / average.standard_error == pytest.approx(t)


def test_few_events_get_a_caution(random_sets, as_design):
    data = random_sets([2] * 100)
    found = car.average_effect(as_design(data), data.index.isin([0, 2]))
    assert found.low < 0 < 0.06 < found.high
