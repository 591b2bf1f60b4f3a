"""Graphs on real processes, where the launcher shares the edges."""

import numpy as np
import pytest

from tests.runs import fault
from tests.virtual.traffic import columns, scenario_of


def test_real_processes_share_an_edge_and_go_around_a_cut(lab):
    """Ten transfers of 200 KB start together over the edge from node 0 to node 1, which carries 1 MB/s.

    No machine can make that quicker than its bytes allow. The cut then moves the rest to the other side.
    """
    scenario = scenario_of(lab.folder, [200_000], stations=4, cells=[1])
    keys = {"topology__graph": "ring", "links__bs": {"bandwidth": 1e6, "delay": 0.002}, "links__tcp": "kept"}
    keys |= {"testbed__rate": 1000, "workload__requests": 10, "testbed__deadline": 100}
    run = lab.run(scenario=scenario, faults=[fault(1, "partition", ["node:0", "node:1"])], **keys)
    run.assert_accounted(10)
    assert np.min(columns(run)[2]) > 2
    carried = {link["name"]: link["bytes"] for link in run.report["links"]}
    direct, around = carried["node:0→node:1"], carried["node:2→node:1"]
    assert (direct + around, around > 0) == (pytest.approx(2e6, rel=0.01), True)
