"""Every released flag of the command line keeps working."""

import json
import subprocess
import sys
from importlib import import_module

import pytest

import carinference as car

STUDY = "--treatment treated --outcome outcome --treated 1 --missing indicator"
MATCHING = (
    "--covariates age,severity --distance mahalanobis --caliper 0.3 --caliper-scale logit_sd "
    "--caliper-penalty 10 --exact smoker --controls 1 --fine-balance clinic --balance-penalty 1 "
    "--exclusion-penalty 20 --score true_propensity"
)
INFERENCE = (
    "--statistic huber --adjust age --effect 0.5 --alternative greater --confidence-level 0.9 "
    "--method monte_carlo --n-resamples 99 --seed 1"
)
READING = (
    "--sheet data --header 1 --separator , --decimal . --encoding utf-8 --text clinic "
    "--numeric age --na-values 62 --no-default-na"
)


def command(line):
    """Run the function that the release's installed script calls."""
    return import_module("carinference.io.cli").main(line.split())


def test_analyze(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    car.write_table(car.datasets.simulate_example(100, rng=1).assign(id=range(100)), "in.xlsx")
    options = f"{STUDY} {MATCHING} {INFERENCE} {READING}"
    assert command(f"analyze in.xlsx {options} --json --report r.html --matched m.csv") == 0
    result = json.loads(capsys.readouterr().out)
    assert {"outcome", "n_sets", "n_excluded", "effect", "alternative", "notes"} <= set(result)
    figures = {"estimate", "low", "high", "pvalue", "threshold_gamma", "rejects", "method"}
    assert figures <= set(result["uniform"]) & set(result["adaptive"])
    assert (tmp_path / "r.html").exists()

    imported = "--sets subclass --unit id --propensity distance --covariates severity --adjust"
    assert command(f"--traceback analyze m.csv {STUDY} {imported} --json") == 0
    assert json.loads(capsys.readouterr().out)["n_sets"] == result["n_sets"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("welders", {}),
        ("rhc", {}),
        (
            "simulation --quick --replicates 3 --seed 4 --jobs 1",
            {"quick": True, "replicates": 3, "seed": 4, "n_jobs": 1},
        ),
    ],
)
def test_reproduce(flags, options, monkeypatch):
    """The studies themselves run in tests/studies."""
    asked = []
    monkeypatch.setattr(car, "reproduce", lambda *given, **named: asked.append((*given, named)))
    assert command(f"reproduce {flags} --output here") == 0
    assert asked == [(flags.split()[0], "here", options)]


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_module_is_the_command(flag):
    done = subprocess.run([sys.executable, "-m", "carinference", flag], capture_output=True)
    assert (done.returncode, b"carinference" in done.stdout) == (0, True)
