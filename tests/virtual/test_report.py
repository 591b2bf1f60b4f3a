"""What a report says of failures, faults and links, in runs whose figures are known beforehand."""

import pytest

SMALL = {"scheme": "mpc", "testbed__rate": 100, "workload__requests": 300}


def test_links_carry_the_bytes_of_their_tiers_and_are_busy_for_bytes_over_bandwidth(runner):
    rates = {f"links__{kind}__bandwidth": "8Mbps" for kind in ("backhaul", "bs", "cellular", "d2d")}
    run = runner.virtual(**SMALL, **rates)
    links, seconds = {link["name"]: link for link in run.report["links"]}, run.report["requests"]["seconds"]
    for station in range(3):
        rows = [row for row in run.table() if row["bs"] == str(station)]
        sent = sum(int(row[f"{tier}_bytes"]) for row in rows for tier in ("bs", "peer", "origin"))
        assert links[f"bs:{station}→cell"]["bytes"] == pytest.approx(sent, abs=1)
        assert links[f"bs:{station}→cell"]["busy"] == pytest.approx(sent / 1e6 / seconds)
        assert links[f"core→bs:{station}"]["bytes"] > 0
    assert links["d2d"]["bytes"] == run.report["tiers"]["d2d"]["bytes"]
    assert links["bs:0→bs:1"] == {"name": "bs:0→bs:1", "bytes": 0, "busy": 0}
