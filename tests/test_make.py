"""The task runner, on a system with `bin` and on one with `Scripts`."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def make(tmp_path, monkeypatch):
    """make.py, in an empty project whose path has a space. It records what it would run."""
    spec = importlib.util.spec_from_file_location("make", ROOT / "make.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.ROOT, module.ran, module.failing = tmp_path / "my project", [], None
    module.ROOT.mkdir()
    for name in ("settings.ini", "setup.py", "pyproject.toml"):
        (module.ROOT / name).write_bytes((ROOT / name).read_bytes())

    def run(command, **_):
        words = [Path(command[0]).name, *map(str, command[1:])]
        module.ran.append(words)
        if "venv" in words:
            scripts = Path(words[-1]) / module.SCRIPTS
            scripts.mkdir(parents=True, exist_ok=True)
            (scripts.parent / "pyvenv.cfg").touch()
            for name in ("python", "carinference", "ruff", "mypy", "lint-imports", "pytest"):
                (scripts / (name + ".exe" * (module.SCRIPTS == "Scripts"))).touch()
        return subprocess.CompletedProcess(command, 3 * (module.failing in words))

    def task(*arguments):
        module.ran.clear()
        monkeypatch.setattr(sys, "argv", ["make.py", *arguments])
        module.main()
        return module.ran

    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    module.task = task
    return module


@pytest.mark.parametrize(("scripts", "suffix"), [("bin", ""), ("Scripts", ".exe")])
def test_a_task_installs_once(make, scripts, suffix):
    make.SCRIPTS = scripts
    create, install, work = make.task("run")
    assert create[1:] == ["-m", "venv", str(make.ROOT / ".venv")]
    assert (install[0], install[-1]) == (f"python{suffix}", ".[studies]")
    assert work == [f"carinference{suffix}", "reproduce", "rhc"]
    assert make.task("run", "--output", "a b") == [[*work, "--output", "a b"]]
    assert make.task("test")[0][-1] == ".[dev]"


def test_the_first_failure_stops_a_task_and_is_its_status(make):
    make.SCRIPTS, make.failing = "bin", "mypy"
    with pytest.raises(SystemExit, match="3"):
        make.task("test")
    assert make.ran[-1] == ["mypy"]


@pytest.mark.parametrize("step", ["venv", "pip"])
def test_a_failed_installation_is_tried_again(make, step):
    make.failing = step
    with pytest.raises(SystemExit):
        make.task("run")
    make.failing = None
    assert step in make.task("run")[0]


def test_every_lower_bound_is_pinned(make):
    settings = (ROOT / "settings.ini").read_text("utf-8")
    assert len(make.lower_bounds()) == settings.count(">=")
    assert all(re.fullmatch(r"[a-zA-Z][\w-]+==[\d.]+", x) for x in make.lower_bounds())


def test_the_makefile_offers_the_same_tasks(make):
    offered = re.search(r"TASKS := (.*)", (ROOT / "Makefile").read_text("utf-8"))[1]
    assert offered.split() == list(make.TASKS)
