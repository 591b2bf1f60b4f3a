"""What `make install` does on machines that the tests do not run on."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def pinned(system, machine):
    pins = map(Requirement, (ROOT / "constraints.txt").read_text().splitlines())
    where = {"sys_platform": system, "platform_machine": machine}
    return {pin.name for pin in pins if not pin.marker or pin.marker.evaluate(where)}


def test_an_intel_mac_is_not_held_to_versions_that_have_no_wheel_for_it():
    assert pinned("linux", "x86_64") == pinned("darwin", "arm64")
    free = pinned("linux", "x86_64") - pinned("darwin", "x86_64")
    assert free == {"argon2-cffi-bindings", "llvmlite", "numba", "numpy"}


@pytest.mark.parametrize(
    ("machine", "minor", "refused"), [("x86_64", 14, True), ("x86_64", 13, False), ("arm64", 14, False)]
)
def test_an_intel_mac_is_told_at_once_that_its_python_is_too_new(tmp_path, machine, minor, refused):
    (tmp_path / "sitecustomize.py").write_text(
        f"import platform, sys; platform.machine = lambda: {machine!r}\n"
        f"sys.platform, sys.version_info = 'darwin', (3, {minor})"
    )
    (tmp_path / "venv.py").write_text("print('making the environment')")
    command = ["make", "-f", ROOT / "Makefile", f"PYTHON={sys.executable}", ".venv/bin/pip"]
    environment = {"PATH": os.environ["PATH"], "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ("Intel Mac" in done.stderr, "making the environment" not in done.stdout) == (refused, refused)
