import json
import os
import resource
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
            heavy = ("/scipy/", "/highspy/", "/numba/", "polars")
            assert not any(library in part.path for part in process.memory_maps() for library in heavy)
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


def test_bug_in_an_agent_fails_the_run_and_names_the_agent(lab):
    (lab.folder / "sitecustomize.py").write_text(
        "import sys\nif 'bs:1' in sys.orig_argv:\n"
        "    from bs_agent.serving import ContentServer\n"
        "    ContentServer.share = lambda *arguments: 1 // 0\n"
    )
    lab.environment["PYTHONPATH"] = str(lab.folder)
    run = lab.start(scheme="paper")
    assert run.process.wait(200) == 1
    assert "bs:1 crashed with ZeroDivisionError" in run.output
    assert run.report["status"] == "failed"


def test_agent_that_dies_of_a_segmentation_fault_is_a_crash_and_not_a_fault(lab):
    run = lab.start(**ENDLESS)
    # The command waits for the run, which has not even made its folder yet.
    assert "has started" in lab.call("fault", run.folder, "delay", "bs:0", "--value=1ms")
    resource.prlimit(run.pids["bs:2"], resource.RLIMIT_CORE, (0, 0))
    os.kill(run.pids["bs:2"], signal.SIGSEGV)
    assert run.process.wait(200) == 1
    assert "bs:2 crashed" in run.output


def test_virtual_runs_are_identical_whatever_the_hash_seed(lab):
    keys = {"scheme": "lru", "testbed__rate": 60, "testbed__arrivals": "poisson", "testbed__hedge": True}
    keys |= {"links__preset": "lte", "random_faults__count": 12, "workload__history": 300}
    runs = [lab.virtual(**keys)]
    for seed in ("1", "2"):
        lab.environment["PYTHONHASHSEED"] = seed
        runs.append(lab.run("--virtual", **keys))
    assert len({(run.folder / "requests.csv").read_bytes() for run in runs}) == 1
    for part in ("faults", "events", "messages", "hedging"):
        assert runs[0].report[part] == runs[1].report[part] == runs[2].report[part]


def test_virtual_run_can_be_interrupted(lab):
    run = lab.start("--virtual", **ENDLESS | {"workload__requests": 1_000_000}).serving()
    run.process.send_signal(signal.SIGINT)
    assert run.finish(130).report["status"] == "interrupted"
    run.assert_accounted(run.report["requests"]["issued"])


def test_bad_scenario_exits_2_before_anything_starts(lab):
    assert "bs_cache" in lab.call("run", lab.scenario, "--out=out", "--set", "network.bs_cash=1", status=2)
    assert not (lab.folder / "out").exists()


def test_earlier_results_survive_without_force_and_a_bad_workload(lab):
    (lab.folder / "out").mkdir()
    (lab.folder / "out/report.json").write_text("mine")
    assert "--force" in lab.call("run", lab.scenario, "--out=out", status=2)
    for out in ("out", "new/out"):
        lab.call("run", lab.scenario, "--out", out, "--force", "--set=network.device_cache=[1, 2]", status=2)
    assert not (lab.folder / "new").exists()
    assert (lab.folder / "out/report.json").read_text() == "mine"


def test_agents_started_by_hand_give_the_same_run(lab):
    core = lab.start("--scheme=mpc", command="core")
    core.until((core.folder / "cluster.json").exists)
    others = [("bs", 0), ("bs", 1), ("bs", 2), ("devices", 0), ("devices", 1)]
    agents = [lab.spawn([*EDGECACHE, kind, core.folder, number]) for kind, number in others]
    assert core.finish().tiers() == lab.simulate(scheme="mpc").tiers()
    for agent in agents:
        agent.finish()
