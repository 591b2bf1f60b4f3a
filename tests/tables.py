"""Scenarios whose workload is tables, with every setting in plain numbers, as tests/plan_check.py needs."""

import json
from random import Random

HEADERS = {
    "catalog": "content,size",
    "demand": "user,content,rate",
    "sharing": "provider,requester,probability",
    "association": "user,bs,probability",
}

NARROW_LINKS = [[0, 500, 0], [900, 0, 300], [400, 700, 0]]
"""Less than the plans for `random_tables` would use. One direction does not exist."""


def write_scenario(folder, tables, **network):
    for name, rows in tables.items():
        lines = [HEADERS[name], *(",".join(map(str, row)) for row in rows)]
        (folder / f"{name}.csv").write_text("\n".join(lines))
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in network.items())
    scenario = folder / "tables.toml"
    scenario.write_text(f'[network]\n{keys}[workload]\nkind = "tables"\ndirectory = "."\n')
    return scenario


def random_tables(folder, seed, **network):
    """Six users in three cells. No matrix is symmetric, and one user's sharing adds up to more than 1."""
    dice = Random(seed)
    users, contents = [f"user{n}" for n in range(6)], [f"film{n}" for n in range(14)]
    tables = {name: [] for name in HEADERS}
    tables["catalog"] = [(content, dice.randint(200, 5000)) for content in contents]
    for number, user in enumerate(users):
        for rank in dice.sample(range(len(contents)), 9):
            tables["demand"].append((user, contents[rank], dice.uniform(0.5, 2) / (rank + 2)))
        for peer in dice.sample([other for other in users if other != user], 2):
            tables["sharing"].append((peer, user, dice.uniform(0.1, 0.3) if number else 0.7))
        at_home = dice.uniform(0.6, 0.9)
        tables["association"] += [(user, number % 3, at_home), (user, (number + 1) % 3, 1 - at_home)]
    usual = {
        "base_stations": 3,
        "packet_size": 1000,
        "bs_cache": 8500,
        "device_cache": 3500,
        "backhaul_cost": 2,
        "link_cost": [[0, 0.1, 0.4], [0.3, 0, 0.2], [0.15, 0.5, 0]],
        "link_capacity": "unlimited",
    }
    return write_scenario(folder, tables, **usual | network)
