"""`edgecache bench latency`: the estimate, and the scheme `fastest`, against the virtual clock."""

from typing import Annotated, Any, NamedTuple

import typer

from launch.options import Overrides
from protocol.errors import InputError

_BASE = {
    "network": {"base_stations": 6, "bs_cache": "6%", "device_cache": "0.5%"},
    "workload": {"users": 60, "contents": 400, "max_size": "1MB", "requests": 2000},
    "testbed": {"rate": 60, "arrivals": "poisson", "payload_scale": 0.001},
    "links": {"preset": "lte"},
}
_BACKHAUL, _BS, _BS_DELAY = "links.backhaul.bandwidth", "links.bs.bandwidth", "links.bs.delay"
_GRAPH, _TCP, _FORWARDING, _RATE = "topology.graph", "links.tcp", "links.forwarding", "testbed.rate"

NETWORKS: dict[str, dict[str, Any]] = {
    "wide-links": {"links.backhaul.delay": "40ms"},
    "narrow-peers": {_BS: "4Mbps"},
    "far-peers": {_BS_DELAY: "15ms", _TCP: "kept"},
    "narrow-backhaul": {_BACKHAUL: "25Mbps", _BS: "50Mbps"},
    "both-narrow": {_BACKHAUL: "30Mbps", _BS: "12Mbps", _TCP: "new", _FORWARDING: True},
    "one-slow-site": {"links.pairs": [{"between": ["core", "bs:2"], "bandwidth": "16Mbps"}], _BS: "20Mbps"},
    "narrow-cells": {"links.cellular.bandwidth": "70Mbps", _FORWARDING: True, _RATE: 45},
    "lossy-cells": {"links.cellular.loss": 0.015, _TCP: "kept", _FORWARDING: True},
    "radio": {"radio.model": "macro", "radio.spectrum": "40MHz", _BS: "15Mbps", _RATE: 40},
    "slow-d2d": {"links.d2d.bandwidth": "8Mbps", "network.device_cache": "2%", _TCP: "new"},
    "star": {_GRAPH: "star", _BS: "50Mbps", _RATE: 45},
    "tree": {_GRAPH: "tree", "network.base_stations": 8, _BS: "70Mbps", _TCP: "kept"},
    "ring": {_GRAPH: "ring", _BS: "60Mbps", _BS_DELAY: "3ms"},
    "ring-narrow-core": {
        _GRAPH: "ring",
        _BACKHAUL: "110Mbps",
        _BS: "100Mbps",
        _TCP: "new",
        _FORWARDING: True,
    },
}
_RIVALS = ("optimized", "mpc", "joint", "paper", "femtor", "huec")
_RIVALS_RUN = 2  # with the lowest estimates


class Measured(NamedTuple):
    """One scheme on one network. Latencies are means in ms."""

    latency: float  # on the virtual clock, with a failed request at its deadline
    offload: float
    load: float  # of the busiest link, on the virtual clock
    simulated: float | None  # the estimate of `simulate`
    planned: float | None  # and that of `plan`


def measure(changes: dict[str, Any], overrides: list[str]) -> dict[str, Measured]:
    """`fastest`, the fixed plans with the lowest estimates, `optimized`, and `lru` unless it overloads."""
    from core.planning import estimated, model_for
    from core.schemes.common.policy import SchemeJob
    from launch import api
    from launch.scenario.load import parse_override
    from launch.simulator.simulate import simulate
    from launch.workloads.build import build_workload

    changes = changes | dict(map(parse_override, overrides))
    base = api.change_scenario(api.Scenario.model_validate(_BASE), changes)
    scenarios = {name: api.change_scenario(base, {"scheme": name}) for name in ("fastest", "lru", *_RIVALS)}
    workload = build_workload(base)
    simulations = {name: simulate(each, workload) for name, each in scenarios.items()}
    simulated = {name: each.report["estimate"]["latency_ms"] for name, each in simulations.items()}
    rivals, found = sorted(_RIVALS, key=lambda name: simulated[name] or float("inf"))[:_RIVALS_RUN], {}
    for name in dict.fromkeys(("fastest", *rivals, "optimized", *["lru"] * bool(simulated["lru"]))):
        # What `plan` would say, without planning once more.
        job = SchemeJob.start(scenarios[name].plan_settings(), planner_input=workload.planner_input)
        model = model_for(job, workload.planner_input, base.network.build())
        plan = estimated(simulations[name].plan, model, job)
        report = api.run(scenarios[name], "virtual").report
        requests, mean = report["requests"], (report["latency_ms"] or {}).get("mean", 0)
        found[name] = Measured(
            (mean * requests["delivered"] + 1000 * base.testbed.deadline * requests["failed"])
            / requests["issued"],
            report["measured"]["traffic_offload"],
            max(link["busy"] for link in report["links"]),
            simulated[name],
            None if plan.estimate is None or plan.placement.online.active else plan.estimate.latency_ms,
        )
    return found


def command(
    networks: Annotated[
        list[str] | None, typer.Option("--network", metavar="NAME", help="Repeatable. Default: all 14.")
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, help="That of the first network. Each further one adds 1.")
    ] = 101,
    overrides: Overrides = None,
) -> None:
    """Compare estimated with measured latency, and the scheme fastest with other plans."""
    from core.config import nearest
    from protocol.messages.plan import TRUSTED_LOAD

    for name in networks or ():
        if name not in NETWORKS:
            raise InputError(f"--network: {name!r} is not known; {nearest(name, list(NETWORKS))}")
    line = "{:<18}{:<11}{:>9}{:>9}{:>9}{:>10}{:>8}".format
    print(line("network", "scheme", "mean ms", "offload", "busiest", "simulate", "plan"))
    errors: dict[str, list[float]] = {"simulate": [], "plan": []}
    ratios = []
    for network in networks or NETWORKS:
        found = measure(NETWORKS[network] | {"seed": seed + list(NETWORKS).index(network)}, overrides or [])
        for scheme, each in found.items():
            off = [value and value / each.latency - 1 for value in (each.simulated, each.planned)]
            figures = f"{each.latency:,.1f}", f"{each.offload:.1%}", f"{each.load:.0%}"
            print(
                line(network, scheme, *figures, *("–" if e is None else f"{e:+.1%}" for e in off)), flush=True
            )
            for listed, error in zip(errors.values(), off, strict=True):
                listed += [abs(error)] if error is not None and each.load <= TRUSTED_LOAD else []
        ratios.append(
            found["fastest"].latency / min(found[name].latency for name in found if name in _RIVALS)
        )
    print(f"The last two columns are the errors of the estimates. With no link over {TRUSTED_LOAD:.0%}:")
    for source, listed in errors.items():
        if listed:
            mean = sum(listed) / len(listed)
            print(f"  {source}: {mean:.1%} on average and {max(listed):.1%} at most, in {len(listed)} runs")
    print(
        f"fastest took {min(ratios):.2f} to {max(ratios):.2f} times as long as the best other fixed plan, "
        f"and {sum(ratios) / len(ratios):.2f} times on average."
    )
