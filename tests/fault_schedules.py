"""Seeded random fault schedules on the virtual clock, with the testbed's invariants checked all along.

python -m tests.fault_schedules --count 3000     # seeds 1 to 3000, on every core
python -m tests.fault_schedules --seed 17        # one of them, with its events
"""

import argparse
import asyncio
import json
import math
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from random import Random

from core.schemes.table import runs_live, schemes
from launch import api
from launch.testbed.hosts.virtual import VirtualHosts
from launch.testbed.run import STATE_FILE, RunHandle, run_on, working_files
from launch.workloads.build import build_workload
from protocol.messages.agents import AskDevice, AskPackets, Payload, from_bits
from protocol.names import number, role
from protocol.network.memory import HOP_SECONDS
from protocol.progress import silent
from tests.runs import Output, fault

FAULTS_START_WITHIN = 6
LONGEST_FAULT = 3
OUTAGE = (4, 15)  # in half of the schedules, one station is silent from before the other faults end
OUTAGE_ALONE = (12, 14)  # by then the agents have had time to deal with everything else
RECOVERY_SECONDS = 7  # what "soon after the last fault" means
LONGEST_RUN = 400
CHECK_SECONDS = 0.25
LINKS = [
    {},
    {"preset": "lte"},
    {"preset": "lte", "backhaul": {"delay": "150ms"}},
    {"backhaul": {"delay": "60ms", "jitter": "50ms", "bandwidth": "4Mbps"}, "bs": {"jitter": "20ms"}},
    {"preset": "lte", **{link: {"bandwidth": "8Mbps"} for link in ("backhaul", "bs", "cellular", "d2d")}},
]
SENDERS = {"core": "origin_bytes", "bs": "peer_bytes", "pool": "d2d_bytes"}


@cache
def live_schemes():
    """The two with the most code stand several times. `exact` gives the agents nothing new to do."""
    anywhere = [name for name, scheme in schemes().items() if not scheme.needs_links]
    live = [name for name in anywhere if runs_live(api.Scenario(scheme=name).plan_settings())]
    return [*sorted(set(live) - {"exact"}), *["optimized", "adaptive"] * 3]


def draw_scenario(seed):
    random = Random(f"schedule {seed}")
    stations, rate = random.randint(2, 5), random.choice([15, 25])
    links, faults, last_end = random.choice(LINKS), [], FAULTS_START_WITHIN + LONGEST_FAULT
    if random.random() < 0.5:
        kind, station = random.choice(["kill", "pause", "partition"]), f"bs:{random.randrange(stations)}"
        faults.append(fault(OUTAGE[0], kind, station, OUTAGE[1] - OUTAGE[0]))
        last_end = OUTAGE[1]
    if random.random() < 0.4:  # unlike the throttles of `random_faults`, this one overloads its links
        target = random.choice(["backhaul", "bs", "cellular", "d2d", "bs:0", "pool:0"])
        at = round(random.uniform(0, FAULTS_START_WITHIN), 3)
        faults.append(fault(at, "throttle", target, LONGEST_FAULT, random.choice(["5kB/s", "40kB/s"])))
    keys = {
        "seed": seed,
        "network": {
            "base_stations": stations,
            "packet_size": random.choice(["1KiB", "4KiB"]),
            "bs_cache": random.choice(["3%", "10%", "30%"]),
            "device_cache": random.choice([0, "2%", "6%"]),
        },
        "workload": {
            "users": 12,
            "contents": 60,
            "history": 150,
            "requests": rate * (last_end + RECOVERY_SECONDS + 2),
            "min_size": "2KiB",
            "max_size": "40KiB",
            "drift": random.choice([0, 0.5]),
            "d2d": random.choice(["draw", "contacts"]),
        },
        "learning": {"epoch": rate * random.choice([2, 5])},
        "online": {"copies": random.choice(["everywhere", "one"])},
        "testbed": {
            "clock": "virtual",
            "device_pools": random.randint(1, 3),
            "rate": rate,
            "arrivals": random.choice(["even", "poisson"]),
            "deadline": 4,
            "payload_scale": 0.25,
            "hedge": random.random() < 0.5,
            "admission": random.random() < 0.8,
            "trace": seed % 2 == 0,
            "replan": random.random() < 0.85,
            "replan_after": random.choice([0, 0.5, 1.5]),
        },
        "links": links,
        "faults": faults,
        "random_faults": {
            "count": random.randint(3, 9),
            "within": FAULTS_START_WITHIN,
            "longest": LONGEST_FAULT,
        },
    }
    if stations > 3 and random.random() < 0.3:
        ring = [
            [(one - other) % stations in (1, stations - 1) for other in range(stations)]
            for one in range(stations)
        ]
        keys["network"]["link_capacity"] = [["1Gbps" if linked else 0 for linked in row] for row in ring]
    if "preset" in keys["links"] and random.random() < 0.15:
        keys["testbed"] |= {"rate": "max", "arrivals": "even", "window": 2}
    keys |= draw_topology(Random(f"topology {seed}"), stations, faults)
    other = Random(f"transport {seed}")
    keys["links"] = links | {
        "tcp": other.choice(["ideal", "kept", "new"]),
        "forwarding": other.random() < 0.5,
    }
    keys["online"]["coalesce"] = other.random() < 0.8
    if keys["workload"]["d2d"] == "contacts" and other.random() < 0.5:  # so that transfers are cut off
        keys["workload"] |= {"stay": 0.0171, "neighbors": 3}
    scenario = api.change_scenario(
        api.Scenario.model_validate(keys), {"scheme": random.choice(live_schemes())}
    )
    if random.random() < 0.5:
        with suppress(api.InputError):  # not every scheme can
            return api.change_scenario(scenario, {"network.survive": 1})
    return scenario


def draw_topology(random, stations, faults):
    """Half of the schedules have a graph, with a cut besides the faults that `random_faults` puts on it."""
    graph = random.choice(["mesh", "mesh", "mesh", "star", "tree", "ring"])
    if graph == "mesh":
        return {}
    station = random.randrange(stations)
    above = {"star": "hub", "tree": f"switch{station // 2}", "ring": (station + 1) % stations}[graph]
    target = random.choice([f"node:{above}", [f"node:{station}", f"node:{above}"]])
    at, seconds = random.uniform(0, FAULTS_START_WITHIN), random.uniform(0.1, LONGEST_FAULT)
    return {
        "topology": {"graph": graph, "fanout": 2, "reroute_after": random.choice([0, 0.2, 1.5])},
        "faults": [*faults, fault(round(at, 3), "partition", target, seconds)],
    }


class CheckedHosts(VirtualHosts):
    """Looks into every agent four times a second, and at every payload that one sends."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.suspicions = {}  # by time
        self.in_force = []  # the times at which every agent held the plan for all stations, filled
        self.plans = []  # the time, and the core's latest plan
        self.payloads = []  # the time, tier, content and nominal bytes of each reply for a user

    def new_node(self, name, generation):
        node = super().new_node(name, generation)
        handle, post_at, asks = node.responder.handle, node.transport.post_at, {}

        def note_ask(sender, number, message):
            if isinstance(message, AskDevice) or (isinstance(message, AskPackets) and not message.fill):
                asks[sender, -number] = message
            handle(sender, number, message)

        def note_reply(when, peer, envelope, size=0):
            number, reply = envelope
            if (ask := asks.pop((peer, number), None)) and isinstance(reply, Payload):
                catalog = self.processes[name].agent.catalog
                share = 1
                if isinstance(ask, AskPackets):
                    share = from_bits(reply.packets).bit_count() / catalog.packets[ask.content]
                tier = SENDERS[role(name)]
                self.payloads.append((when, tier, ask.content, share * catalog.size[ask.content]))
            post_at(when, peer, envelope, size)

        node.responder.handle, node.transport.post_at = note_ask, note_reply
        return node

    async def supervise(self, warn):
        while self.loop.time() < LONGEST_RUN:
            await asyncio.sleep(CHECK_SECONDS)
            agents = {name: process.agent for name, process in self.processes.items() if process.agent}
            for agent in agents.values():
                agent.check_invariants()
            if suspects := [
                (name, sorted(a.heartbeat.suspects)) for name, a in agents.items() if a.heartbeat.suspects
            ]:
                self.suspicions[self.loop.time()] = suspects
            if "core" in agents and (plan := agents["core"]._rollout.state):
                self.plans.append((self.loop.time(), plan))
            states = [agent.state() for agent in agents.values()]
            same_plan = (
                len(agents) == len(self.processes) and len({state.get("plan") for state in states}) == 1
            )
            if same_plan and all(state["filled"] and not state.get("away") for state in states):
                self.in_force.append(self.loop.time())
        raise AssertionError("the run does not end")


def check_schedule(seed, folder):
    scenario = draw_scenario(seed)
    workload = build_workload(scenario)
    with working_files(folder) as log:
        hosts = CheckedHosts(seed, scenario.testbed.planning_time, folder / STATE_FILE, log, silent)
        report = run_on(hosts, scenario, workload, folder, handle := RunHandle())
    output = Output(folder)
    output.assert_accounted(scenario.workload.requests)
    assert (report["status"], report["malformed"]) == ("done", 0)

    rows, lead = output.table(), hosts.loop.time() - report["requests"]["seconds"]
    payloads = [(time - lead, tier, workload.contents[n], size) for time, tier, n, size in hosts.payloads]
    recovered = max((each["end"] for each in report["faults"]), default=0) + RECOVERY_SECONDS
    check_bytes_by_tier(scenario, report, rows, payloads, recovered)
    if scenario.testbed.trace:
        check_traces(rows, output.table("parts.csv"), handle.control.run.traces.spans)
    if (
        scenario.faults
        and scenario.faults[0].duration == OUTAGE[1] - OUTAGE[0]
        and scenario.testbed.rate != "max"
    ):
        check_outage(scenario, rows, [(time - lead, plan) for time, plan in hosts.plans])
    if report["requests"]["seconds"] >= recovered:  # a closed loop can be through before its faults are
        check_recovery(scenario, report, rows, hosts, lead, recovered)


def check_bytes_by_tier(scenario, report, rows, payloads, recovered):
    """No tier is booked more than its agents sent. Once all is calm, each is booked just that."""

    def differences(since):
        """For each tier and content, the bytes that are booked less those that were sent."""
        found = Counter()
        for row in rows:
            for tier in SENDERS.values():
                found[tier, row["content"]] += int(row[tier]) * (float(row["time"]) >= since)
        for time, tier, content, size in payloads:
            found[tier, content] -= size * (time >= since - 0.01)
        return found

    slack = len(rows)  # each request is rounded to whole bytes
    too_much = {key: excess for key, excess in differences(0).items() if excess > slack}
    assert not too_much, f"bytes are booked that were not sent: {too_much}"
    if not scenario.testbed.hedge:
        under_way = {
            row["content"]
            for row in rows
            if float(row["time"]) - 0.05 < recovered < float(row["time"]) + 0.05 + seconds_of(row, scenario)
        }
        calm = {key: excess for key, excess in differences(recovered).items() if key[1] not in under_way}
        missing = {key: -excess for key, excess in calm.items() if -excess > slack}
        assert not missing, f"bytes were sent that are not booked: {missing}"


def seconds_of(row, scenario):
    return float(row["latency_ms"]) / 1000 if row["latency_ms"] else scenario.testbed.deadline


def check_traces(rows, parts, spans):
    """A request's parts add up to its latency, and on this clock processing is only the hops of its calls."""
    for request, (row, own) in enumerate(zip(rows, parts, strict=True)):
        if row["outcome"] == "delivered":
            total = sum(map(float, own.values()))
            assert abs(total - float(row["latency_ms"])) < 0.002, f"request {request} has the parts {own}"
        for span in spans.get(request, ()):
            hops = {"call": 2, "and more": math.inf}.get(span.note, 0)
            unexplained = span.part == "processing" and span.seconds > hops * HOP_SECONDS + 2e-6
            assert span.seconds >= 0 and not unexplained, f"request {request} has {span}"


def check_outage(scenario, rows, plans):
    """While one station is silent, the others serve its users, and the core plans without it."""
    station, (start, end) = number(scenario.faults[0].target), OUTAGE_ALONE
    for row in rows:
        if start <= float(row["time"]) < end:
            by_a_device = int(row["local_bytes"]) or int(row["d2d_bytes"])
            served = row["outcome"] == "delivered" and (by_a_device or int(row["bs"]) != station)
            assert served, f"a request is not handed over from bs:{station}: {row}"
    if scenario.testbed.replan:
        without = [
            station in plan.away or not len(plan.shares) for time, plan in plans if start <= time < OUTAGE[1]
        ]
        assert any(without), f"the core does not plan without bs:{station}"


def check_recovery(scenario, report, rows, hosts, lead, recovered):
    last_end = recovered - RECOVERY_SECONDS
    failed = [row for row in rows if float(row["time"]) >= recovered and row["outcome"] != "delivered"]
    assert not failed, f"requests fail after second {recovered:.1f}: {failed[0]}"
    lasting = {time - lead: who for time, who in hosts.suspicions.items() if time - lead >= recovered}
    assert not lasting, f"agents are suspected after second {recovered:.1f}: {lasting}"
    in_force = [time - lead for time in hosts.in_force]
    assert any(last_end <= time <= recovered for time in in_force), "the plan does not come into force"
    # `adaptive` goes on planning, and over slow links each of its plans takes seconds to come into force.
    slack = RECOVERY_SECONDS if scenario.scheme == "adaptive" else 2 * CHECK_SECONDS
    assert in_force[-1] >= report["requests"]["seconds"] - slack, "the plan does not stay in force"
    for each in report["faults"]:
        assert (each["recover_seconds"] is None) == each["touches_nothing"], "a fault has no recovery"
    if scenario.scheme == "adaptive":
        assert hosts.plans[-1][1].epoch > 0, "the core does not plan for any epoch"


def replay_command(seed):
    return f".venv/bin/python -m tests.fault_schedules --seed {seed}"


def _try(seed, verbose=False):
    """What went wrong, or nothing."""
    with tempfile.TemporaryDirectory(prefix="edgecache-") as name:
        try:
            check_schedule(seed, Path(name))
        except Exception as error:
            log = Path(name, "agents.log")
            details = traceback.format_exc() + (log.read_text() if log.exists() else "") if verbose else ""
            cause = str(error)[:300] or traceback.format_exception(error)[-2].strip()
            return f"{details}seed {seed}: {cause}\n    {replay_command(seed)}"
        finally:
            if verbose and (report := Output(Path(name)).report):
                print(json.dumps(draw_scenario(seed).model_dump(mode="json", exclude_defaults=True)))
                for event in report["events"]:
                    print(f"{event['time']:6.2f}  {event['text']}")
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--jobs", type=int, help="default: the number of cores")
    parser.add_argument("--seed", type=int, help="replay one schedule")
    options = parser.parse_args()
    if options.seed is not None:
        sys.exit(_try(options.seed, verbose=True))
    failures = 0
    with ProcessPoolExecutor(options.jobs) as pool:
        for failure in filter(None, pool.map(_try, range(options.first, options.first + options.count))):
            print(failure, flush=True)
            failures += 1
    print(f"{options.count - failures} passed, {failures} failed")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
