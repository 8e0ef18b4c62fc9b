"""The study of flexible models measures what the public functions do, and can be resumed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import carinference as car
from carinference.cli.main import main
from carinference.studies import flexible_study
from carinference.studies.flexible_sample import MEASURES, OtherProcess, Trial, boosted_trees
from carinference.studies.generating import draw_study

pytest.importorskip("sklearn")
from sklearn.preprocessing import SplineTransformer

ON_SCORE = {"distance": "propensity", "propensity_strata": "auto"}


@pytest.mark.filterwarnings("ignore:The propensity scores are poorly calibrated")
@pytest.mark.parametrize(
    ("learner", "source"), [("logistic", "same sample"), ("boosting", "cross-fitted")]
)
def test_a_sample_has_the_deviates_of_the_public_functions(learner, source):
    designs, adjustments = ("no caliper", "score in strata"), ("none", "linear", "splines")
    trial = Trial(
        OtherProcess("rough"), 300, learner, (source,), designs, adjustments, ("nonlinear",)
    )
    found = trial.run(np.random.default_rng(0))[:, MEASURES.index("mean")]

    study = draw_study(trial.process, 300, np.random.default_rng(0))
    scores = boosted_trees() if learner == "boosting" else None
    expected = []
    for options in ({}, ON_SCORE):
        design = car.match(study.formula, study.to_frame(), propensity=scores, **options)
        for adjust in (None, True, SplineTransformer(n_knots=4)):
            test = car.randomization_test(design, "nonlinear", adjust=adjust, method="normal")
            expected.append(test.deviate)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_shipped_results_are_what_the_code_gives(monkeypatch):
    first = next(flexible_study._about_adjustment())
    one_cell = replace(first.trial, designs=("score in strata",), adjustments=("splines",))
    monkeypatch.setattr(
        flexible_study, "_about_adjustment", lambda: [first._replace(trial=one_cell)]
    )
    monkeypatch.setattr(flexible_study, "_about_scores", list)
    again = car.run_flexible_study(n_jobs=1, progress=False)
    shipped = again.loc[:, :"outcome_model"].merge(car.load_flexible_results())
    pd.testing.assert_frame_equal(again, shipped, atol=2e-4)


def test_the_command_writes_every_cell(tmp_path, capsys):
    options = ["--replicates", "1", "--jobs", "1", "--output", str(tmp_path)]
    assert main(["reproduce", "flexible", *options]) == 0
    assert "reduced run" in capsys.readouterr().out
    written, shipped = pd.read_csv(tmp_path / "flexible_results.csv"), car.load_flexible_results()
    pd.testing.assert_frame_equal(
        written.loc[:, :"outcome_model"], shipped.loc[:, :"outcome_model"]
    )


def test_a_run_resumes(tmp_path, monkeypatch):
    first = next(flexible_study._about_scores())
    small = first._replace(trial=replace(first.trial, sources=("true",), adjustments=("none",)))
    monkeypatch.setattr(flexible_study, "_about_scores", lambda: [small, small])
    monkeypatch.setattr(flexible_study, "_about_adjustment", list)
    path = tmp_path / "study.jsonl"
    options = {"samples": 3, "checkpoint": path, "n_jobs": 1, "progress": False}
    whole = flexible_study.run_flexible_study(**options)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2]))
    pd.testing.assert_frame_equal(flexible_study.run_flexible_study(**options), whole)
    assert path.read_text() == "".join(lines)
    assert (whole["samples"] == 3).all()
