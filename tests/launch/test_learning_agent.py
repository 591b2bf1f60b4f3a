"""`PlacementAgent` as a scheme, and `PlacementEnv`."""

import pickle
import runpy
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation, RescaleObservation

import edgecache
from core.schemes import placement_agent
from edgecache import InputError, RunError
from tests.runs import fault, overrides

EXAMPLE = Path(__file__).parents[2] / "examples" / "learning_agent"
KEYS = {"learning__epoch": 150, "testbed__window": 1, "workload__history": 400, "planner__devices": "mpc"}


class Fading(edgecache.PlacementAgent):
    """It has a state and uses all of its observation, so any difference in either shows in the bytes."""

    def __init__(self, kept=0.5):
        self.kept, self.counts = kept, 0

    def act(self, observation):
        self.counts = self.kept * self.counts + observation["requests"]
        worth = (self.counts + observation["stored"]) / np.log(observation["size"])
        return worth / max(worth.max(), 1)


def load(runner, scheme=Fading, **keys):
    return edgecache.load_scenario(runner.scenario, scheme, overrides(**(KEYS | keys)))


def play(scenario, act):
    """Every observation, and the reward and information of every step."""
    env, steps, over = edgecache.PlacementEnv(scenario), [], False
    seen = [env.reset()[0]]
    while not over:
        observation, reward, over, _, info = env.step(act(seen[-1]))
        seen.append(observation)
        steps.append(info | {"reward": reward})
    return seen, steps


def test_gymnasium_accepts_the_environment(runner):
    check_env(edgecache.PlacementEnv(load(runner, "lru")), skip_render_check=True)


def test_the_registered_environment_is_truncated_and_the_class_terminates(runner):
    def endings(env):
        env.reset(seed=3)
        return [env.step(np.ones((3, 150)))[2:4] for _ in range(4)]

    registered = gymnasium.make("edgecache:Placement-v0", scenario=load(runner), render_mode=None)
    assert endings(registered) == [(False, False)] * 3 + [(False, True)]
    assert endings(edgecache.PlacementEnv(load(runner), render_mode=None))[-1] == (True, False)
    check_env(registered.unwrapped)
    with pytest.raises(InputError, match="render_mode: 'human'"):
        edgecache.PlacementEnv(load(runner), render_mode="human")


def test_unseeded_copies_of_the_registered_environment_play_different_episodes(runner):
    vector = gymnasium.make_vec("edgecache:Placement-v0", 2, scenario=load(runner))
    assert not np.array_equal(*vector.reset()[0]["requests"])
    assert vector.reset(seed=5)[1]["seed"].tolist() == [5, 6]
    assert edgecache.PlacementEnv(load(runner, seed=9)).reset()[1] == {"seed": 9}


@pytest.mark.parametrize("keys", [{"faults": [fault(2, "kill", "bs:1", 5)]}, {"random_faults__count": 2}])
def test_the_environment_warns_that_it_ignores_faults(runner, keys):
    with pytest.warns(UserWarning, match="ignores the scenario's faults") as caught:
        edgecache.PlacementEnv(load(runner, **keys))
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        edgecache.PlacementEnv(load(runner))


@pytest.mark.parametrize("kind", ["synthetic", "one content", "no past", "log"])
def test_the_bounds_hold_for_every_seed_and_rescaling_keeps_observations_apart(runner, tmp_path, kind):
    scenario = {
        "synthetic": load(runner),
        "one content": load(runner, workload__contents=1, network__base_stations=1, network__device_cache=0),
        "no past": load(runner, workload__history=0),
        "log": log_scenario(tmp_path, "a" * 20),
    }[kind]
    env = edgecache.PlacementEnv(scenario)
    flat = FlattenObservation(env)
    rescaled = RescaleObservation(flat, -1.0, 1.0)
    for seed in range(3):
        for observation in (env.reset(seed=seed)[0], env.step(np.ones(env.action_space.shape))[0]):
            assert observation in env.observation_space
            values = flat.observation(observation)
            scaled = rescaled.observation(values)
            assert ((scaled > -1 + 1e-5) >= (values >= 1)).all()


def test_a_pickled_environment_goes_on_in_another_process(runner):
    env, action = edgecache.PlacementEnv(load(runner)), np.ones((3, 150))
    env.reset(seed=2)
    env.step(action)
    code = (
        "import pickle, sys; env, action = pickle.load(sys.stdin.buffer);"
        "print(env.step(action)[1], env.reset()[1], env.step(action)[1])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps((env, action)), capture_output=True
    )
    expected = f"{env.step(action)[1]} {env.reset()[1]} {env.step(action)[1]}\n"
    assert done.stdout.decode() == expected, done.stderr.decode()


@pytest.mark.parametrize(
    ("by", "keys"),
    [
        ("run", {}),
        ("virtual", {"planner__devices": "lru", "workload__d2d": "contacts", "testbed__repeat": 2}),
        ("virtual", {"network__link_capacity": 300, "seed": 7}),
    ],
)
def test_an_agent_gets_the_same_bytes_in_the_environment_the_simulator_and_a_run(runner, by, keys):
    scenario = load(runner, parameters__kept=0.8, **keys)
    _, steps = play(scenario, Fading(0.8).act)
    total = sum((Counter(step["tier_bytes"]) for step in steps), Counter())
    simulated, live = edgecache.simulate(scenario), edgecache.run(scenario, by).report
    for report in (simulated, live):
        assert Counter({name: tier["bytes"] for name, tier in report["tiers"].items()}) == total
        assert report["placement_bytes"]["backhaul_refill"] == sum(step["refill_bytes"] for step in steps) > 0
        assert report["plans"] == len(steps) > 3
    net = np.average([step["reward"] for step in steps], weights=[step["bytes"] for step in steps])
    assert net == pytest.approx(simulated["net_offload"])


class Spread(edgecache.PlacementAgent):
    """Keeps each content at one base station, whether or not it was requested."""

    def act(self, observation):
        station, content = np.indices(observation["requests"].shape)
        return content % 3 == station


@pytest.mark.parametrize(
    ("by", "keys"),
    [
        ("simulate", {}),
        ("simulate", {"learning__shrink": False, "workload__history": 30}),
        ("virtual", {"learning__epoch": 1000, "faults": [fault(0.1, "kill", "bs:1")]}),
    ],
)
def test_an_agent_gets_no_more_from_peers_than_the_links_carry(runner, by, keys):
    keys = keys | {"network__link_capacity": 20, "network__bs_cache": "30%", "network__device_cache": 0}
    scenario = load(runner, Spread, testbed__rate=30, testbed__replan_after=0.1, **keys)
    report = edgecache.run(scenario, by).report
    assert report["plans"] > 1
    assert 0 < report["measured"]["link_utilization"] < 1.5


def test_the_devices_keep_the_plan_of_optimized(runner):
    def devices(scheme):
        scenario = edgecache.load_scenario(runner.scenario, scheme, ["workload.users=4"])
        return list(edgecache.plan(scenario).placement.devices.rows())

    assert devices(Fading) == devices("optimized") != []


def log_scenario(folder, contents):
    """One base station of 4 slots, the contents a to d of 1 to 4 packets, and four requests to learn from."""
    rows = [f"{n},u,{name},{100 * (ord(name) - 96)}\n" for n, name in enumerate("abcd" + contents)]
    (folder / "log.csv").write_text("".join(["time,user,content,size\n", *rows]))
    keys = {
        "workload.kind": "trace",
        "workload.log": str(folder / "log.csv"),
        "workload.learn": 4 / len(rows),
    }
    network = {"base_stations": 1, "packet_size": 100, "bs_cache": 400, "device_cache": 0}
    return edgecache.change_scenario(edgecache.Scenario(), keys | {"network": network, "learning.epoch": 10})


def test_a_worked_example(tmp_path):
    actions = iter([[0.2, 0.5, 0.5, 0], [0.1, 0, 1, 0.9], [0, 0, 0, 0]])
    seen, steps = play(log_scenario(tmp_path, "aabbbbbccd" * 3), lambda _: [next(actions)])
    assert [each["stored"][0].tolist() for each in seen] == [[0] * 4, [1, 1, 0, 0], [1, 0, 1, 0], [0] * 4]
    assert [each["requests"][0].tolist() for each in seen[:2]] == [[1, 1, 1, 1], [2, 5, 2, 1]]
    assert [(step["origin_bytes"], step["refill_bytes"]) for step in steps] == [
        (1000, 0),
        (1400, 300),
        (2200, 0),
    ]
    assert [step["reward"] for step in steps] == pytest.approx([1200 / 2200, 500 / 2200, 0])
    assert [step["supported_requests"] for step in steps] == [0.7, 0.4, 0]


def test_an_agent_sees_nothing_of_the_coming_requests(tmp_path):
    one, other = (play(log_scenario(tmp_path, "aabbbbbccd" + end * 10), Fading().act)[0] for end in "ad")
    same = [all(np.array_equal(a[key], b[key]) for key in a) for a, b in zip(one, other, strict=True)]
    assert same == [True, True, False]


def test_an_agent_acts_once_in_an_epoch_and_serves_through_an_outage(runner):
    seen = []

    class Watching(Fading):
        def act(self, observation):
            seen.append(observation["stored"].any(axis=1).tolist())
            return super().act(observation)

    keys = {"testbed__rate": 30, "testbed__replan_after": 1, "faults": [fault(2, "kill", "bs:1", 5)]}
    report = edgecache.run(load(runner, Watching, **keys), "virtual").report
    assert report["requests"]["delivered"] == 600
    assert report["plans"] > len(seen) == 4
    assert seen == [[False] * 3, [True, False, True], [True] * 3, [True] * 3]


@pytest.mark.parametrize(
    ("scores", "problem"),
    [
        (None, "are None"),
        (np.zeros(150), r"have the shape \(150,\), not an array of \(3, 150\)"),
        (np.full((3, 150), np.nan), r"from 0 to 1, but \[0, 0\] is nan"),
        (np.eye(3, 150) * 7, "is 7"),
        ("high", "no array of numbers"),
    ],
)
def test_bad_scores_are_refused(runner, scores, problem):
    class Bad(edgecache.PlacementAgent):
        def act(self, observation):
            return scores

    with pytest.raises(RunError, match=f"the scores of the agent .*Bad' .*{problem}"):
        edgecache.simulate(load(runner, Bad))
    with pytest.raises(InputError, match=problem):
        play(load(runner), lambda observation: scores)


def test_too_many_scores_are_refused(runner, monkeypatch):
    monkeypatch.setattr(placement_agent, "MAX_SCORES", 449)
    for use in (edgecache.PlacementEnv, edgecache.plan):
        with pytest.raises(InputError, match="3 × 150 is more than the limit of 449"):
            use(load(runner))


def test_without_gymnasium_only_making_an_environment_fails():
    code = "import sys; sys.modules['gymnasium'] = None; from edgecache import *; PlacementEnv('demo')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: PlacementEnv needs Gymnasium" in done.stderr
    assert 'pip install -e ".[gym]"' in done.stderr  # without -e, it would replace the editable install


def test_the_example_learns(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    example = runpy.run_path(str(EXAMPLE / "train.py"))
    weights, env = example["train"](generations=3, population=12), edgecache.PlacementEnv(example["SCENARIO"])
    assert example["episode"](env, 101, weights) > example["episode"](env, 101, [0] * 6) + 0.1
