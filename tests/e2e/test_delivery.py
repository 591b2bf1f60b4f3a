import json
import random

import pytest

from tests.virtual.test_contacts import film, last


@pytest.mark.quick
def test_real_processes_give_the_same_bytes_as_the_simulator(lab):
    keys = {"scheme": "adaptive", "testbed__window": 1, "workload__history": 400, "workload__drift": 0.5}
    live, simulated = lab.run(**keys), lab.simulate(**keys)
    live.assert_accounted(600)
    assert len({process["pid"] for process in live.report["processes"]}) == 6
    assert live.tiers() == simulated.tiers()
    assert live.report["placement_bytes"] == simulated.report["placement_bytes"]
    assert (live.report["clock"], live.report["plans"] > 1) == ("real", True)


def test_files_come_back_identical_and_ids_stay_inside_the_library(lab):
    library, dice = lab.folder / "library", random.Random(1)
    (library / "deep").mkdir(parents=True)
    sizes = {"one": 1, "odd": 65537, "exact": 131072, "deep/[b]é x.bin": 700_001, "large": 20_000_000}
    for name, size in sizes.items():
        (library / name).write_bytes(dice.randbytes(size))
    (lab.folder / "secret").write_text("not for users")
    (library / "leak").symlink_to(lab.folder / "secret")
    scenario = lab.folder / "library.toml"
    scenario.write_text(
        '[network]\nbase_stations = 3\nbs_cache = "55%"\ndevice_cache = 0\nsurvive = 1\n'
        '[workload]\nlibrary = "library"\nusers = 6\nrequests = 20\n[testbed]\nrate = "max"\n'
    )
    run = lab.start("--keep", scenario=scenario).served()
    user, copy = run.table()[0]["user"], lab.folder / "copy"
    for name in sizes:
        lab.call("get", run.folder, name, "--user", user, "-o", copy)
        assert copy.read_bytes() == (library / name).read_bytes()
    for name in ("../secret", "leak", str(lab.folder / "secret")):
        assert "has no content" in lab.call("get", run.folder, name, "--user", user, "-o", copy, status=2)

    # With a holder gone, the others' packets include parity, and the origin is not there to help.
    lab.call("fault", run.folder, "kill", "core")
    lab.call("fault", run.folder, "kill", "bs:0")
    assert " 0 from the origin" in lab.call("get", run.folder, "large", "--user", user, "-o", copy)
    assert copy.read_bytes() == (library / "large").read_bytes()
    run.process.terminate()
    run.finish()


def test_lists_hold_what_the_run_did(lab):
    run = lab.start("--keep", scheme="paper").served()
    rows = run.table()
    lists = json.loads(lab.call("lists", run.folder, "--json"))
    assert sum(entry["requests"] for entry in lists["core"]["global_content_list"]) == len(rows)
    planned = {(row["user"], row["content"]) for row in run.table("devices.csv")}
    stored = {(int(row["bs"]), row["content"], int(row["packets"])) for row in run.table("stations.csv")}
    for devices in (lists["devices"], lists["core"]["mobile_device_list"]):
        assert {(entry["device"], content) for entry in devices for content in entry["contents"]} == planned
    for stations in (lists["stations"], lists["core"]["bs_list"]):
        assert {(entry["bs"], *held) for entry in stations for held in entry["contents"].items()} == stored
    shared = sum(int(row["d2d_bytes"]) > 0 for row in rows)
    assert sum(entry["d2d"]["shared"] for entry in lists["core"]["bs_list"]) == shared
    assert "Global Content List" in lab.call("lists", run.folder)
    run.process.terminate()
    run.finish()


def test_a_d2d_transfer_ends_with_its_contact_on_real_processes(lab):
    """It would take 8 s, and gets 2 s less what the machine takes before it begins."""
    run = lab.run(scenario=film(lab, 2))
    tier, seconds, transfers, _ = last(run)
    assert (tier, transfers) == ("origin", 1)
    assert seconds >= 2
