import pytest

from launch import api
from launch.commands.init import command as init
from launch.scenario.load import load_scenario
from launch.scenario.scenario import Scenario
from launch.workloads.build import build_workload
from protocol.errors import InputError

LOG = f'10.0.0.1 - - [01/Jun/2024:10:00:00 +0200] "GET /[red]\x1b HTTP/1.1" 200 {2**32}\n'


def test_the_template_has_the_defaults(tmp_path):
    init(tmp_path)
    assert (
        load_scenario(tmp_path / "scenario.toml").workload == Scenario(workload={"requests": 5000}).workload
    )


def test_a_scenario_from_a_log_runs_and_the_rows_are_shown(tmp_path, capsys):
    (tmp_path / 'a "b".log').write_text(LOG)
    init(tmp_path / "mine.toml", [tmp_path / "a*.log"])
    shown = capsys.readouterr().out.split()
    assert {"08:00:00Z", "10.0.0.1", "/[red]\\x1b", "4,294,967,296"} <= set(shown)
    moved = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name}-moved"))
    assert build_workload(load_scenario(moved / "mine.toml")).planner_input.size.tolist() == [2**32]


def test_the_keys_that_a_log_needs_are_written_too(tmp_path):
    (tmp_path / "log").write_text("x;y\nann;song\n")
    with pytest.raises(InputError, match=r"workload\.columns"):
        init(tmp_path, [tmp_path / "log"])
    init(tmp_path, [tmp_path / "log"], ['workload.columns={content="y", user="x"}', "network.bs_cache=1MB"])
    scenario = load_scenario(tmp_path / "scenario.toml")
    assert (build_workload(scenario).contents, scenario.network.bs_cache) == (["song"], 10**6)


def test_a_log_is_never_taken_for_the_file_to_write(tmp_path):
    for name in ("access.log", "access.log.1"):
        (tmp_path / name).write_text(LOG)
    with pytest.raises(InputError, match="in quotes"):
        init(tmp_path / "access.log.1", [tmp_path / "access.log"], force=True)
    assert (tmp_path / "access.log.1").read_text() == LOG


def test_every_file_is_shown_with_its_columns_and_what_came_of_them(tmp_path, capsys):
    (tmp_path / "log").write_text("ts,user,url\n0,a,/x\n180,b,/x\n")
    (tmp_path / "moves").write_text("taxi,t,x,y\na,0,0,0\nb,0,5,0\nc,0,900,0\na,50,0,0\n")
    init(tmp_path, [tmp_path / "log"], [f"workload.positions={tmp_path / 'moves'}"])
    shown = capsys.readouterr().out
    assert "2 requests, 1 content, 2 users over 3 minutes; read as table, with content = 'url'" in shown
    assert "Positions: 3 people over 50 s, 1 contact; read with user = 'taxi', time = 't'" in shown


def assert_healthy(scenario):
    report = api.run(api.change_scenario(scenario, {"testbed.payload_scale": 1e-5}), "virtual").report
    assert (scenario.links.preset, report["requests"]["failed"]) == ("lte-tcp", 0)
    assert max(link["busy"] for link in report["links"]) < 0.7
    assert not [event for event in report["events"] if event["kind"] == "suspected"]


@pytest.mark.parametrize(
    ("sizes", "rate", "longest"),
    [
        ([1000] * 40, 500, 0),
        ([3_000_000] * 40, 2, 0.16),  # the cell's 150 Mbps carry 6.25 of them a second
        ([1000] * 30 + [150_000_000] + [1000] * 9, 1, 8),
    ],
)
def test_the_load_of_a_log_suits_its_sizes(tmp_path, sizes, rate, longest):
    rows = "".join(f"{n},ann,{n},{size}\n" for n, size in enumerate(sizes))
    (tmp_path / "log").write_text("time,user,content,size\n" + rows)
    init(tmp_path, [tmp_path / "log"], ["network.base_stations=1", "network.device_cache=0", "scheme=lru"])
    scenario = load_scenario(tmp_path / "scenario.toml")
    assert scenario.testbed.rate == rate
    assert max(10, 8 * longest) <= scenario.testbed.deadline <= max(10, 24 * longest)
    assert_healthy(scenario)


def test_links_and_a_load_that_are_set_stay(tmp_path):
    (tmp_path / "log").write_text(LOG)
    own = ["testbed.rate=500", "testbed.deadline=10s", "links.tcp=ideal", "links.cellular.loss=0"]
    init(tmp_path, [tmp_path / "log"], own)
    scenario = load_scenario(tmp_path / "scenario.toml")
    assert (scenario.testbed, scenario.links.tcp, scenario.links.cellular.loss) == (
        Scenario().testbed,
        "ideal",
        0,
    )
    init(tmp_path, [tmp_path / "log"], ["links.preset=none"], force=True)
    assert load_scenario(tmp_path / "scenario.toml").link_model() == Scenario().link_model()
