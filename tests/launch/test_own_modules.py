"""What a user's file imports from its folder, and which classes can stand for their files."""

import importlib
import shutil
import subprocess
import sys
from textwrap import dedent

import pytest

import edgecache
from edgecache import InputError, RunError
from launch.scenario.own_scheme import as_file, choose
from launch.sweep import cluster
from tests.runs import SMALL

POLICY = """
import edgecache

class Mine(edgecache.EvictionPolicy):
    def __init__(self, capacity):
        self.queue = []

    def miss(self, content, weight):
        return admits()

    def insert(self, content, weight):
        self.queue.append(content)

    def evict(self):
        return self.queue.pop(0)
"""
SIBLINGS = {"mine.py": POLICY + "import settings\ndef admits(): return settings.ADMIT"}
PACKAGE = {
    "lab/__init__.py": "",
    "lab/caching/__init__.py": "",
    "lab/caching/mine.py": POLICY + "from ..rules import admits",
    "lab/rules.py": "import lab.values\ndef admits(): return lab.values.ADMIT",
    "lab/values.py": "ADMIT = True",
}
ADD_TO_PATH = "import os, sys\nsys.path.insert(0, os.path.dirname(__file__) + '/{}')\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "small.toml").write_text(SMALL)
    yield tmp_path
    for name in [name for name in sys.modules if name.partition(".")[0] in ("lab", "mine", "settings")]:
        del sys.modules[name]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(dedent(text))


def load(scheme):
    few = ["testbed.window=1", "workload.history=100", "workload.requests=100", "network.base_stations=1"]
    return edgecache.load_scenario("small.toml", scheme, few)


def offload(scheme):
    return edgecache.simulate(load(scheme))["measured"]["traffic_offload"]


def imported(folder, name):
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    return importlib.import_module(name)


@pytest.mark.parametrize(
    ("text", "neighbor"),
    [
        ("import settings\ndef value(): return settings.VALUE", "settings.py"),
        ("def value():\n from settings import VALUE\n return VALUE", "settings.py"),
        ("from middle import *", "settings.py"),
        ("import lab.deep\ndef value(): return lab.deep.VALUE", "lab/deep.py"),
        ("def value():\n from lab import value\n return value()", "lab/deep.py"),
        ("from plain import deep as d\ndef value(): return d.VALUE", "plain/deep.py"),
        ("import statistics\ndef value(): return statistics.VALUE", "statistics.py"),
        ("import core\ndef value(): return core.VALUE", "core.py"),
        ("import importlib\ndef value(): return importlib.import_module('core').VALUE", "core.py"),
        ("def value(n='deep'): return __import__(f'plain.{n}').deep.VALUE", "plain/deep.py"),
        ("import pickle\nV = pickle.loads(b'clab.deep\\nVALUE\\n.')\ndef value(): return V", "lab/deep.py"),
        (ADD_TO_PATH.format("lib") + "def value():\n import deep\n return deep.VALUE", "lib/deep.py"),
        (ADD_TO_PATH.format("..") + "import above\ndef value(): return above.VALUE", "../above.py"),
    ],
)
def test_each_file_has_its_own_neighbors_which_are_hashed_and_kept_with_it(folder, text, neighbor):
    def named(project, value):
        files = {
            "mine.py": f"{text}\nif __name__ == '__main__': print(value())",
            "middle.py": "import settings\ndef value(): return settings.VALUE",
            "lab/__init__.py": "def value():\n from . import deep\n return deep.VALUE",
            "unused.py": f"# {project}",
            neighbor: f"VALUE = {value}",
        }
        write(folder / project / "code", files)
        return choose(f"{project}/code/mine.py:value").code

    path = list(sys.path)
    codes = [named("a", 1), named("b", 2), named("c", 1), named("a", 3)]
    assert subprocess.check_output([sys.executable, "-S", "b/code/mine.py"]) == b"2\n"
    for project in "abc":
        shutil.rmtree(project)
    assert [function() for function in [code.load("") for code in codes]] == [1, 2, 1, 3]
    hashes = [code.file.sha256 for code in codes]
    assert hashes[0] == hashes[2] and len(set(hashes)) == 3
    assert sys.path == path


def test_the_caller_and_other_files_do_not_get_a_files_neighbors(folder):
    write(folder / "a", SIBLINGS | {"settings.py": "ADMIT = True"})
    write(folder / "b", SIBLINGS)
    write(folder / "caller", {"settings.py": "ADMIT = False"})
    assert offload("a/mine.py:Mine") == offload("fifo") > 0
    with pytest.raises(RunError, match="No module named 'settings'"):
        load("b/mine.py:Mine")
    own = imported(folder / "caller", "settings")
    assert offload("a/mine.py:Mine") > 0
    assert sys.modules["settings"] is own and not own.ADMIT


def test_a_neighbors_error_names_its_line_and_ends_once_it_is_mended(folder):
    files = {"mine.py": ADD_TO_PATH.format("lib") + SIBLINGS["mine.py"], "lib/settings.py": "\nADMIT = 1 / 0"}
    write(folder, files | {"edgecache/notes.txt": "a folder that must not hide the package"})
    with pytest.raises(RunError, match=r"ZeroDivisionError.*settings.py, line 2"):
        load("mine.py:Mine")
    write(folder, {"lib/settings.py": "ADMIT = False"})
    assert offload("mine.py:Mine") == 0


def test_a_sweep_keeps_folders_apart_on_dask_and_refuses_a_changed_neighbor(folder, dask, monkeypatch):
    def sweep(second=False, **options):
        for name, admit in (("a", True), ("b", second)):
            write(folder / name, SIBLINGS | {"settings.py": f"ADMIT = {admit}"})
        return edgecache.sweep(load("none"), "a/mine.py:Mine,b/mine.py:Mine", seeds=1, out="out", **options)

    def remove_the_folders(tasks):
        shutil.rmtree("a")
        shutil.rmtree("b")

    monkeypatch.setattr(cluster, "_check_size", remove_the_folders)
    monkeypatch.setattr("launch.plots.sweep.plot_sweep", lambda *_: None)
    points = sweep(scheduler=dask.scheduler_address)
    assert points["traffic_offload"].to_list() == pytest.approx([offload("fifo"), 0])
    with pytest.raises(InputError, match="the hash of the scheme's file has changed"):
        sweep(second=True)


def test_a_class_in_a_package_runs_in_a_sweep_and_its_file_can_be_named_to_repeat_it(folder):
    write(folder / "src", PACKAGE)
    scenario = load(imported(folder / "src", "lab.caching.mine").Mine)
    assert edgecache.sweep(scenario, seeds=1)["traffic_offload"][0] == pytest.approx(offload("fifo"))
    file = as_file(scenario.code).file
    assert load(f"{file.path}:Mine").scheme_file.sha256 == file.sha256


def test_an_installed_package_brings_no_other_installed_code(folder):
    files = PACKAGE | {"lab/values.py": "from settings import ADMIT", "settings.py": "ADMIT = True"}
    write(folder / "site-packages", files)
    file = as_file(choose(imported(folder / "site-packages", "lab.caching.mine").Mine).code).file
    assert {file.path, *dict(file.imported)} == {str(folder / "site-packages" / name) for name in PACKAGE}


@pytest.mark.parametrize(
    ("guard", "accepted"),
    [
        ('if __name__=="__main__":', True),
        ("if ('__main__' == __name__):", True),
        ('"""\nif __name__ == "__main__":\n"""\nif True:', False),
    ],
)
def test_a_script_needs_a_main_guard_in_any_spelling(folder, monkeypatch, guard, accepted):
    write(folder, {"script.py": f"{POLICY}import logging\nlog = logging.getLogger(__name__)\n"})
    with (folder / "script.py").open("a") as file:
        file.write(f"def admits(): return log.debug(Mine) or True\n{guard}\n  queue = 'only in the script'")
    script = type(sys)("__main__")
    script.__file__ = str(folder / "script.py")
    monkeypatch.setitem(sys.modules, "__main__", script)
    exec(compile((folder / "script.py").read_text(), script.__file__, "exec"), vars(script))
    if accepted:
        assert as_file(choose(script.Mine).code).file.path == script.__file__
    else:
        with pytest.raises(InputError, match="would run your whole script again"):
            as_file(choose(script.Mine).code)


USES = """
import dataclasses, enum, functools, logging, random, threading, typing
import numpy as np
import settings

log, LOCK, DRAWS = logging.getLogger(__name__), threading.Lock(), random.Random(1)
STATIC = BY_CLASS = PROPERTY = CACHED = DECORATED = SPECIAL = LISTED = UNUSED = 1
TABLE = np.zeros(5000)

class Mode(enum.Enum):
    ONE = 1

class Pair(typing.NamedTuple):
    first: int

@dataclasses.dataclass
class Entry:
    mode: Mode = Mode.ONE

class Options:
    depth = 1

OPTIONS, STEPS = Options(), {"first": lambda: LISTED, "all": {Mode.ONE, "b", "c", Pair(1)}}

def logged(function):
    @functools.wraps(function)
    def call(*arguments):
        log.info("%s in %s", function, __name__)
        return function(*arguments)
    return call

@functools.cache
def cached(): return CACHED

class Mine:
    @staticmethod
    def static(): return STATIC
    @classmethod
    def by_class(cls): return BY_CLASS
    @property
    def value(self): return PROPERTY
    @logged
    def decorated(self): return DECORATED
    def __len__(self): return SPECIAL
    def keyword(self, *, k=1): return k
    def others(self):
        from lab import values
        yield cached(), OPTIONS, STEPS, TABLE, Entry(), LOCK, DRAWS
        yield settings.ADMIT, values.ADMIT, self.UNUSED
"""


@pytest.mark.parametrize(
    ("change", "named"),
    [
        *((f"{name} = 2", name) for name in ("STATIC", "BY_CLASS", "PROPERTY", "CACHED", "DECORATED")),
        *((f"{name} = 2", name) for name in ("SPECIAL", "LISTED")),
        ("TABLE[2500] = 1", "TABLE"),
        ("OPTIONS.depth = 2", "OPTIONS"),
        ("Options.depth = 2", "depth"),
        ("Mine.keyword.__kwdefaults__['k'] = 2", "keyword"),
        ("settings.ADMIT = False", "settings.ADMIT"),
        ("import lab.values; lab.values.ADMIT = False", "lab.values.ADMIT"),
        ("import pathlib; pathlib.Path(settings.__file__).write_text('ADMIT = 0')", "settings.ADMIT"),
    ],
)
def test_a_class_is_refused_if_and_only_if_something_that_it_uses_has_changed(folder, change, named):
    write(folder, PACKAGE | {"mine.py": USES, "settings.py": "ADMIT, OTHER = True, 1"})
    module = imported(folder, "mine")
    exec("UNUSED = settings.OTHER = 2; log.setLevel(5); DRAWS.random(); cached()", vars(module))
    code = choose(module.Mine).code
    assert as_file(code).file.name == "Mine"
    exec(change, vars(module))
    with pytest.raises(InputError, match=f"as {named} has changed"):
        as_file(code)
