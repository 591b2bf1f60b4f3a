"""The flow model, against an independent max-min recursion and against SimGrid."""

import json
import math
import subprocess
from pathlib import Path
from random import Random

import pytest

from protocol.network.flows import Flow, Flows, Resource
from tests.virtual.traffic import max_min_ends, max_min_rates

SIMGRID = Path(__file__).parents[3] / "shared/tools/simgrid_flows.py"


def random_work(seed):
    random = Random(seed)
    capacities = {f"link{n}": random.choice([1e6, 2e6, random.uniform(1e5, 1e7)]) for n in range(8)}
    routes = [random.sample(sorted(capacities), random.randint(1, 4)) for _ in range(random.randint(1, 12))]
    span = random.choice([0.5, 5, 30])
    flows = [
        (random.uniform(0, span), int(10 ** random.uniform(4, 6.5)), random.choice(routes)) for _ in range(60)
    ]
    return capacities, sorted(flows)


def resources(capacities, route):
    return tuple(Resource(name, capacities[name]) for name in route)


def ends_of(model, started, now=math.inf):
    ends = {}
    while model.next_end < math.inf and (flow := model.advance(now)):
        ends[started.index(flow)] = model.now
    return ends


def modelled_ends(capacities, flows, model):
    started, ends = [], {}
    for start, size, route in flows:
        ends |= ends_of(model, started, start)
        model.advance(start)
        model.fair_share(resources(capacities, flows[0][2]), 1)  # asking changes nothing
        started.append(Flow(unsent=size))
        model.start(started[-1], resources(capacities, route))
    ends |= ends_of(model, started)
    return [ends[number] for number in range(len(flows))]


@pytest.mark.parametrize("seed", range(30))
def test_each_flow_ends_when_the_max_min_recursion_says(seed):
    capacities, flows = random_work(seed)
    model = Flows()
    assert modelled_ends(capacities, flows, model) == pytest.approx(max_min_ends(capacities, flows))
    for use in model.take_use(model.now):
        carried = sum(size for _, size, route in flows if use.name in route)
        assert (use.bytes, use.busy_seconds) == pytest.approx((carried, carried / capacities[use.name]))


@pytest.mark.parametrize("seed", range(3))
def test_each_flow_takes_as_long_as_in_simgrid(seed):
    capacities, flows = random_work(seed)
    if not SIMGRID.exists() or subprocess.run(["/usr/bin/python3", "-c", "import simgrid"]).returncode:
        pytest.skip("it needs SimGrid's Python module, and the script that drives it")
    work = json.dumps({"links": capacities, "flows": flows})
    theirs = subprocess.run(["/usr/bin/python3", SIMGRID], input=work, capture_output=True, text=True).stdout
    assert modelled_ends(capacities, flows, Flows()) == pytest.approx(json.loads(theirs), abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_share_that_a_new_flow_is_told_is_the_one_that_it_would_get(seed):
    capacities, flows = random_work(seed)
    model, routes = Flows(), {}
    model.advance(0)
    for number, (_, size, route) in enumerate(flows[:20]):
        routes[number], crossed = route, resources(capacities, route)
        expected = max_min_rates(capacities, routes)[number]
        assert model.fair_share(crossed, 1)[0] == pytest.approx(expected)
        assert model.equal_share(crossed, 1) <= expected * (1 + 1e-9)
        model.start(Flow(unsent=size), crossed)


def test_time_that_a_limited_flow_cannot_use_goes_to_the_others():
    """At 10 bytes a second, a limit of 1 takes a tenth of the time. The other flow gets 0.9 of its 20."""
    cell, model = Resource("cell", 1, by_time=True), Flows()
    model.advance(0)
    started = [Flow(unsent=100, speed=10), Flow(unsent=36, speed=20)]
    model.start(started[0], (cell, Resource("limit", 1)))
    model.start(started[1], (cell,))
    assert ends_of(model, started) == pytest.approx({1: 2, 0: 100})


def test_flow_names_the_link_at_which_it_lost_most_time():
    narrow, wide, model = Resource("narrow", 10), Resource("wide", 15), Flows()
    model.advance(0)
    started = [Flow(unsent=100), Flow(unsent=30), Flow(unsent=5)]
    model.start(started[0], (narrow, wide))
    model.start(started[1], (wide,))  # for 4 s
    ends_of(model, started, 5)
    model.start(started[2], (narrow,))  # for 1 s
    ends_of(model, started)
    assert started[0].bottleneck == "wide"
