"""What every result says, and what it must not depend on."""

import numpy as np
import pytest

import carinference as car


def test_results_name_the_treated_level(random_sets):
    data = random_sets([2] * 8)
    data["arm"] = np.where(data.treated, "drug", "usual")
    design = car.MatchedDesign.from_frame(
        data, treatment="arm", sets="set", propensity=None, treated="usual"
    )
    options = {"assignment": "uniform"}
    for shown in (
        repr(car.randomization_test(design, "y", **options)),
        repr(car.estimate_effect(design, "y", **options)),
        repr(car.sensitivity(design, "y", 2, **options)),
        repr(car.check_size(design, "y", "score", n_resamples=99, **options)),
        car.sensitivity_table(design, "y", 2, **options).attrs["contrast"],
    ):
        assert "arm = 'usual' versus 'drug'" in shown


def test_no_pvalue_is_printed_as_zero(random_sets, as_design):
    data = random_sets([2] * 3000)
    design = as_design(data.assign(y=data.y + 100 * data.treated))
    assert "p-value: < 1e-300" in repr(car.randomization_test(design, "y"))
    assert "p-value: < 1e-300" in repr(car.sensitivity(design, "y", 1.01))
    assert car.sensitivity_table(design, "y", 1).pvalue.item() == 1e-300


@pytest.mark.parametrize(
    ("unit", "outcome", "options"),
    [
        (1e-30, "y", {"statistic": "huber", "adjust": ["x"]}),
        (1e30, "y", {"statistic": "aligned_rank"}),
        (1e-30, "y", {}),
        (1e30, "(x > 1.2) * 1", {}),
        (1e-30, "(set < 3) * 1", {}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:In sets larger than pairs")
def test_the_outcomes_unit_changes_nothing(random_sets, as_design, unit, outcome, options):
    data = random_sets([2, 3] * 11)
    design, y = as_design(data), data.eval(outcome)
    plain, scaled = (
        car.sensitivity_table(design, each * y, 1.2, effect=0.1 * each, **options)
        for each in (1, unit)
    )
    scaled[["estimate_low", "estimate_high", "low", "high"]] /= unit
    np.testing.assert_allclose(scaled.astype(float), plain.astype(float), rtol=1e-6, atol=1e-8)
