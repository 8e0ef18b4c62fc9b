"""Fixtures shared by the tests, which run offline, on one thread, with seeded examples."""

import os
from pathlib import Path

os.environ.update(
    CARINFERENCE_OFFLINE="1", MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"
)

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import carinference as car

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Start the notebooks first. They are the longest tests, and would leave a worker idle last."""
    items.sort(key=lambda item: not item.name.startswith("test_notebooks_run"))


@pytest.fixture(scope="session")
def outside_file():
    """Give the path of someone else's data file, which is never committed.

    Without CARINFERENCE_DATA the test is skipped. With it, a missing file is a failure.
    """

    def find(name):
        folder = os.environ.get("CARINFERENCE_DATA")
        if not folder:
            pytest.skip(f"needs {name}: set CARINFERENCE_DATA to a folder that holds it")
        path = Path(folder) / name
        assert path.exists(), f"CARINFERENCE_DATA has no {name}"
        return path

    return find


@pytest.fixture
def reference_frame():
    """Forty synthetic matched sets with known answers."""
    return pd.read_csv(Path(__file__).parent / "reference" / "sets.csv")


@pytest.fixture
def reference_design(reference_frame):
    return car.MatchedDesign.from_frame(
        reference_frame, treatment="treated", sets="set", propensity="score"
    )


@pytest.fixture
def example():
    return car.datasets.load_example()


@pytest.fixture(scope="session")
def random_sets():
    """Make a table of matched sets of given sizes, in which `x` confounds an effect of 1."""

    def make(sizes, seed=0):
        rng = np.random.default_rng(seed)
        sets = np.repeat(np.arange(len(sizes)), sizes)
        x, treated = rng.normal(size=len(sets)), np.diff(sets, prepend=-1)
        outcome = x + treated + rng.normal(size=len(sets))
        score = 1 / (1 + np.exp(-0.7 * x))
        return pd.DataFrame({"set": sets, "treated": treated, "score": score, "x": x, "y": outcome})

    return make


@pytest.fixture(scope="session")
def as_design():
    """Import a table that has the columns `set`, `treated` and `score`."""

    def make(data, propensity="score"):
        return car.MatchedDesign.from_frame(
            data, treatment="treated", sets="set", propensity=propensity
        )

    return make
