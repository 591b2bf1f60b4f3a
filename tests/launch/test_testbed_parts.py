import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from launch.results.files import RequestsFile, as_text, prepare_folder
from launch.results.served import Served
from launch.scenario.faults import Fault
from launch.scenario.load import load_scenario
from launch.testbed.agent_config import AgentConfig
from launch.testbed.faults.impact import fault_parts
from launch.testbed.faults.injector import Incident, fault_schedule
from launch.testbed.hosts import preflight
from launch.testbed.ledger import Ledger
from launch.testbed.library import read_inside
from launch.workloads.build import build_workload
from protocol.errors import InputError
from protocol.messages.control import RequestResults, Results, Transfers
from protocol.outcome import Outcome

SIZES = ["workload.min_size=1000", "workload.max_size=1000", "network.packet_size=300", "workload.requests=3"]


@pytest.fixture
def ledger():
    scenario = load_scenario(None, overrides=SIZES)
    workload = build_workload(scenario)
    world = AgentConfig(scenario, workload, epochs=False).world
    ledger = Ledger(workload.requests, world, np.full(len(world.size), 7), total=3)
    ledger.issue(slice(0, 3), 0.0)
    return ledger


def delivered(request, fingerprint=7):
    """One packet of four from bs:1's store, and two from bs:0."""
    ends = RequestResults.of(
        [request], [Outcome.DELIVERED], [-1], [1], [1], [0], [0], [fingerprint], [0.5], [0.01]
    )
    return Results(ends, Transfers.of([0], [0], [2]), warmup=False)


def test_request_ends_once_even_if_its_pool_answers_late(ledger):
    ledger.take(delivered(0))
    ledger.give_up(Outcome.DEVICE_DOWN)
    ledger.take(delivered(1))
    ledger.settle()
    assert ledger.served.outcome.tolist() == [Outcome.DELIVERED, Outcome.DEVICE_DOWN, Outcome.DEVICE_DOWN]
    assert ledger.served.tier_bytes.sum(axis=0).tolist() == [0, 0, 250, 500, 250]
    assert (ledger.ended, ledger.served.link_bytes[0, 1]) == (3, 500)
    assert (ledger.totals.failed, ledger.totals.offload) == (2, 750 / 3000)


def test_audit_catches_bytes_that_are_not_the_origins(ledger):
    ledger.take(delivered(0, fingerprint=8))
    ledger.take(delivered(1))
    ledger.settle()
    assert (ledger.corrupt, ledger.totals.delivered, ledger.settled) == (1, 1, 2)


def test_random_faults_follow_the_seed():
    def drawn(seed):
        return fault_schedule(
            load_scenario(None, overrides=[f"seed={seed}", "random_faults.count=50"]), np.arange(4000) / 500
        )

    assert drawn(1) == drawn(1) != drawn(2)
    assert len({fault.kind for fault in drawn(1)}) == 7


def test_testbed_that_cannot_fit_names_the_setting_to_change(monkeypatch):
    scenario = load_scenario(
        None, overrides=["workload.min_size=50MB", "workload.max_size=50MB", "network.bs_cache=50%"]
    )
    workload = build_workload(scenario)
    monkeypatch.setattr(preflight, "available_memory", lambda: 8 << 30)
    with pytest.raises(InputError, match=r"testbed\.payload_scale or network\.bs_cache"):
        preflight.check_fits(scenario, workload, on_this_machine=True)
    monkeypatch.setattr(preflight, "raise_file_limit", lambda: 20)
    with pytest.raises(InputError, match="ulimit -n"):
        preflight.check_fits(scenario, workload, on_this_machine=False)


def test_file_swapped_for_a_link_out_of_the_library_is_not_read(tmp_path):
    (tmp_path / "library").mkdir()
    (tmp_path / "secret").write_bytes(b"1234")
    (tmp_path / "library/film").symlink_to(tmp_path / "secret")
    with pytest.raises(OSError, match="outside"):
        read_inside(tmp_path / "library", "film", 4)


def test_force_never_removes_an_input_or_a_file_of_the_users(tmp_path):
    for name in ("requests.csv", "notes.txt"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="is an input"):
        prepare_folder(tmp_path, "run", force=True, inputs=[tmp_path / "requests.csv"])
    prepare_folder(tmp_path, "run", force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_ids_stay_text_in_a_spreadsheet():
    assert list(map(as_text, ["=1+1", "@x", "-cmd", "-12", "/a=b"])) == [
        "'=1+1",
        "'@x",
        "'-cmd",
        "-12",
        "/a=b",
    ]


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "examples").glob("*.toml")), ids=lambda p: p.stem
)
def test_example_disturbs_its_workload_while_it_runs(path):
    scenario = load_scenario(path)
    assert scenario.faults or scenario.links.rules()
    assert all(
        fault.at + fault.duration < scenario.workload.requests / scenario.testbed.rate
        for fault in scenario.faults
    )


def test_request_that_its_pool_lost_is_given_up_well_after_the_deadline(ledger):
    for _ in range(20):
        ledger.age(1.0)
    assert ledger.ended == 0
    for _ in range(100):
        ledger.age(1.0)
    assert ledger.served.outcome.tolist() == [Outcome.DEVICE_DOWN] * 3


def test_any_id_reads_back_from_requests_csv(tmp_path):
    workload = build_workload(load_scenario(None, overrides=SIZES))
    odd = 'a,"b",nan\r\nc'
    file = RequestsFile(tmp_path, replace(workload, users=[odd] * len(workload.users)))
    file.extend(Served.blank(3, 1), 3)
    file.close()
    with (tmp_path / "requests.csv").open(newline="") as lines:
        assert [(row["user"], row["latency_ms"]) for row in csv.DictReader(lines)] == [(odd, "")] * 3


def test_fault_at_the_first_request_has_nothing_before_it():
    served = Served.blank(6, 1)
    served.time[:] = [0, 1, 2, 3, 4, 9]
    incident = Incident(Fault(kind="kill", target="core", duration=2.5), start=0.001, end=2.5)
    (entry,) = fault_parts([incident], served, np.zeros(6))["faults"]
    assert (entry["before"], entry["during"]["requests"], entry["after"]["requests"]) == (None, 3, 2)


@pytest.mark.parametrize(
    ("failing_until", "later", "settle"),
    [(4, None, 0), (9, None, 5), (18, None, None), (9, (6, 8), None), (9, (15, 16), 5)],
)
def test_settling_needs_three_calm_seconds_and_no_later_fault_before_them(failing_until, later, settle):
    served = Served.blank(200, 1)
    served.time[:], served.latency[:], served.outcome[:] = np.arange(200) / 10, 0.01, Outcome.DELIVERED
    served.outcome[20 : 10 * failing_until] = Outcome.DEADLINE
    spans = [(2, 4), later] if later else [(2, 4)]
    incidents = [Incident(Fault(kind="kill", target="core"), *span) for span in spans]
    assert fault_parts(incidents, served, np.zeros(200))["faults"][0]["settle_seconds"] == settle


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('faults=[{kind="kill", target="bs:7"}]', "there is no bs:7"),
        ('faults=[{kind="dealy", target="core"}]', "did you mean 'delay'"),
        ('faults=[{kind="delay", target="core"}]', "delay needs a value"),
        ('faults=[{kind="pause", target="core", value=1}]', "pause takes no value"),
        ('links.pairs=[{between=["core", "pool:0"]}]', "no link between"),
        ("links.preset=5g", "choose from lte"),
    ],
)
def test_bad_fault_or_link_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        load_scenario(None, overrides=[setting])


def test_other_keys_override_the_preset_of_the_links():
    links = load_scenario(None, overrides=["links.preset=lte", "links.cellular.loss=0"]).links
    assert (links.cellular.delay, links.cellular.loss, links.d2d.loss) == (0.01, 0, 0.01)


def test_request_that_a_pool_ends_twice_is_a_bug(ledger):
    ledger.take(delivered(0))
    with pytest.raises(RuntimeError, match="twice"):
        ledger.take(delivered(0))
