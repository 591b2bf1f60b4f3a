"""What users see of a run on a graph, and the faults that they can cause there."""

from pathlib import Path

import numpy as np
import pytest

from launch import api
from launch.commands import plot
from launch.results.sweep_folder import read_sweep
from launch.results.sweep_summary import SweepTables
from launch.testbed.control.connection import fault_message
from launch.testbed.faults.injector import fault_schedule
from protocol.errors import InputError
from tests.runs import fault
from tests.virtual.test_steering import steered
from tests.virtual.test_traces import explained

EXAMPLES = Path(__file__).parents[2] / "examples"

# The usual way from the core to the one BS is the narrow edge. Other ways lead through $Detour$ and Far.
GRAPH = """a,b,bandwidth,delay
New York,Winston-Salem,1Mbps,1ms
New York,$Detour$,1Gbps,2ms
$Detour$,Winston-Salem,1Gbps,2ms
New York,Far,1Gbps,9ms
Far,Winston-Salem,1Gbps,9ms
"""
ENDS = ["node:New York", "node:Winston-Salem"]
NARROW = "→".join(ENDS)


@pytest.fixture
def keys(runner):
    (runner.folder / "net.csv").write_text(GRAPH)
    topology = {"graph": str(runner.folder / "net.csv"), "core": "New York", "stations": ["Winston-Salem"]}
    pace = {"testbed__rate": 20, "workload__requests": 60, "testbed__trace": True}
    return {"scheme": "none", "network__base_stations": 1, "topology": topology, **pace}


def test_explain_and_plot_name_the_full_edge_without_the_graphs_file(runner, keys, capsys):
    run = runner.virtual(**keys)
    (runner.folder / "net.csv").unlink()
    explanation = explained(capsys, run)
    assert f"it shared {NARROW} on its way from core to bs:0" in explanation["cause"]
    assert {span["link"] for span in explanation["spans"] if span["part"] == "congestion"} == {NARROW}
    plot.command([run.folder])
    assert (run.folder / "graph.png").exists()
    panel = api.load_result(run.folder).plot("graph").axes[0]
    busy = next(link["busy"] for link in run.report["links"] if link["name"] == NARROW)
    assert f"New York → Winston-Salem, at {busy:.0%}" in panel.get_title("left")
    labels = {text.get_text() for text in panel.texts}
    assert {f"{busy:.0%}", "Winston-Salem\nbs:0", r"\$Detour\$"} <= labels


def test_explain_knows_the_cut_and_the_faults_on_the_detour_but_no_others(runner, keys, capsys):
    faults = [
        fault(0, "partition", ENDS),
        *(fault(0, "delay", f"node:{n}", value=0.1) for n in ("$Detour$", "Far")),
    ]
    cause = explained(capsys, runner.virtual(**keys, faults=faults), request=50)["cause"]
    assert cause.endswith(f"its way: partition {'-'.join(ENDS)} from 0.0 s, delay node:$Detour$ from 0.0 s.")


def test_a_sweep_names_the_full_edge(runner, keys):
    vary = {"topology.graph": ["mesh", keys["topology"]["graph"]]}
    points = api.sweep(
        runner.load(**keys), vary=vary, seeds=1, by="virtual", jobs=1, out=runner.folder / "sweep"
    )
    assert points["busiest_link_name"].to_list() == [None, NARROW]
    [line] = SweepTables(read_sweep(runner.folder / "sweep").rows).means()[-1].rows
    assert NARROW in line


def test_an_edge_is_cut_and_healed_by_hand_and_the_replay_repeats_it(runner, keys):
    async def script(control, at):
        await at(0.5)
        with pytest.raises(InputError, match="did you mean 'New York'"):
            await control.disturb(fault_message("partition", ["node:NewYork"], None, None))
        await control.disturb(fault_message("partition", ENDS, None, None))
        await at(1.5)
        await control.heal(fault_message("heal", ENDS[::-1], None, None))

    run = steered(runner, script, **keys)
    for each in (run, runner.virtual(run.folder / "replay.toml")):
        [cut] = each.report["faults"]
        assert (cut["scope"], cut["start"], cut["end"]) == (
            ENDS,
            pytest.approx(0.5, abs=0.01),
            pytest.approx(1.5, abs=0.01),
        )


def test_random_faults_hit_the_nodes_and_edges_that_carry_traffic(runner, keys):
    drawn = fault_schedule(runner.load(**keys, random_faults={"count": 200}), np.arange(10.0))
    on_the_graph = [each for each in drawn if each.scope[0].startswith("node:")]
    assert {frozenset(each.scope) for each in on_the_graph} == {*map(frozenset, (ENDS, ENDS[:1], ENDS[1:]))}
    assert {each.kind for each in on_the_graph} == {"partition", "delay", "loss", "corrupt", "throttle"}


@pytest.mark.parametrize(("name", "noticed"), [("ring-cut", False), ("tree-switch", True)])
def test_the_examples_lose_no_request_and_only_the_tree_has_no_way_around(runner, name, noticed):
    report = runner.virtual(
        EXAMPLES / f"{name}.toml", scheme="mpc", testbed__rate=25, workload__requests=300
    ).report
    assert report["requests"]["failed"] == 0
    assert (report["faults"][0]["detect_seconds"] is not None) == noticed
    suspected = [event["time"] for event in report["events"] if event["kind"] == "suspected"]
    assert bool(suspected) == noticed
    assert all(time < report["faults"][0]["end"] for time in suspected)
