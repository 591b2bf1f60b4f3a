"""The cache of compiled code. Importing the modules afresh stands for a new process."""

import importlib
import sys

import pytest

from core import compiled

CALLER = """
import callee
from callee import OFFSET, scaled
from core.compiled import compiled

@compiled
def total(pair):
    return scaled(pair.first) + OFFSET + callee.TABLE[1]
"""
CALLEE = """
from typing import NamedTuple
import numpy as np
from core.compiled import compiled

OFFSET, FACTOR, TABLE = 100, 2, np.array([0, 1000])

class Pair(NamedTuple):
    first: int; second: int

@compiled
def scaled(value):
    return FACTOR * value
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A function that imports the two modules, and returns their result and whether it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "caller.py").write_text(CALLER)

    def start(callee=CALLEE, after_import=lambda: None):
        (tmp_path / "callee.py").write_text(callee)
        importlib.invalidate_caches()
        compiled._sources.cache_clear()
        compiled._cache_folder.cache_clear()
        try:
            caller = importlib.import_module("caller")
            after_import()
            return caller.total(caller.callee.Pair(first=3, second=4)), bool(caller.total.stats.cache_hits)
        finally:
            del sys.modules["caller"], sys.modules["callee"]

    return start


def test_code_is_reused_until_something_that_it_was_compiled_from_changes(start):
    assert start() == (1106, False)
    assert start() == (1106, True)
    callee = CALLEE
    for old, new, expected in [
        ("FACTOR * value", "FACTOR + value", 1105),
        ("100, 2,", "100, 5,", 1108),
        ("1000", "2000", 2108),
        ("first: int; second: int", "second: int; first: int", 2108),
    ]:
        callee = callee.replace(old, new)
        assert start(callee) == (expected, False)


def test_a_file_that_changes_under_a_running_process_does_not_poison_the_cache(start, tmp_path):
    changed = CALLEE.replace("FACTOR * value", "FACTOR + value")
    assert start(after_import=lambda: (tmp_path / "callee.py").write_text(changed)) == (1106, False)
    assert start(changed) == (1105, False)


def test_a_damaged_cache_is_replaced(start, tmp_path):
    start()
    for damage in (lambda data: data[:-50], lambda data: b""):
        for file in tmp_path.rglob("*.nb?"):
            file.write_bytes(damage(file.read_bytes()))
        assert start() == (1106, False)
    assert start() == (1106, True)


def test_code_runs_when_the_cache_can_be_neither_read_nor_written(start, tmp_path):
    start()
    for file in list(tmp_path.rglob("*.nb?")):  # permissions would not stop root
        file.unlink()
        file.mkdir()
    assert start() == (1106, False)


def test_code_runs_when_there_is_no_folder_for_a_cache(start, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert start() == (1106, False)
