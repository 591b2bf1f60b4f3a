import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from launch.workloads import proximity
from protocol.errors import InputError
from tests.launch.workloads.views import noted, pairs, peers, stays

SITES = [(10, 10), (90, 20), (50, 80)]


def csv(header, rows):
    return header + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("seed", [1, 2])
def test_contacts_and_cells_equal_a_brute_force_computation(trace, monkeypatch, seed):
    monkeypatch.setattr(proximity, "_STOPS_AT_ONCE", 100)
    monkeypatch.setattr(proximity, "_PAIRS_AT_ONCE", 80)
    draws = np.random.default_rng(seed)
    fixes = [  # each user reports at times of their own, and all at the end
        (f"u{user}", int(time), *draws.integers(0, 100, 2).tolist())
        for user in range(8)
        for time in [*draws.choice(100, 25, replace=False), 100]
    ]
    gaps = [np.diff(sorted(fix[1] for fix in fixes if fix[0] == f"u{user}")) for user in range(8)]
    met, stayed = Counter(), Counter()
    for half_second in range(int(2 * (100 + np.median(np.concatenate(gaps))))):
        now = half_second / 2
        latest = {fix[0]: fix for fix in sorted(fixes, key=lambda fix: fix[1]) if fix[1] <= now}
        here = {user: fix[2:] for user, fix in sorted(latest.items()) if now < fix[1] + 8}
        for a, b in combinations(here, 2):
            met[a, b] += 0.5 * (math.dist(here[a], here[b]) <= 25)
        for user, place in here.items():
            stayed[user, min(range(3), key=lambda site: math.dist(place, SITES[site]))] += 0.5

    files = {"positions": csv("user,time,x,y\n", fixes), "sites": csv("x,y\n", SITES)}
    workload = trace(**files, d2d_range=25, position_timeout=8)
    assert pairs(workload, workload.planner_input.encounters) == +met
    assert stays(workload) == stayed


# b is 20 m from a for the first 10 s, and c is 40 m from a throughout.
WALK = [("a", 0, 0, 0), ("b", 0, 0, 20), ("c", 0, 40, 0), ("a", 10, 0, 0), ("b", 10, 0, 90), ("c", 10, 40, 0)]
NORTH, EAST = 111_195, 111_195 * math.cos(math.radians(60))  # metres in a degree, at 60° north
IN_DEGREES = [(user, time, 60 + y / NORTH, 10.0001 + x / EAST) for user, time, x, y in WALK]
SAVED = {
    "metres": csv("user,time,x,y\n", WALK),
    "no header": csv("", WALK),
    "a typeset minus": csv("user,time,x,y\n", [(u, t, f"\u2212{x}", f"({y})") for u, t, x, y in WALK]),
    "kilometres": csv("id,t,x (km),y (km)\n", [(*row[:2], row[2] / 1000, row[3] / 1000) for row in WALK]),
    "the one": "0 10 0 100 0 100\n" + "".join(f"{t} {user} {x} {y}\n" for user, t, x, y in WALK),
    "degrees": csv("user,time,latitude,longitude\n", IN_DEGREES),
    "semicolons": "Export\n" + csv("User,Time,Lat,Lon\n", IN_DEGREES).replace(",", ";").replace(".", ","),
    "json": "".join(f'{{"id":"{u}","t":{t},"at":{{"lat":{n},"lng":{e}}}}}\n' for u, t, n, e in IN_DEGREES),
    "dates": csv("taxi,date,time,x,y\n", [(u, "31/01/2024", f"10:00:{t:02}", x, y) for u, t, x, y in WALK]),
}


@pytest.mark.parametrize("name", SAVED)
def test_positions_read_the_same_however_they_were_saved(trace, name):
    workload = trace(positions=SAVED[name])
    assert workload.users == ["a", "b", "c"]
    assert pairs(workload, workload.planner_input.encounters) == {("a", "b"): 10}


def test_the_bounds_of_the_ones_movement_are_no_row(trace):
    assert trace(positions="0 10 0 100 0 100\n0 1 5 5\n0 2 6 6\n").users == ["1", "2"]


def test_requests_ask_who_is_in_range_at_the_nearest_site(trace):
    log = "time,user,url\n5,b,/x\n15,b,/x\n"
    workload = trace(log, positions=SAVED["metres"], sites="0,100\n0,0\n", d2d="contacts")
    assert (peers(workload), workload.requests.station.tolist()) == ([["a"], []], [1, 0])


def test_sites_are_chosen_where_the_people_are(trace):
    groups = [(f"{group}{n}", 0, 5000 * group + n, 0) for group in range(3) for n in range(4)]
    workload = trace(others={"network.base_stations": 3}, positions=csv("user,time,x,y\n", groups))
    assert {(user[0], cell) for user, cell in stays(workload)} == {("0", 0), ("1", 1), ("2", 2)}


def test_later_positions_shape_neither_the_lists_nor_the_sites(trace):
    log = "time,user,url\n0,a,/x\n5,b,/x\n20,a,/x\n25,c,/x\n"
    one, two = (
        trace(log, {"network.base_stations": 2}, positions=csv("", WALK + later), d2d="contacts", learn=0.5)
        for later in ([("a", 20, 9000, 0), ("c", 20, 9000, 0)], [("b", 20, 0, 0), ("c", 20, -500, 0)])
    )
    assert stays(one) == stays(two)
    assert (
        pairs(one, one.planner_input.encounters)
        == pairs(two, two.planner_input.encounters)
        == {("a", "b"): 10}
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"positions": "1 0 5 5\n2 0 6 6\n"}, "which columns are the user and the time.*position_columns"),
        ({"positions": csv("", IN_DEGREES)}, "look like degrees.*position_columns"),
        ({"positions": "user,time,lat,lon\na,0,116.4,39.9\n"}, "'lat' has values such as '116.4'"),
        ({"positions": "user,time,cell\na,0,1\n"}, "no x and y"),
        ({"positions": SAVED["metres"], "sites": "lat,lon\n60,10\n"}, "needs x and y"),
        ({"positions": SAVED["metres"], "sites": "x,y\n1,2\n3,4\n5,?\n"}, "line 4: unreadable place"),
        ({"positions": SAVED["degrees"], "sites": "10,60\n"}, "no site is near any user"),
        ({"positions": SAVED["metres"], "contacts": "20 1 2\n"}, "contacts or positions, not both"),
    ],
)
def test_positions_that_cannot_be_used_are_refused(trace, keys, message):
    with pytest.raises(InputError, match=message):
        trace(**keys)


def test_a_crowd_beyond_the_limit_is_refused_before_its_pairs_are_made(trace, monkeypatch):
    monkeypatch.setattr(proximity, "_PAIRS_AT_ONCE", 100)
    with pytest.raises(InputError, match=r"more than 100 pairs.*d2d_range"):
        trace(positions=csv("user,time,x,y\n", [(f"u{user}", 0, 0, 0) for user in range(20)]))


def test_latitude_0_and_longitude_0_is_no_fix(trace):
    workload = trace(positions=csv("user,time,lat,lon\n", [*IN_DEGREES, ("a", 5, 0, 0), ("c", 5, 0.0, 0.0)]))
    assert pairs(workload, workload.planner_input.encounters) == {("a", "b"): 10}


CITIES = [
    (user, 600 * step, f"{north + step / 300:.5f}", east)
    for step in range(4)
    for user, north, east in [("a", 30.2, -97.7), ("b", 40.7, -74.1)]
]


@pytest.mark.parametrize(
    "keys",
    [
        {"positions": csv("user,time,x,y\n", CITIES)},
        {"positions": "user,time,x,y\na,1717236000,-97.7431,30.2672\nb,1717236000,2.3522,48.8566\n"},
        {"positions": SAVED["metres"], "sites": "x,y\n116.3,39.9\n116.31,39.908\n"},
        {"positions": "user,time,x,y\na,0,900,4000\n", "sites": "116.397,39.908\n121.473,31.231\n"},
    ],
)
def test_degrees_are_no_metres_however_far_apart(trace, keys):
    with pytest.raises(InputError, match=r"look like degrees.*_columns"):
        trace(**keys)


def test_metres_that_could_be_degrees_are_read_with_a_note_until_they_are_named(trace):
    positions = csv("user,time,x,y\n", [(user, t, x + 0.125, y / 2 + 0.125) for user, t, x, y in WALK])
    assert noted(trace(positions=positions), "may be degrees; workload.position_columns")
    assert not noted(trace(positions=positions, position_columns={"x": "x", "y": "y"}), "degrees")


def sumo_xml(rows, options=""):
    """`b` is a person."""
    steps = {time: "" for _, time, *_ in rows} | {5: ""}
    for user, time, x, y in rows:
        steps[time] += f'<{"person" if user == "b" else "vehicle"} id="{user}" x="{x}" y="{y}" speed="1"/>'
    text = "".join(f'<timestep time="{time:.2f}">{steps[time]}</timestep>' for time in sorted(steps))
    return f'<?xml version="1.0"?>\n<!-- {options} -->\n<fcd-export>{text}</fcd-export>'


def sumo_csv(rows):
    lines = [f"{t};;;;{u};{x};{y}" if u == "b" else f"{t};{u};{x};{y};;;" for u, t, x, y in rows]
    return "\n".join(
        ["timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y", *lines, "20;;;;;;"]
    )


EAST_FIRST = [(user, time, east, north) for user, time, north, east in IN_DEGREES]
GEO = '<fcd-output value="f.xml"/><fcd-output.geo value="true"/>'


@pytest.mark.parametrize(
    "text",
    [sumo_xml(WALK), sumo_csv(WALK), sumo_xml(EAST_FIRST), sumo_xml(EAST_FIRST, GEO), sumo_csv(EAST_FIRST)],
)
def test_sumos_vehicles_and_persons_are_read_in_metres_or_degrees(trace, text):
    workload = trace(positions=text)
    assert (workload.users, workload.input["position_seconds"]) == (["a", "b", "c"], 10)
    assert pairs(workload, workload.planner_input.encounters) == {("a", "b"): 10}


def test_a_person_of_sumo_is_not_the_vehicle_of_the_same_id(trace):
    workload = trace(positions=sumo_xml(WALK).replace('id="b"', 'id="a"'))
    assert pairs(workload, workload.planner_input.encounters) == {("a", "person a"): 10}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]><fcd-export>&a;</fcd-export>', "declares entities"),
        (sumo_xml(WALK)[:-30], "damaged or cut short"),
        ('<?xml version="1.0"?><gpx><trk/></gpx>', "this is GPX"),
        ('<?xml version="1.0"?><netstate/>', "this is <netstate> XML"),
        ("Geolife trajectory\nWGS 84\n", r"GeoLife track \(\.plt\)"),
        ('{"type": "FeatureCollection", "features": [{"geometry": null}]}', "GeoJSON"),
    ],
)
def test_a_format_that_is_not_read_is_named(trace, text, message):
    with pytest.raises(InputError, match=message):
        trace(positions=text)


def test_the_workload_keeps_where_users_and_sites_are(trace):
    workload = trace("time,user,url\n5,b,/x\n15,b,/x\n", positions=SAVED["metres"], sites="0,100\n0,0\n")
    found = workload.positions
    _, stop = found.stops.at(workload.requests.user, workload.requests.time, 1)
    assert found.place[stop].tolist() == [[0, 20], [0, 90]]
    assert (found.sites.tolist(), found.station.tolist()) == ([[0, 100], [0, 0]], [0, 1])


def test_sumos_option_for_degrees_does_not_make_degrees_of_metres(trace):
    far = [(user, time, x + 500, y) for user, time, x, y in WALK]
    found = trace(positions=sumo_xml(far, GEO))
    assert found.input["contacts"] == trace(positions=sumo_xml(WALK)).input["contacts"] > 0
    assert not noted(found, "longitude")


def test_dated_places_of_two_decimals_may_be_degrees(trace):
    text = "".join(f"a,{time},116.31,39.91\nb,{time},2.35,48.85\n" for time in (1_717_236_000, 1_717_236_010))
    assert noted(trace(positions="user,time,x,y\n" + text), "may be degrees")
