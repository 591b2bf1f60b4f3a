"""The radio model against the formulas of its specification, worked out here one number at a time."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from launch import api
from launch.results.cell_rates import radio_of
from launch.results.sweep_metrics import metrics_of
from launch.workloads.build import build_workload
from tests.runs import fault
from tests.virtual.traffic import columns, processor_sharing, scenario_of

SITES = [(0, 0), (1000, 0), (0, 2000)]
SIZE = 200_000
MACRO = {"radio__model": "macro"}


def bits_a_second(place, site, sites=SITES):
    def milliwatts(at):
        return 10 ** ((46 - 128.1 - 37.6 * math.log10(max(math.dist(place, at), 35) / 1000)) / 10)

    noise = 10 ** ((-174 + 10 * math.log10(20e6) + 9) / 10)
    interference = sum(milliwatts(other) for other in sites if other != site)
    return 20e6 * math.log2(1 + max(milliwatts(site) / (interference + noise), 0.1))


def walk(runner, places):
    """One user, who asks for a content every 10 s, each time from the next of these places."""
    files = {
        "log.csv": ["time,user,content,size", *(f"{10 * n + 1},ann,/{n},{SIZE}" for n in range(len(places)))],
        "moves.csv": ["user,time,x,y", *(f"ann,{10 * n},{x},{y}" for n, (x, y) in enumerate(places))],
        "sites.csv": ["x,y", *(f"{x},{y}" for x, y in SITES)],
        "walk.toml": [
            'scheme = "none"\n[network]\nbase_stations = 3\n[testbed]\nrate = 0.5\n[radio]\nmodel = "macro"',
            '[workload]\nkind = "trace"\nlog = "log.csv"\nlearn = 0',
            'positions = "moves.csv"\nsites = "sites.csv"',
        ],
    }
    for name, lines in files.items():
        (runner.folder / name).write_text("\n".join(lines) + "\n")
    return runner.folder / "walk.toml"


PLACES = [(10, 0), (200, 50), (490, 0), (700, -100), (100, 1500), (30_000, 0)]
NEAREST = [0, 0, 0, 1, 2, 1]


@pytest.mark.parametrize("cap", [math.inf, 100e6])
def test_lone_transfer_goes_from_the_nearest_site_at_the_rate_of_the_formula(runner, cap):
    keys = {} if cap == math.inf else {"links__cellular__bandwidth": cap / 8}
    scenario = walk(runner, PLACES)
    run = runner.virtual(scenario, **keys)
    rates = [min(cap, bits_a_second(place, SITES[n])) for place, n in zip(PLACES, NEAREST, strict=True)]
    assert [int(row["bs"]) for row in run.table()] == NEAREST
    assert [int(row["bs"]) for row in runner.simulate(scenario).table()] == NEAREST
    assert [1e6 * float(row["rate_mbps"]) for row in run.table()] == pytest.approx(rates, rel=1e-5)
    assert columns(run)[2] == pytest.approx([8 * SIZE / rate + 0.0016 for rate in rates], abs=2e-6)
    assert rates[-1] == pytest.approx(20e6 * math.log2(1.1))


def test_every_pass_of_a_log_has_the_users_places_in_the_estimate(runner):
    once, twice = (runner.simulate(walk(runner, PLACES), testbed__repeat=passes).report for passes in (1, 2))
    assert twice["estimate"]["latency_ms"] == pytest.approx(once["estimate"]["latency_ms"])


def test_handover_gets_the_other_stations_rate_while_the_dead_one_still_interferes(runner):
    run = runner.virtual(walk(runner, [(300, 0), (450, 0), (900, 0)]), faults=[fault(0.1, "kill", "bs:0")])
    assert int(run.table()[1]["bs"]) == 1
    assert columns(run)[2][1] == pytest.approx(
        8 * SIZE / bits_a_second((450, 0), SITES[1]) + 0.0016, abs=2e-6
    )


@pytest.mark.parametrize("throttle", [math.inf, 30e6])
def test_transfers_share_a_cells_time_equally(runner, throttle):
    keys = {"testbed__rate": 8, "workload__requests": 300, "testbed__deadline": 60, "radio__shadowing_db": 8}
    if throttle < math.inf:
        keys["faults"] = [fault(0, "throttle", "cellular", value=throttle / 8)]
    scenario = scenario_of(runner.folder, [50_000, 1_000_000], [3, 1], users=40)
    run = runner.virtual(scenario, **MACRO, **keys)
    due, size, latency = columns(run)
    rate = np.minimum(throttle, [1e6 * float(row["rate_mbps"]) for row in run.table()])
    airtime = 8 * size / rate
    assert latency[1:] == pytest.approx(processor_sharing(due, airtime)[1:] + 0.0016, rel=1e-3, abs=2e-4)
    assert (latency > 2 * airtime).any()

    edge, middle, center = run.report["radio"]
    assert [band["requests"] for band in run.report["radio"]] == [30, 240, 30]
    assert edge["highest_mbps"] <= middle["lowest_mbps"] < middle["highest_mbps"] <= center["lowest_mbps"]
    assert edge["latency_ms"]["p50"] > center["latency_ms"]["p50"]
    assert metrics_of(run.report)["edge_latency_p50_ms"] == edge["latency_ms"]["p50"]
    cell = next(link for link in run.report["links"] if link["name"] == "bs:0→cell")
    assert cell["bytes"] == pytest.approx(size.sum(), rel=0.001)
    assert cell["busy"] == pytest.approx(airtime.sum() / run.report["requests"]["seconds"], rel=0.01)


def radio(**keys):
    scenario = api.Scenario(radio={"model": "macro", **keys}, workload={"users": 2, "requests": 1})
    return radio_of(scenario, build_workload(scenario))


def test_without_positions_users_are_spread_evenly_over_a_hexagon():
    """The points of a grid that are nearer to the middle site than to its six neighbors are that hexagon."""
    sites = [(0, 0), *((500 * math.cos(n * math.pi / 3), 500 * math.sin(n * math.pi / 3)) for n in range(6))]
    grid = [(x, y) for x in range(-297, 300, 6) for y in range(-297, 300, 6)]
    inside = [place for place in grid if min(sites, key=lambda site: math.dist(place, site)) == (0, 0)]
    expected = np.percentile([bits_a_second(place, (0, 0), sites) for place in inside], [5, 50, 95])
    users = np.arange(50_000, dtype=np.int32)
    rates = radio().rates(users, users % 3, np.zeros((len(users), 0)))
    assert 8 * np.percentile(rates, [5, 50, 95]) == pytest.approx(expected, rel=0.02)


def test_shadowing_has_its_deviation_in_decibels():
    """With one site there is only noise, and with so much power no SINR is at the floor."""
    users = np.arange(20_000, dtype=np.int32)
    keys = {"power_dbm": 100, "spectrum": "1kHz"}
    model = radio(shadowing_db=6, **keys)
    alone = {"sites": np.zeros((1, 2)), "station_of_site": np.zeros(1, np.int32)}
    rates = replace(model, **alone).rates(users, 0 * users, np.full((len(users), 2), 500.0))
    decibels = 10 * np.log10(2 ** (8 * rates / 1000) - 1)
    unshadowed = 100 - 128.1 - 37.6 * math.log10(math.hypot(0.5, 0.5)) + 174 - 30 - 9
    assert (decibels.mean(), decibels.std()) == pytest.approx((unshadowed, 6), abs=0.15)


@pytest.mark.parametrize("deviation", [4, 8])
def test_shadowed_users_are_those_for_whom_their_station_is_the_strongest(deviation):
    """Drop users far and wide, keep those whose strongest site is the middle one, and add up 18 others."""
    random, steps = np.random.default_rng(1), range(-2, 3)
    sites = np.array([a + b * np.exp(1j * np.pi / 3) for a in steps for b in steps if abs(a + b) <= 2]) * 500
    places = 700 * np.sqrt(random.random(80_000)) * np.exp(2j * np.pi * random.random(80_000))
    fading = (random.normal(size=(80_000, 19)) + random.normal(size=(80_000, 1))) * deviation / math.sqrt(2)
    metres = np.maximum(abs(places[:, None] - sites), 35)
    power = 10 ** ((46 - 128.1 - 37.6 * np.log10(metres / 1000) + fading) / 10)
    power = power[sites[power.argmax(axis=1)] == 0]
    expected = 10 * np.log10(power.max(axis=1) / (power.sum(axis=1) - power.max(axis=1) + 20e6 * 10**-16.5))

    users = np.arange(20_000, dtype=np.int32)
    rates = radio(shadowing_db=deviation).rates(users, users % 3, np.zeros((len(users), 0)))
    decibels = 10 * np.log10(2 ** (8 * rates / 20e6) - 1)
    assert decibels.min() > -9.9
    assert np.percentile(decibels, [5, 50, 90]) == pytest.approx(
        np.percentile(expected, [5, 50, 90]), abs=0.5
    )


def test_shadowing_toward_two_sites_has_a_correlation_of_a_half():
    """Midway between two sites the SINR is the difference of two draws, whose variance is 2σ²(1 − 0.5)."""
    users = np.arange(20_000, dtype=np.int32)
    pair = {"sites": np.array([[-50.0, 0], [50, 0]]), "station_of_site": np.arange(2, dtype=np.int32)}
    rates = replace(radio(shadowing_db=3), **pair).rates(users, 0 * users, np.zeros((len(users), 2)))
    assert np.std(10 * np.log10(2 ** (8 * rates / 20e6) - 1)) == pytest.approx(3, abs=0.1)


def test_shadowing_with_positions_says_what_the_nearest_station_leaves_out(runner):
    with pytest.warns(UserWarning, match="nearest BS, even where radio.shadowing_db"):
        run = runner.virtual(walk(runner, PLACES[:5]), radio__shadowing_db=8)
    assert [int(row["bs"]) for row in run.table()] == NEAREST[:5]
