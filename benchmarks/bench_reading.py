"""Read three columns of a wide CSV file, beside pandas with `usecols`.

Run as `python benchmarks/bench_reading.py`, or with numbers of rows after it. Each figure comes
from a fresh process that has already read a small file, so that no import is timed. The memory is
that of the whole process. The goal is at most 5 times pandas' time, and at most twice its peak
memory plus the file's size.
"""

import contextlib
import csv
import io
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_fresh_process, peak_gigabytes

import carinference as car
from carinference.cli.main import main

USED = ["treated", "x1", "x50"]
STYLES = {
    "plain": {},
    "as R writes": {"quoting": csv.QUOTE_NONNUMERIC, "index": True},
    "as Excel writes": {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "cp1252"},
}


def write(path: Path, n_rows: int, style: str) -> None:
    """Save 100 columns. A block of 2,000 rows is repeated, with a new `x1` each time."""
    rng = np.random.default_rng(1)
    block = pd.DataFrame(rng.normal(50, 10, size=(2000, 98)).round(3)).add_prefix("x")
    block["treated"] = (rng.random(2000) < 0.2).astype(int)
    block["town"] = rng.choice(["Lund", "Malmö", "Ystad, Skåne"], 2000)
    for start in range(0, n_rows, 2000):
        block["x1"] = rng.normal(50, 10, size=2000).round(3)
        block.index = pd.RangeIndex(start + 1, start + 2001).astype(str)
        block.to_csv(path, mode="a", header=not start, **{"index": False} | STYLES[style])


def with_pandas(path: Path, style: str) -> None:
    told = {
        key: STYLES[style][key] for key in STYLES[style].keys() & {"sep", "decimal", "encoding"}
    }
    pd.read_csv(path, usecols=USED, **told)


def with_read_table(path: Path, style: str) -> None:
    car.read_table(path, columns=USED)


def command(path: Path, style: str, *more: str) -> None:
    study = "--treatment treated --outcome x50 --covariates x1 --distance propensity"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(["analyze", str(path), *study.split(), *more]) == 0


def command_with_matched(path: Path, style: str) -> None:
    command(path, style, "--matched", str(path.with_name("matched.csv")))


def measure(job: Callable, small: Path, path: Path, style: str, runs: int) -> tuple[float, float]:
    """The least CPU time of some runs, in seconds, and the peak memory of the first, in MB."""
    job(small, style)
    times, peaks = [], []
    for _ in range(runs):
        start = time.process_time()
        job(path, style)
        times.append(time.process_time() - start)
        peaks.append(1000 * peak_gigabytes())
    return min(times), peaks[0]


def report(folder: Path, n_rows: int, style: str) -> None:
    small, path = folder / "small.csv", folder / "wide.csv"
    write(small, 2000, style)
    write(path, n_rows, style)
    size = path.stat().st_size / 1e6
    base, base_peak = in_fresh_process(measure, with_pandas, small, path, style, 3)
    ours, peak = in_fresh_process(measure, with_read_table, small, path, style, 3)
    print(f"{n_rows:,} rows, {style}, {size:.0f} MB")
    print(f"  pandas               {base:6.2f} s {base_peak:5.0f} MB")
    print(
        f"  read_table           {ours:6.2f} s {peak:5.0f} MB   {ours / base:.1f} times; "
        f"{2 * base_peak + size:.0f} MB allowed"
    )
    for job in (command, command_with_matched) if style == "plain" else ():
        seconds, peak = in_fresh_process(measure, job, small, path, style, 1)
        print(f"  {job.__name__:20} {seconds:6.2f} s {peak:5.0f} MB")


if __name__ == "__main__":
    for n_rows in [int(word) for word in sys.argv[1:]] or [20_000, 200_000]:
        for style in STYLES:
            with tempfile.TemporaryDirectory() as folder:
                report(Path(folder), n_rows, style)
