"""A D2D transfer ends with its contact, in a run and in a simulation."""

import pytest

from launch.results.traces import read_spans
from tests.fault_schedules import check_traces
from tests.runs import fault
from tests.virtual.test_steering import steered

# The film takes 8 s by D2D. At second 100 `c` asks for it, which `a` and `b` have had since the start.
SCENARIO = """
scheme = "lru"
[network]
base_stations = 1
bs_cache = 0
packet_size = "1MB"
device_cache = "20MB"
[workload]
kind = "trace"
log = "log.csv"
contacts = "contacts.csv"
contact_format = "intervals"
d2d = "contacts"
learn = 0
[testbed]
rate = "max"
window = 1
payload_scale = 0.0001
deadline = "60s"
trace = true
[links]
d2d = { bandwidth = "1MB/s" }
"""
LOG = "time,user,content,size\n0,a,film,8000000\n1,b,film,8000000\n100,c,film,8000000\n"


def film(runner, a_leaves, b_leaves=None):
    """`a` has come later than `b`, so it is asked first."""
    contacts = f"a,b,start,end\na,b,-9,-8\nc,a,99,{100 + a_leaves}\n"
    contacts += f"c,b,90,{100 + b_leaves}\n" if b_leaves else ""
    for name, text in {"log.csv": LOG, "contacts.csv": contacts, "film.toml": SCENARIO}.items():
        (runner.folder / name).write_text(text)
    return runner.folder / "film.toml"


def last(run):
    """Of the last request: the tier and the seconds. Then the transfers that were cut off, and their MB."""
    row, cut_off = run.table()[-1], run.report["d2d_cut_off"]
    tier = next(tier for tier in ("d2d", "origin") if int(row[f"{tier}_bytes"]))
    return tier, float(row["latency_ms"] or "nan") / 1000, cut_off["transfers"], cut_off["wasted_bytes"] / 1e6


def about(*values):
    return pytest.approx(values, abs=0.01)


@pytest.mark.parametrize(
    ("leaves", "expected"),
    [
        ((8.1,), ("d2d", 8, 0, 0)),
        ((7.9,), ("origin", 7.9, 1, 7.9)),
        ((1.5, 9.6), ("d2d", 9.5, 1, 1.5)),
        ((1.5, 9.4), ("origin", 9.4, 2, 9.4)),  # b's contact goes by while a sends
        ((1.5, 1), ("origin", 1.5, 1, 1.5)),  # b has left before it is asked
    ],
)
def test_a_transfer_gets_what_is_left_of_its_contact(runner, leaves, expected):
    scenario = film(runner, *leaves)
    run = runner.virtual(scenario)
    assert last(run) == about(*expected)
    check_traces(run.table(), run.table("parts.csv"), {})
    for scheme in ("lru", "fifo"):  # the compiled loop, and the agents' rules
        tier, _, *cut_off = last(runner.simulate(scenario, scheme=scheme))
        assert (tier, *cut_off) == about(expected[0], *expected[2:])


@pytest.mark.parametrize("keys", [{"rate": 5}, {"rate": "workload", "heartbeat": 5}, {"device_pools": 1}])
def test_the_seconds_are_the_same_at_any_rate(runner, keys):
    run = runner.virtual(film(runner, 1.5), **{f"testbed__{key}": value for key, value in keys.items()})
    assert last(run) == about("origin", 1.5, 1, 1.5)
    assert [link["bytes"] for link in run.report["links"]] == [pytest.approx(1.5e6, rel=0.01)]
    [lost] = [span for span in read_spans(run.folder, 2) if span.seconds > 0.01]
    assert (lost.part, lost.note, lost.seconds) == about("retry", "out of range", 1.5)


@pytest.mark.parametrize(("tcp", "needed"), [("ideal", 8.1), ("kept", 8.689), ("new", 8.889)])
def test_the_way_of_the_call_and_tcps_stalls_count(runner, tcp, needed):
    """Slow start's rounds of 10, 20, 40 and 80 segments each stall for 0.2 s, less their 1.448 ms a segment.

    That is 0.8 - (150 - 4) · 0.001448 = 0.589 s.
    """
    keys = {"links__tcp": tcp, "links__d2d__delay": 0.1}
    for spare, tier in ((0.01, "d2d"), (-0.01, "origin")):
        scenario = film(runner, needed + spare)
        for run in (runner.virtual(scenario, **keys), runner.simulate(scenario, **keys)):
            assert last(run)[::2] == (tier, spare < 0)


def test_a_transfer_that_a_fault_holds_up_is_cut_off_too(runner):
    """The film is asked for at second 0.4, and stands still from 2.4 s on, while its contact goes by."""
    keys = {"testbed__rate": 5, "testbed__heartbeat": 5, "faults": [fault(2.4, "partition", "d2d", 2)]}
    assert last(runner.virtual(film(runner, 9), **keys)) == about("origin", 9, 1, 7)


def test_admission_and_hedging_do_not_know_the_end(runner):
    """A link that knew it would refuse at once, and waste nothing."""
    run = runner.virtual(film(runner, 0.5), testbed__hedge=True)
    assert last(run) == about("origin", 0.5, 1, 0.5)
    assert (run.report["messages"]["refused"], run.report["hedging"]["extra_bytes"]) == (0, 0)


def test_a_request_by_hand_has_the_contact_of_the_users_own(runner):
    async def script(control, at):
        await at(2)  # c asks only at second 100
        reply = await control.fetch(2, 0)
        assert (reply.provider, reply.latency) == about(-1, 1.5)

    steered(runner, script, loop=True, scenario=film(runner, 1.5), testbed__rate="workload")


def test_the_estimate_counts_the_time_until_a_transfer_is_cut_off(runner):
    """Only D2D takes time here, and one of the three requests loses 1.5 s on it."""
    report = runner.simulate(film(runner, 1.5), testbed__rate=0.01).report
    assert report["estimate"]["latency_ms"] == pytest.approx(1500 / 3, rel=0.01)


def test_a_simulation_says_that_it_applies_the_d2d_links(runner):
    [note] = [note for note in runner.simulate(film(runner, 1.5)).report["warnings"] if "links" in note]
    assert "ignores links" not in note and "D2D" in note


def test_a_simulation_has_no_limit_without_a_bandwidth(runner):
    run = runner.simulate(film(runner, 0.001), links__d2d__bandwidth="unlimited", links__d2d__delay=1)
    assert (run.report["tiers"]["d2d"]["requests"], run.report["d2d_cut_off"]) == (1, None)


@pytest.mark.parametrize("scheme", ["lru", "mpc", "adaptive"])
def test_run_and_simulate_agree_on_generated_movement(runner, scheme):
    workload = {"d2d": "contacts", "neighbors": 4, "stay": 2, "request_interval": 1.7, "history": 200}
    keys = {f"workload__{key}": value for key, value in workload.items()} | {
        "scheme": scheme,
        "workload__requests": 150,
        "network__device_cache": ["8%", "8%", 0] * 8,
        "testbed__window": 1,
        "testbed__repeat": 2,
        "links__d2d": {"bandwidth": "5kB/s", "delay": "43ms"},
        "links__pairs": [{"between": ["pool:0", "pool:1"], "bandwidth": "3kB/s"}],
        "testbed__deadline": 100,
    }
    run, simulated = runner.virtual(**keys), runner.simulate(**keys)
    assert run.tiers() == simulated.tiers()
    # Under a fixed plan each pool has a window of its own, so two transfers can share a device's radio.
    within = 0.05 if scheme == "mpc" else 0.01
    assert run.report["d2d_cut_off"] == pytest.approx(simulated.report["d2d_cut_off"], rel=within)
    assert min(run.report["d2d_cut_off"]["transfers"], run.report["tiers"]["d2d"]["requests"]) > 1
