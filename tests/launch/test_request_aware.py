"""What a `RequestAwarePolicy` sees, in a simulation and on both clocks."""

import json
from importlib import import_module

import numpy as np
import pytest

import edgecache
from launch.workloads.build import build_workload
from launch.workloads.passes import with_repeats
from protocol.caching.stripes import content_of
from tests.launch.test_own_modules import write
from tests.manual.pages import ROOT, blocks
from tests.runs import Output, overrides

RECORDER = """
import json
import os

import edgecache


class Recorder(edgecache.RequestAwarePolicy):
    def __init__(self, capacity, path):
        self.queue, self.path, self.where = [], path, self.level
        if capacity == 100:  # the trial before the run
            self.path = os.devnull

    def note(self, call, content):
        request = self.request.time, self.request.user, self.request.size
        with open(self.path, "a") as file:
            file.write(json.dumps([*request, self.where, call, content]) + "\\n")

    def hit(self, content):
        self.note("hit", content)

    def miss(self, content, weight):
        self.note("miss", content)
        return True

    def insert(self, content, weight):
        self.note("insert", content)
        self.queue.append(content)

    def evict(self):
        self.note("evict", self.queue[0])
        return self.queue.pop(0)
"""
RECORDING_HYPERBOLIC = """
from . import guide, recorder


class Both(guide.Hyperbolic, recorder.Recorder):
    def __init__(self, capacity, path):
        guide.Hyperbolic.__init__(self, capacity)
        recorder.Recorder.__init__(self, capacity, path)

    def hit(self, content):
        self.note("hit", content)
        super().hit(content)
"""
KEYS = {"testbed__window": 1, "workload__history": 80, "workload__requests": 80, "workload__contents": 40}
KEYS |= {"network__bs_cache": "15%", "network__device_cache": "5%"}


def load(runner, text, name, **keys):
    (runner.folder / "mine.py").write_text(text)
    return edgecache.load_scenario(runner.scenario, f"{runner.folder}/mine.py:{name}", overrides(**keys))


@pytest.fixture
def calls(runner):
    """Runs the recorder, and gives its scenario and its calls in the order of their times."""

    def record(by, **keys):
        path = runner.folder / f"{by}.jsonl"
        scenario = load(runner, RECORDER, "Recorder", parameters__path=str(path), **keys)
        edgecache.run(scenario, by)
        return scenario, sorted(tuple(json.loads(line)) for line in path.read_text().splitlines())

    return record


def test_a_policy_sees_the_time_user_and_size_of_the_log_with_the_warm_up_before_zero(runner, calls):
    rows = ["1000,ann,a,5000", "1030,bob,b,700", "1100,ann,b,700", "1160,bob,a,5000"]
    (runner.folder / "log.csv").write_text("\n".join(["time,user,content,size", *rows]))
    runner.scenario.write_text(
        '[workload]\nkind = "trace"\nlog = "log.csv"\nlearn = 0.5\n[testbed]\nrate = "max"\n'
        "[network]\nbase_stations = 1\npacket_size = 1000\n"
    )
    scenario, seen = calls("simulate", network__bs_cache="1MB", network__device_cache=0)
    ann, bob = map(build_workload(scenario).users.index, ("ann", "bob"))
    assert [call[:5] for call in seen if call[4] != "insert"] == [
        (-100, ann, 5000, "bs", "miss"),
        (-70, bob, 700, "bs", "miss"),
        (0, ann, 700, "bs", "hit"),
        (60, bob, 5000, "bs", "hit"),
    ]


@pytest.mark.parametrize(
    "keys",
    [{"testbed__repeat": 2}, {"online__copies": "one", "workload__learn": "all"}],
    ids=["peers' hits in two passes", "stripes"],
)
def test_every_call_has_the_same_request_as_in_a_simulation(calls, keys):
    scenario, simulated = calls("simulate", **KEYS, **keys)
    assert calls("virtual", **KEYS, **keys)[1] == simulated
    assert len({call[3:5] for call in simulated}) == 8  # every call, at both levels

    workload = with_repeats(scenario, build_workload(scenario))
    parts = [workload.warmup, workload.requests]
    user, content = (np.concatenate([getattr(part, name) for part in parts]) for name in ("user", "content"))
    times = sorted({call[0] for call in simulated})
    turn = np.rint((np.array(times) - times[0]) / np.diff(workload.requests.time).mean()).astype(int)
    expected = set(zip(times, user[turn], workload.planner_input.size[content[turn]], strict=True))
    assert {call[:3] for call in simulated} == expected and turn[-1] == len(user) - 1


def test_overlapping_requests_are_each_shown_with_their_own_content(calls):
    keys = KEYS | {"testbed__rate": 2000, "links__preset": "lte", "online__copies": "one"}
    scenario, seen = calls("virtual", **keys)
    size = build_workload(scenario).planner_input.size
    assert all(call[2] == size[content_of(call[5])] for call in seen if call[4] != "evict")


def test_the_guides_policy_in_a_package_has_the_same_requests_and_bytes_on_real_processes(
    runner, monkeypatch
):
    [text] = [text for _, text in blocks(ROOT / "docs/guides/policies.md") if "RequestAwarePolicy" in text]
    assert len(text.splitlines()) < 30
    keys = KEYS | {"network__base_stations": 2, "testbed__device_pools": 1, "online__copies": "one"}

    def tiers(scenario, by):
        edgecache.run(scenario, by, out := runner.new_folder())
        return Output(out).tiers()

    simulated = tiers(load(runner, text, "Hyperbolic", **keys), "simulate")
    for value in ("self.request.time", "self.request.size"):
        assert tiers(load(runner, text.replace(value, "1"), "Hyperbolic", **keys), "simulate") != simulated

    files = {"__init__.py": "", "guide.py": text, "recorder.py": RECORDER, "both.py": RECORDING_HYPERBOLIC}
    write(runner.folder / "guides_package", files)
    monkeypatch.syspath_prepend(runner.folder)
    seen = {by: runner.folder / f"{by}.jsonl" for by in ("simulate", "run")}
    for by, path in seen.items():
        changes = overrides(parameters__path=str(path), **keys)
        scenario = edgecache.load_scenario(
            runner.scenario, import_module("guides_package.both").Both, changes
        )
        assert tiers(scenario, by) == simulated
    assert sorted(seen["run"].read_text().splitlines()) == sorted(seen["simulate"].read_text().splitlines())


def test_a_plain_policy_keeps_its_own_attributes_of_these_names(runner):
    text = RECORDER.replace("RequestAwarePolicy):", "EvictionPolicy):\n    level = request = 'own'")
    text = text.replace("request = self.request.time", "assert self.level == self.request == 'own'; return #")
    report = edgecache.run(load(runner, text, "Recorder", parameters__path="", **KEYS), "virtual").report
    assert report["requests"]["delivered"] == 80
