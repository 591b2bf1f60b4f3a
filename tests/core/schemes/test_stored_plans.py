"""Every scheme's stored plan against the independent check, and that check against plans made by hand."""

import json
import re

import pytest

from core.schemes.table import schemes
from launch.commands.plan import command
from tests.plan_check import BrokenPlan, check
from tests.tables import NARROW_LINKS, random_tables, write_scenario

pytestmark = pytest.mark.quick

PLANS = [
    pytest.param(name, survive, links, id=f"{name}-survive{survive}-{kind}")
    for name, scheme in schemes().items()
    for survive in ([0] if scheme.cannot_survive else [0, 1])
    for kind, links in {"unlimited": "unlimited", "narrow": NARROW_LINKS}.items()
    if not scheme.eviction
]


@pytest.mark.usefixtures("short_searches")
@pytest.mark.parametrize(("scheme", "survive", "links"), PLANS)
def test_each_plan_is_feasible_and_has_the_figures_of_its_report(tmp_path, scheme, survive, links):
    scenario = random_tables(tmp_path, seed=1, survive=survive, link_capacity=links)
    deployment = ["links.preset=lte", "testbed.rate=50"] * schemes()[scheme].needs_links
    command(scenario, scheme, tmp_path / "plan", deployment)
    figures = check(scenario, tmp_path / "plan")
    assert (figures["traffic_offload"] > 0.2) == schemes()[scheme].caches


# A film has 3 packets of 80 bytes, and a song one of 50. Users ask for 1,200 bytes a second in 12 requests.
# Ann's device holds the song, so it serves her 4 requests and half of Bob's 4: 300 bytes a second.
# BS 0 gets 1 request for the film, and takes the packet that it lacks from BS 1: 80 bytes a second.
# BS 1 gets 2 for the film, and takes one packet from BS 0 and one from the origin: 160 bytes a second each.
# It also gets 2 for the song, which BS 0 supplies: 100 bytes a second. The origin sends 80 for the clip.
TABLES = {
    "catalog": [("film", 240), ("song", 50), ("clip", 80)],
    "demand": [
        ("ann", "film", 2),
        ("ann", "song", 4),
        ("bob", "film", 1),
        ("bob", "song", 4),
        ("bob", "clip", 1),
    ],
    "sharing": [("ann", "bob", 0.5), ("bob", "ann", 0.25)],
    "association": [("ann", 0, 0.5), ("ann", 1, 0.5), ("bob", 1, 1)],
}
NETWORK = {
    "base_stations": 2,
    "packet_size": 100,
    "bs_cache": 399,
    "device_cache": 50,
    "backhaul_cost": 2,
    "link_cost": [[0, 0.25], [0.5, 0]],
    "link_capacity": [[0, 260], [160, 0]],
}
FILES = {
    "devices": "user,content ann,song",
    "stations": "bs,content,packets 0,film,2 0,song,1 1,film,1",
    "routes": "bs,content,source,packets 0,film,1,1 1,film,0,1 1,song,0,1",
}
COST = 2 * 240 + 0.25 * 260 + 0.5 * 80
FIGURES = {
    "traffic_offload": 1 - 240 / 1200,
    "supported_requests": 1 - 3 / 12,
    "cost_reduction": 1 - COST / 2400,
    "link_utilization": (260 / 260 + 80 / 160) / 2,
    "device_traffic": 300,
    "station_cost": COST,
}


def check_example(folder, network=None, figures=FIGURES, edit=("", "")):
    scenario = write_scenario(folder, TABLES, **NETWORK | (network or {}))
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_text(text.replace(*edit).replace(" ", "\n"))
    (folder / "report.json").write_text(json.dumps({"predicted": figures, "planner": {}}))
    return check(scenario, folder)


def test_the_check_gives_the_figures_of_a_worked_example(tmp_path):
    assert check_example(tmp_path) == pytest.approx(FIGURES)


@pytest.mark.parametrize(
    ("broken", "network"),
    [
        ("(11b)", {"device_cache": 49}),
        ("(23b)", {"bs_cache": 299}),
        ("(23c)", {"link_capacity": [[0, 259], [160, 0]]}),
        ("(23c)", {"link_capacity": [[0, 260], [0, 0]]}),
        ("survive", {"survive": 1}),
    ],
)
def test_the_check_refuses_a_plan_that_does_not_suit_the_network(tmp_path, broken, network):
    with pytest.raises(BrokenPlan, match=f"^{re.escape(broken)}"):
        check_example(tmp_path, network)


@pytest.mark.parametrize(
    ("broken", "row", "changed"),
    [
        ("(11c)", "ann,song", "ann,song ann,song"),
        ("(11c)", "ann,song", "eve,song"),
        ("(23f)", "0,song,1", "1,song,2"),
        ("(23f)", "0,film,2", "0,film,1.5"),
        ("(23f)", "0,film,2", "2,film,2"),
        ("(23f)", "0,film,2", "0,film,1 0,film,1"),
        ("(23g)", "1,film,0,1", "1,film,0,-1"),
        ("(23g)", "1,film,0,1", "1,film,0,1 1,film,0,1"),
        ("(23d)", "1,song,0,1", "1,clip,0,1"),
        ("(23d)", "0,film,1,1", "0,film,0,1"),
        ("(24)", "0,film,2 0,song,1", "0,film,3"),
        ("traffic_offload", " 1,song,0,1", ""),
    ],
)
def test_the_check_refuses_a_wrong_row(tmp_path, broken, row, changed):
    with pytest.raises(BrokenPlan, match=f"^{re.escape(broken)}"):
        check_example(tmp_path, edit=(row, changed))


@pytest.mark.parametrize("name", FIGURES)
def test_the_check_refuses_a_figure_that_is_a_millionth_off(tmp_path, name):
    with pytest.raises(BrokenPlan, match=f"^{name}"):
        check_example(tmp_path, figures=FIGURES | {name: FIGURES[name] * 1.000001})
