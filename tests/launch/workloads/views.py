"""A workload in plain values, by id."""

from itertools import pairwise


def rows(workload, requests=None):
    """(time, user, content, size) of each request."""
    requests = workload.requests if requests is None else requests
    columns = zip(requests.time.tolist(), requests.user, requests.content, strict=True)
    size = workload.planner_input.size
    return [(time, workload.users[u], workload.contents[c], int(size[c])) for time, u, c in columns]


def peers(workload):
    found = [workload.users[peer] for peer in workload.requests.peers]
    return [found[first:until] for first, until in pairwise(workload.requests.peer_start)]


def pairs(workload, table):
    """The values of a table with a row for each of two devices."""
    names = workload.users
    found = {(names[a], names[b]): value for a, b, value in zip(*table.columns(), strict=True)}
    assert found == {(b, a): value for (a, b), value in found.items()}
    return {(a, b): value for (a, b), value in found.items() if a < b}


def stays(workload):
    columns = workload.planner_input.stays.columns()
    return {(workload.users[user], cell): seconds for user, cell, seconds in zip(*columns, strict=True)}


def skipped(workload, key="log"):
    return {reason: entry["count"] for reason, entry in workload.input["skipped"].get(key, {}).items()}


def noted(workload, words):
    return any(words in note for note in workload.notes)
