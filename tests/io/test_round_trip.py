"""A table saved in any supported form reads back as the same table, and gives the same result."""

import tempfile
from pathlib import Path

import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import carinference as car


def as_text(**style):
    return lambda data, path: data.to_csv(path, index=False, **style)


def for_r(data):
    return data.astype(
        {name: pd.StringDtype("python") for name in data if data[name].dtype.kind == "O"}
    )


FORMS = {
    "comma.csv": as_text(),
    "semicolon.csv": as_text(sep=";", decimal=",", na_rep="NA", encoding="utf-8-sig"),
    "unicode.txt": as_text(sep="\t", encoding="utf-16", lineterminator="\r\n", na_rep="."),
    "packed.csv.gz": as_text(sep="|"),
    "pandas.xlsx": lambda data, path: data.to_excel(path, index=False),
    "stata.dta": lambda data, path: data.to_stata(path, write_index=False, version=118),
    "one.rds": lambda data, path: rdata.write_rds(path, for_r(data)),
    "workspace.RData": lambda data, path: rdata.write_rda(path, {"study": for_r(data)}),
    **{f"ours.{suffix}": car.write_table for suffix in ("csv", "tsv", "xlsx", "parquet")},
}
LABELS = ["None", "null", "Malmö", "東京", "a,b", "c;d", "e|f", 'say "no"', "two\nlines", "x\ty"]
COLUMNS = {
    "count": st.integers(-(10**9), 10**9),
    "amount": st.floats(-1e12, 1e12, allow_subnormal=False) | st.sampled_from([1.234, 12.5, None]),
    "label": st.sampled_from([*LABELS, None]),
}


@st.composite
def tables(draw):
    rows = draw(st.lists(st.fixed_dictionaries(COLUMNS), min_size=1, max_size=8))
    data = pd.DataFrame([*rows, {"count": 0, "amount": 0.5, "label": "last"}])
    data["code"] = [f"{i:04d}" for i in range(len(data))]
    return data[draw(st.permutations(list(data)))]


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=12)
@given(data=tables())
def test_any_table_reads_back(form, data):
    with tempfile.TemporaryDirectory() as folder:
        FORMS[form](data, Path(folder) / form)
        back = car.read_table(Path(folder) / form)
    # Workbooks hold 16 significant digits. Every other form is exact.
    tolerance = 1e-15 if form.endswith("xlsx") else 0
    pd.testing.assert_frame_equal(back, data, rtol=tolerance, atol=0, check_exact=False)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_analysis(form, example, tmp_path):
    def result(data):
        design = car.match(car.datasets.EXAMPLE_FORMULA, data)
        estimate = car.estimate_effect(design, "outcome")
        return design.sets.tolist(), estimate.estimate, estimate.low, estimate.high

    FORMS[form](example, tmp_path / form)
    assert result(car.read_table(tmp_path / form)) == result(example)
