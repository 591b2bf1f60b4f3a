"""The README and the tutorial, typed as they stand into a folder that is laid out as a clone."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from launch.results.summary import summary_text
from tests.e2e.terminal import terminal_in
from tests.manual.pages import ROOT, blocks
from tests.runs import Output

NUMBER = re.compile(r"(?<![\w:./-])\d[\d,]*(?:\.\d+)?(?![\w:.,]*\w)")  # but not within a name, such as bs:3


@pytest.fixture
def clone(lab):
    """Its `.venv` stands for this environment, so nothing is installed, and `make test` runs one test."""
    tools, venv = Path(sys.executable).parent, lab.folder / ".venv"
    shutil.copytree(ROOT / "examples", lab.folder / "examples", ignore=shutil.ignore_patterns("real_logs"))
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy2(ROOT / name, lab.folder)
    (venv / "bin").mkdir(parents=True)
    for name in ("edgecache", "pytest", "pip"):
        (venv / "bin" / name).write_text(f'#!/bin/sh\nexec {shlex.quote(str(tools / name))} "$@"\n')
        (venv / "bin" / name).chmod(0o755)
    (venv / "bin/activate").write_text(f"PATH={shlex.quote(str(venv / 'bin'))}:$PATH\n")
    for name in ("installed", "installed-dev"):
        (venv / name).touch()
    (lab.folder / "test_one.py").write_text("def test_one(): import edgecache\n")
    outside = {key: value for key, value in lab.environment.items() if not key.startswith(("MAKE", "PYTEST"))}
    path = os.pathsep.join(folder for folder in os.get_exec_path() if Path(folder) != tools)
    lab.environment = outside | {"PATH": path, "TESTS": "test_one.py", "PYTHONIOENCODING": "utf-8"}
    return lab


def follow(page, lab):
    """Run each block of a page, and hold each block of output to the one before. Returns all output."""
    activation, outputs = "", []
    for language, text in blocks(ROOT / page):
        if language == "text":
            assert_shown(text, outputs[-1])
        elif "--loop" in text:
            kill_and_restart_by_keys(lab, shlex.split(text))
        else:
            command = {"sh": ["bash", "-ec", activation + text], "python": [sys.executable, "-c", text]}[
                language
            ]
            done = subprocess.run(
                command, capture_output=True, text=True, env=lab.environment, cwd=lab.folder
            )
            assert done.returncode == 0, text + done.stderr
            activation += "".join(re.findall(r"^\. .*\n", text, re.MULTILINE))
            outputs.append(done.stdout)
    return "".join(outputs)


def kill_and_restart_by_keys(lab, command):
    with terminal_in(lab) as terminal:
        terminal.job("fg", *command[1:])
        terminal.shows("(?s)serving.*q.quit")
        terminal.press("x")
        terminal.shows("suspects bs:0")
        terminal.press("x")
        terminal.shows(">● bs:0")
        terminal.press("q")
        terminal.shows("job ended with 0")


def assert_shown(shown, output):
    """A line of "…" stands for any lines. Figures may be 2% off, as other libraries may round differently."""

    def read(text):
        lines = [" ".join(line.split()) for line in text.strip("\n").splitlines()]
        numbers = [[float(each.replace(",", "")) for each in NUMBER.findall(line)] for line in lines]
        return [(NUMBER.sub("#", line), each) for line, each in zip(lines, numbers, strict=True)]

    printed = read(output)
    for part in shown.split("…\n"):
        lines = [(words, pytest.approx(numbers, rel=0.02)) for words, numbers in read(part)]
        assert any(printed[at : at + len(lines)] == lines for at in range(len(printed))), part + output


@pytest.mark.timeout(900)
def test_the_commands_of_the_readme_work_as_typed(clone):
    output = follow("README.md", clone)
    assert "scheme paper, seed 1, on the real clock" in output
    assert "1 passed" in output


@pytest.mark.timeout(900)
def test_the_tutorial_works_as_typed_and_prints_what_it_shows(clone):
    follow("docs/tutorial.md", clone)
    # With the warning of a busy machine, and three more lines: two blank, and one that names the files.
    demo = Output(clone.folder / "results/demo").report | {"machine_bound": True, "machine_ms": 20.0}
    assert len(summary_text(demo, width=80).splitlines()) + 3 <= 24
    [fault] = Output(clone.folder / "results/steered").report["faults"]
    assert (fault["kind"], fault["target"]) == ("kill", "bs:0")
    assert (clone.folder / "results/outage/timeline.png").exists()
    assert (clone.folder / "results/compared/report.html").exists()
