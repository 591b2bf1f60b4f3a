"""Scenarios with contents of chosen sizes, and what queueing theory says of them."""

import numpy as np

ONE_LINK = """
scheme = "none"
[network]
base_stations = {stations}
device_cache = 0
bs_cache = "1GB"
[workload]
kind = "tables"
directory = "."
[testbed]
arrivals = "poisson"
payload_scale = 0.0001
"""


def scenario_of(folder, sizes, weights=None, users=8, sharing=(), stations=1, cells=None):
    """Users who all ask for content n in proportion to `weights[n]`, and take the `cells` in turn."""
    cells = cells or range(stations)
    weights = [1] * len(sizes) if weights is None else weights
    tables = {
        "catalog": ["content,size", *(f"c{n},{int(size)}" for n, size in enumerate(sizes))],
        "demand": ["user,content,rate"]
        + [f"u{user},c{n},{weight}" for user in range(users) for n, weight in enumerate(weights)],
        "association": ["user,bs,probability", *(f"u{n},{cells[n % len(cells)]},1" for n in range(users))],
        "sharing": ["provider,requester,probability", *sharing],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    (folder / "one-link.toml").write_text(ONE_LINK.format(stations=stations))
    return folder / "one-link.toml"


def columns(run):
    """When each request was due, its size, and its seconds of latency, which are NaN if it failed."""
    rows = [(row["time"], row["size"], row["latency_ms"] or "nan") for row in run.table()]
    due, size, milliseconds = np.array(rows, float).T
    return due, size, milliseconds / 1000


def processor_sharing(arrivals, work):
    """The exact time that each job spends in a server of rate 1 which all present jobs share equally."""
    left, now, spent = {}, 0.0, np.zeros(len(arrivals))
    for job, arrival in [*enumerate(arrivals), (None, np.inf)]:
        while left:
            first = min(left, key=left.get)
            served = min(left[first], (arrival - now) / len(left))
            now, ends = now + served * len(left), served == left[first]
            left = {other: rest - served for other, rest in left.items()}
            if not ends:
                break
            spent[first] = now - arrivals[first]
            del left[first]
        if job is not None:
            now, left[job] = arrival, work[job]
    return spent


def goodput(run):
    """The bytes a second that users got, from the first request to the last delivery."""
    due, size, latency = columns(run)
    return size[~np.isnan(latency)].sum() / np.nanmax(due + latency)


def max_min_rates(capacities, routes):
    """The textbook recursion: the flows of the tightest link share it, and the others share what is left."""
    if not routes:
        return {}
    crossing = {link: [flow for flow, route in routes.items() if link in route] for link in capacities}
    share, flows = min((capacities[link] / len(flows), flows) for link, flows in crossing.items() if flows)
    left = {link: rate - share * len(set(flows) & set(crossing[link])) for link, rate in capacities.items()}
    others = {flow: route for flow, route in routes.items() if flow not in flows}
    return dict.fromkeys(flows, share) | max_min_rates(left, others)


def max_min_ends(capacities, flows):
    """When each (start, size, links) ends, if all share their links max-min fairly at every moment."""
    waiting, left, now, ends = sorted(range(len(flows)), key=lambda n: -flows[n][0]), {}, 0.0, {}
    while waiting or left:
        rates = max_min_rates(capacities, {flow: flows[flow][2] for flow in left})
        seconds, first = min([(left[flow] / rates[flow], flow) for flow in left], default=(np.inf, None))
        if waiting and flows[waiting[-1]][0] - now < seconds:
            seconds, first = flows[waiting[-1]][0] - now, None
        now, left = now + seconds, {flow: rest - rates[flow] * seconds for flow, rest in left.items()}
        if first is None:
            left[waiting.pop()] = flows[waiting[-1]][1]
        else:
            ends[first] = now
            del left[first]
    return np.array([ends[flow] for flow in range(len(flows))])
