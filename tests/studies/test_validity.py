"""The validity study: its command, its checkpoint, and the results that ship."""

from dataclasses import astuple

import pandas as pd
import pytest

import carinference as car
from carinference.cli.main import main
from carinference.studies import validity, validity_events
from carinference.studies.validity_report import target_summary
from carinference.studies.validity_sample import Setting


@pytest.fixture
def one_setting(monkeypatch):
    """The whole study is too long for a test."""
    setting = Setting(300, 0.3, "poor")

    def plan(samples):
        runs = [(setting, "caliper"), (setting, "full"), (setting, "full", True)]
        return {validity._Run(*run): samples for run in runs}

    monkeypatch.setattr(validity, "_plan", plan)


def test_the_command_writes_its_results_and_resumes(one_setting, tmp_path, monkeypatch, capsys):
    command = [
        "reproduce",
        "validity",
        "--replicates",
        "3",
        "--jobs",
        "1",
        "--output",
        str(tmp_path),
    ]
    assert main(command) == 0
    assert "reduced run" in capsys.readouterr().out
    first = pd.read_csv(tmp_path / "validity_results.csv")
    assert list(first) == list(car.load_validity_results())
    assert set(first.samples) == {2, 3}

    checkpoint = tmp_path / "checkpoint.jsonl"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-20])  # killed while writing the last batch
    ran, original = [], validity._run_batch
    monkeypatch.setattr(validity, "_run_batch", lambda *x: (ran.append(x[0]), original(*x))[1])
    assert main(command) == 0
    assert [(run.design, run.events) for run in ran] == [("full", True)]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "validity_results.csv"), first)
    with pytest.raises(ValueError, match="other settings"):
        car.run_simulation(checkpoint=checkpoint)


@pytest.mark.parametrize(
    "run",
    [
        validity._Run(Setting(300, 0.3, "poor"), "full in strata"),
        validity._Run(Setting(300, 0.3, "poor"), "full", events=True),
    ],
    ids=["continuous", "events"],
)
def test_the_shipped_results_are_what_the_code_gives(run, monkeypatch):
    """One whole run is repeated: with events, only for one of its cells."""
    for module in (validity, validity_events):
        monkeypatch.setattr(module, "EVENT_CELLS", [(0, "survival", "risk difference")])
    plan = {run: validity._plan(validity.SAMPLES)[run]}
    monkeypatch.setattr(validity, "_plan", lambda samples: plan)
    again = car.run_validity_study(n_jobs=1, progress=False)
    shipped = again.loc[:, :"estimand"].merge(car.load_validity_results())
    pd.testing.assert_frame_equal(again, shipped, atol=2e-5)


def test_the_shipped_table_has_every_planned_cell_in_order():
    plan = validity._plan(validity.SAMPLES)
    planned = [(*astuple(run.setting), run.design, *cell) for run in plan for cell in run.cells]
    shipped = car.load_validity_results().loc[:, :"estimand"]
    assert list(shipped.itertuples(index=False, name=None)) == planned


def test_a_target_can_be_missed():
    spoilt = car.load_validity_results().assign(
        size=0.2, warned=0.3, missed_unwarned=0.5, coverage=0.5
    )
    summary = target_summary(spoilt)
    assert (summary.clearly_above == summary.cells).all()
