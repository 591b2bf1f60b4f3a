"""What a snapshot shows of a fault, and the scenario that a steered run leaves behind."""

import asyncio
import json

import numpy as np
import pytest

from launch import api
from launch.commands import run as run_command
from launch.scenario.writing import scenario_text
from launch.testbed.run import RunHandle, run_testbed
from launch.workloads.build import build_workload
from protocol.errors import InputError
from protocol.messages.control import Heal, ScaleRate, Toggle
from tests.runs import Output, fault

LINKS = {"links__preset": "lte", "testbed__rate": 100, "scheme": "mpc"}


def steered(runner, script, loop=False, **keys):
    """Run on the virtual clock, while `script(control, at)` acts on it. `at` waits for a time of the run."""
    scenario, folder, tasks = runner.load(testbed__clock="virtual", **keys), runner.new_folder(), []
    folder.mkdir()

    async def follow(control):
        await control.run.serving.wait()

        async def at(time):
            while (left := time - control.run.journal.run_time()) > 1e-9:
                await asyncio.sleep(min(left, 0.25))
                await control.snapshot()
            return await control.snapshot()

        await script(control, at)
        if loop:
            handle.stop.set()

    def begin(snapshot):
        if not tasks:
            tasks.append(asyncio.ensure_future(follow(handle.control)))
            tasks[0].add_done_callback(
                lambda task: task.cancelled() or not task.exception() or handle.stop.set()
            )

    handle = RunHandle(loop, subscribers=[begin])
    run_testbed(scenario, build_workload(scenario), folder, handle=handle)
    tasks[0].result()
    return Output(folder)


def toggle(kind, target, value=None):
    return Toggle(json.dumps({"kind": kind, "target": target, "value": value}))


def happened(run):
    return [
        (each["kind"], each["target"], round(each["start"], 2), each["end"] and round(each["end"], 2))
        for each in run.report["faults"]
    ]


def test_a_delay_and_a_throttle_appear_and_go_again(runner):
    async def script(control, at):
        assert (await at(3)).recent.p99_ms < 200
        await control.steer(toggle("delay", "core", "200ms"))
        slow = await at(5.5)
        assert slow.recent.p99_ms > 400
        assert slow.agents[0].recent.p50_ms == pytest.approx(2 * (200 + 25 + 10), rel=0.1)
        assert slow.faults == ("delay core (200 ms)",)
        await control.steer(toggle("delay", "core", "200ms"))
        assert (await at(8.5)).recent.p99_ms < 200
        await control.steer(toggle("throttle", "bs:0", "200kbps"))
        full = await at(11.5)
        assert next(link for link in full.links if link.name == "bs:0→cell").transfers > 5
        assert full.agents[1].link_load > 0.8
        assert full.stalled

    steered(runner, script, workload__requests=1200, **LINKS)


def test_a_dead_core_does_not_raise_the_offload_and_its_failures_have_a_cause(runner):
    views = []

    async def script(control, at):
        views.extend([await at(5), await at(12)])

    keys = {"faults": [fault(1, "kill", "core")], "testbed__deadline": 6, "workload__requests": 1300}
    run = steered(runner, script, **LINKS, **keys)
    waiting, failing = views
    usual = run.report["predicted"]
    assert not waiting.failed
    assert waiting.stalled > 50
    assert waiting.recent_offload == pytest.approx(usual["traffic_offload"], abs=0.2)
    assert waiting.recent.hit_ratio == pytest.approx(usual["supported_requests"], abs=0.2)
    assert "core" in waiting.agents[1].suspects
    assert sum(failing.failures.values()) == failing.failed > 0
    assert failing.failures.keys() <= run.report["requests"]["reasons"].keys()
    assert failing.recent.delivered_per_second + failing.recent.failed_per_second == pytest.approx(
        100, rel=0.3
    )


def test_a_loop_shows_its_next_pass_only_when_the_bar_starts_again(runner):
    async def script(control, at):
        views = [await at(1.9), await at(2.3)]  # a pass takes 2 s, and requests are handed out 0.3 s early
        assert [(view.detail, view.total) for view in views] == [("pass 1", 200), ("pass 2", 400)]
        assert views[0].progress > 0.2 > views[1].progress

    steered(runner, script, True, workload__requests=200, **LINKS)


def test_the_recent_figures_of_a_station_are_those_of_its_rows_in_the_csv(runner):
    scenario, views = runner.load(testbed__clock="virtual", **LINKS | {"testbed__rate": 5000}), []
    run_testbed(
        scenario, build_workload(scenario), runner.folder, handle=RunHandle(subscribers=[views.append])
    )
    assert Output(runner.folder).report["requests"]["seconds"] < 0.9  # so all are in the last window
    rows = [row for row in Output(runner.folder).table() if row["local_bytes"] == row["d2d_bytes"] == "0"]
    for station, agent in enumerate(views[-1].agents[1:4]):
        own = [row for row in rows if row["bs"] == str(station)]
        latency = [float(row["latency_ms"]) for row in own]
        assert agent.recent.hit_ratio == np.mean([row["origin_bytes"] == "0" for row in own])
        expected = np.percentile(latency, (50, 99), method="inverted_cdf")
        assert (agent.recent.p50_ms, agent.recent.p99_ms) == pytest.approx(expected, abs=0.001)


def test_the_replay_has_planned_drawn_and_healed_faults_as_they_happened(runner):
    async def script(control, at):
        await at(1)
        await control.steer(toggle("pause", "bs:1"))
        await at(2.5)
        await control.steer(Heal(()))
        await control.steer(ScaleRate(1.25))
        await at(7)

    planned = [fault(0.5, "delay", "backhaul", 60, "50ms"), fault(3, "loss", "bs:0", 1, 0.1)]
    drawn = {"count": 2, "kinds": ["delay"]}
    run = steered(runner, script, True, faults=planned, random_faults=drawn, workload__requests=200, **LINKS)
    assert ("delay", "backhaul", 0.5, 2.5) in happened(run)
    replay = runner.virtual(run.folder / "replay.toml")
    assert len(happened(run)) == 5
    assert happened(replay) == happened(run)
    assert replay.report["rate_changes"] == [{"at": 2.8, "rate": 125}]
    assert replay.report["requests"]["issued"] >= run.report["requests"]["issued"]


def test_a_run_at_the_rate_max_is_replayed_at_the_rate_that_it_reached(runner):
    async def script(control, at):
        await at(1)
        with pytest.raises(InputError, match="the rate is max"):
            await control.steer(ScaleRate(1.25))
        await control.steer(toggle("kill", "bs:1"))

    run = steered(runner, script, scheme="mpc", links__preset="lte", testbed__window=8)
    replay = runner.virtual(run.folder / "replay.toml")
    assert replay.report["scenario"]["testbed"]["rate"] == pytest.approx(
        600 / run.report["requests"]["seconds"], rel=0.01
    )
    assert happened(replay) == happened(run)


def test_a_written_scenario_reads_back_equal_from_another_folder(runner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {
        "workload": {
            "kind": "trace",
            "log": ['a "b" \\ 日本.csv', "c.csv"],
            "columns": {"user": "007", "time": False, "size": 2},
        },
        "links": {
            "preset": "lte",
            "backhaul": {"delay": 0, "bandwidth": "unlimited"},
            "pairs": [{"between": ["bs:0", "bs:1"], "loss": 0.5}],
        },
        "parameters": {"a b": [1, {"c.d": "\x7f\n"}], "users": ["007"]},
        "faults": [fault(1, "throttle", ["bs:0", "core"], value="5Mbps")],
    }
    (file := tmp_path / "elsewhere" / "replay.toml").parent.mkdir()
    for scenario in (api.change_scenario("demo", keys), *map(api.load_scenario, ("demo", "paper"))):
        file.write_text(scenario_text(scenario), encoding="utf-8")
        assert api.load_scenario(file) == scenario


def test_force_does_not_remove_the_replay_that_it_is_given(runner, tmp_path):
    replay = runner.scenario.rename(tmp_path / "replay.toml")
    with pytest.raises(InputError, match="change --out"):
        run_command.command(replay, out=tmp_path, force=True, virtual=True)
    assert replay.exists()
