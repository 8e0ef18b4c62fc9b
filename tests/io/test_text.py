"""Text is read a block at a time, and gives the cells and line numbers that were written."""

import re
import tracemalloc
from unittest.mock import patch

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import carinference as car
from carinference.io import reading, text

CELLS = st.text('ab1 ,;"é\n', max_size=4).map("x{}".format) | st.sampled_from(
    ["", " ", '"', "\r\n"]
)


@st.composite
def files(draw):
    """A text in a mixture of styles, its separator, and its rows under their line numbers."""
    separator, end = draw(st.sampled_from(",;\t§")), draw(st.sampled_from(["\n", "\r\n", "\r\r\n"]))
    content, rows = "", {}
    for cells in draw(st.lists(st.lists(CELLS, min_size=3, max_size=3), min_size=1, max_size=6)):
        content += draw(st.sampled_from(["", end, f"{separator} {end}"]))
        if "".join(cells).strip():
            rows[content.count("\n") + 1] = cells
        written = []
        for cell in cells:
            quoted = '"' + cell.replace('"', '""') + '"'
            bare = [] if re.search(f'[{separator}\n]|^"', cell) else [cell]
            written.append(draw(st.sampled_from([*bare, quoted, f" {quoted} "])))
        content += separator.join(written) + end
    return content.removesuffix(draw(st.sampled_from(["", end]))), separator, rows


@settings(max_examples=60)
@example(('x,x,"x""\n1"\n', ",", {1: ["x", "x", 'x"\n1']}), 1, "utf-8")
@given(files(), st.sampled_from([1, 16, 2**20]), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_any_text_gives_back_its_cells_wherever_the_blocks_end(file, block, encoding):
    content, separator, rows = file
    with patch.object(text, "_BLOCK", block):
        file = text.TextFile(content.encode(encoding), encoding, separator, [])
        assert dict(file.rows()) == rows
        for lines in [0, pd.Index(list(rows)[::2])] if rows else []:
            last, first = file.columns([2, 0], 3, lines)
            expected = list(rows) if isinstance(lines, int) else lines
            assert last.cells.to_dict() == {line: rows[line][2] for line in expected}
            assert first.cells.to_dict() == {line: rows[line][0] for line in expected}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (b"1,2", "Line 302 has 2 value"),
        (b"1,2,3,4", "Line 302 has 4 value"),
        (b'1,"2,3', "Line 302 cannot be split"),
        (b"?,2,3", r"'\?' on line 302"),
        (b"\xe0\xe1\xe2\xe3,2,3", "Line 302 is not UTF-8"),
    ],
)
def test_a_fault_far_down_is_found(tmp_path, monkeypatch, fault, message):
    monkeypatch.setattr(text, "_BLOCK", 500)
    rows = b'1,"x\ny",3\n' * 150
    (tmp_path / "a.csv").write_bytes(b"a,b,c\n" + rows + fault + b"\n" + rows)
    with pytest.raises(ValueError, match=message):
        car.read_table(tmp_path / "a.csv", columns=["a"])


def test_unused_columns_never_become_python_objects(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 2**16)
    path = tmp_path / "a.csv"
    path.write_bytes(
        ",".join(f"x{i}" for i in range(100)).encode() + (b"\n12.5" + b",12.5" * 99) * 8000
    )
    car.read_table(path, columns=["x1"])
    tracemalloc.start()
    try:
        data = car.read_table(path, columns=["x1", "x50"])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (data.shape, data["x50"].sum()) == ((8000, 2), 100_000)
    assert peak < 2 * path.stat().st_size


def test_running_out_of_memory_says_so(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(reading, "open_table", exhausted)
    with pytest.raises(MemoryError, match=r"^a.csv: There is not enough memory to read"):
        car.read_table("a.csv")
