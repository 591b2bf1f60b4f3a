"""The console in a real pseudo-terminal."""

import psutil
import pytest

from tests.e2e.harness import wait_for
from tests.e2e.terminal import CTRL_C, CTRL_Z, DOWN, UP, terminal_in
from tests.runs import Output

SMALL = [
    "--scheme=mpc",
    "--set=network.base_stations=2",
    "--set=testbed.device_pools=1",
    "--set=testbed.rate=80",
]


def test_a_run_is_steered_by_keys_and_replays_with_the_same_faults(lab):
    run = Output(lab.new_folder())
    with terminal_in(lab) as terminal:
        terminal.job(
            "fg", "run", lab.scenario, "--loop", "--out", run.folder, *SMALL, "--set=workload.requests=100"
        )
        terminal.shows(r"(?s)serving.*bs:0 holds [1-9]\d* contents.*CPU \d+%, [\d.]+ MiB.*q.quit")
        assert not terminal.as_before
        old = run.pids["bs:1"]
        terminal.press(DOWN + "x")
        terminal.shows(r">✗ bs:1")
        wait_for(lambda: not psutil.pid_exists(old))
        terminal.press("x++-")
        terminal.shows(r"(?s)rate 100/s.*>● bs:1")
        assert run.pids["bs:1"] != old
        terminal.press(UP + UP + "d")
        terminal.shows(r"p99 ([4-9]\d\d|\d,\d+) ")  # 200 ms each way
        terminal.press("h?")
        terminal.shows("heal all faults")
        terminal.press("q")
        terminal.shows("job ended with 0")
        assert terminal.as_before

    replay = lab.virtual(run.folder / "replay.toml").report
    assert [(each["kind"], each["target"]) for each in replay["faults"]] == [
        ("kill", "bs:1"),
        ("delay", "core"),
    ]
    for again, by_hand in zip(replay["faults"], run.report["faults"], strict=True):
        assert (again["start"], again["end"]) == pytest.approx((by_hand["start"], by_hand["end"]), abs=0.01)
    assert [change["rate"] for change in replay["rate_changes"]] == [100, 125, 100]


def test_watch_steers_and_the_terminal_is_restored_after_every_way_of_ending(lab):
    run = lab.start("--keep", *SMALL, workload__requests=10).served()
    with terminal_in(lab) as terminal:
        terminal.job("bg", "watch", run.folder)
        assert b"\x1b" not in terminal.shows("idle")  # in the background, it draws nothing over the shell
        assert terminal.as_before
        terminal.job("fg")
        terminal.shows("q.quit")
        terminal.press("p+")
        terminal.shows("(?s)▲ pause bs:0.*the workload has ended")
        terminal.press(CTRL_Z)
        terminal.shows("job stopped")
        assert terminal.as_before
        terminal.job("fg")
        terminal.shows("q.quit")
        terminal.press("pq")
        terminal.shows("job ended with 0")
        assert terminal.as_before
        for end, status in ((lambda: terminal.press(CTRL_C), 130), (terminal.kill_job, -9)):
            terminal.job("fg", "watch", run.folder)
            terminal.shows("q.quit")
            wait_for(lambda: not terminal.as_before)
            end()
            terminal.shows(f"job ended with {status}")
            wait_for(lambda: terminal.as_before)
    run.process.terminate()
    [fault] = run.finish().report["faults"]
    assert (fault["kind"], fault["target"], fault["end"] is not None) == ("pause", "bs:0", True)


@pytest.mark.parametrize(("requests", "seen", "status"), [(5000, "serving", 130), (10, "stays up", 0)])
def test_q_interrupts_a_workload_and_ends_a_testbed_that_stayed_up(lab, requests, seen, status):
    run = Output(lab.new_folder())
    with terminal_in(lab) as terminal:
        terminal.job(
            "fg",
            "run",
            lab.scenario,
            "--keep",
            "--out",
            run.folder,
            *SMALL,
            f"--set=workload.requests={requests}",
        )
        terminal.shows(f"(?s){seen}.*q.quit")
        terminal.press("q")
        terminal.shows(f"job ended with {status}")
        assert terminal.as_before
    assert run.report["status"] == ("interrupted" if status else "done")
    assert not (run.folder / "replay.toml").exists()
