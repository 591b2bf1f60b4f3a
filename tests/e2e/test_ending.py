import json
import os
import signal
import stat

import psutil
import pytest
import zmq

from tests.e2e.harness import EDGECACHE, wait_for

ENDLESS = {"workload__requests": 100_000, "testbed__rate": 200, "scheme": "mpc"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interrupted_run_keeps_its_partial_report(lab, number):
    run = lab.start(**ENDLESS).serving()
    run.process.send_signal(number)
    report = run.finish(130).report
    assert report["status"] == "interrupted"
    run.assert_accounted(report["requests"]["issued"])
    assert not lab.processes()
    assert not (run.folder / "cluster.json").exists()


def test_killed_launcher_takes_even_paused_agents_with_it(lab):
    run = lab.start(**ENDLESS).serving()
    lab.call("fault", run.folder, "pause", "bs:1")
    assert psutil.Process(run.pids["bs:1"]).status() == psutil.STATUS_STOPPED
    run.process.kill()
    run.process.wait()
    wait_for(lambda: not lab.processes(), seconds=15)
    assert run.report["status"] == "running"
    assert "does not answer" in lab.call("lists", run.folder, status=1)


def test_two_testbeds_run_side_by_side_and_obey_only_their_owners(lab):
    first, second = lab.start(**ENDLESS), lab.start(**ENDLESS)
    first.serving(), second.serving()
    path = first.folder / "cluster.json"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "is live" in lab.call("run", lab.scenario, "--out", first.folder, "--force", status=2)

    forged = json.loads(path.read_text())
    forged["access"]["secret"] = json.loads((second.folder / "cluster.json").read_text())["access"]["secret"]
    (lab.folder / "cluster.json").write_text(json.dumps(forged))
    assert "not yours" in lab.call("fault", lab.folder, "kill", "bs:0", status=1)
    for run in (first, second):
        run.process.terminate()
        assert run.finish(130).report["faults"] == []


def test_agents_count_malformed_messages_and_live_on(lab):
    run = lab.start(**ENDLESS).serving()
    secret = json.loads((run.folder / "cluster.json").read_text())["access"]["secret"]
    with zmq.Context() as context:
        for name, pid in run.pids.items():
            process = psutil.Process(pid)
            assert not any(
                "/scipy/" in part.path or "/highspy/" in part.path for part in process.memory_maps()
            )
            (port,) = (each.laddr for each in process.net_connections() if each.status == "LISTEN")
            assert port.ip == "127.0.0.1"
            for identity in (b"stranger", f"{secret} client:test {name}".encode()):
                with context.socket(zmq.DEALER) as socket:
                    socket.routing_id, socket.linger = identity, 10_000
                    socket.connect(f"tcp://127.0.0.1:{port.port}")
                    socket.send_multipart([b"ECB\x01\xc1", b"noise"])
    run.until(lambda: run.report["malformed"] == 2 * len(run.pids))
    run.process.terminate()
    assert set(run.finish(130).report["requests"]["reasons"]) <= {"interrupted"}


def test_agent_killed_from_outside_is_a_fault_that_can_be_healed(lab):
    run = lab.start(**ENDLESS).serving()
    old = run.pids["bs:2"]
    os.kill(old, signal.SIGKILL)
    watcher = lab.spawn([*EDGECACHE, "watch", run.folder])
    watcher.until(lambda: "suspects bs:2" in watcher.output)
    assert "kill bs:2 has ended" in lab.call("fault", run.folder, "heal")
    run.until(lambda: run.pids["bs:2"] != old and "recovered from kill bs:2" in watcher.output)
    run.process.terminate()
    assert set(run.finish(130).report["requests"]["reasons"]) <= {"interrupted"}
    watcher.finish()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("network.bs_cash=1", "bs_cache"),
        ('faults=[{kind="kill", target="bs:7"}]', "there is no bs:7"),
        ('faults=[{kind="delay", target="core"}]', "delay needs a value"),
        ('links.pairs=[{between=["core", "pool:0"]}]', "no link between"),
    ],
)
def test_bad_scenario_exits_2_before_anything_starts(lab, setting, message):
    assert message in lab.call("run", lab.scenario, "--out=out", "--set", setting, status=2)
    assert not (lab.folder / "out").exists()


def test_earlier_results_survive_without_force_and_a_bad_workload(lab):
    (lab.folder / "out").mkdir()
    (lab.folder / "out/report.json").write_text("mine")
    assert "--force" in lab.call("run", lab.scenario, "--out=out", status=2)
    lab.call("run", lab.scenario, "--out=out", "--force", "--set=network.device_cache=[1, 2]", status=2)
    assert (lab.folder / "out/report.json").read_text() == "mine"


def test_agents_started_by_hand_give_the_same_run(lab):
    core = lab.start("--scheme=mpc", command="core")
    core.until((core.folder / "cluster.json").exists)
    others = [("bs", 0), ("bs", 1), ("bs", 2), ("devices", 0), ("devices", 1)]
    agents = [lab.spawn([*EDGECACHE, kind, core.folder, number]) for kind, number in others]
    assert core.finish().tiers() == lab.simulate(scheme="mpc").tiers()
    for agent in agents:
        agent.finish()
