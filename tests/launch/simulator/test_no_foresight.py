"""No scheme but `belady` serves a request differently because of later ones."""

import numpy as np
import pytest

from core.schemes.table import schemes
from launch import api
from launch.simulator.simulate import simulate
from launch.workloads.build import build_workload

USERS, COMMON, LATER = 6, 400, 100


def rows(random, count, contents, size):
    """Contents with a Zipf popularity, whose ids are sorted in another order."""
    chance = 1 / np.arange(1, len(contents) + 1)
    asked = random.choice(contents, count, p=chance / chance.sum())
    return [f"u{random.integers(USERS)},/{content},{size(content)}" for content in asked]


def served(folder, log, scheme, learned, cache):
    """Three requests share each second, as they do in a server's log."""
    path = folder / "log.csv"
    path.write_text("time,user,content,size\n" + "".join(f"{n // 3},{row}\n" for n, row in enumerate(log)))
    scenario = api.Scenario(
        scheme=scheme,
        network={"base_stations": 3, "packet_size": 1000, "bs_cache": cache, "device_cache": 5000},
        workload={"kind": "trace", "log": path, "learn": learned and (learned + 0.5) / len(log)},
        learning={"epoch": 70},
        online={"copies": "one"} if scheme in ("lru", "sieve") else {},
    )
    return simulate(scenario, build_workload(scenario)).served.tier_bytes[: COMMON - learned].tolist()


def two_logs(seed):
    """They start alike. One goes on for longer, and with new contents that are far larger."""
    random = np.random.default_rng(seed)
    contents = random.permutation(900) + 100

    def size(content):
        return 1000 + content % 7 * 500 if content in contents[:40] else 400_000

    common = rows(random, COMMON, contents[:40], size)
    return common + rows(random, LATER, contents[:9], size), common + rows(random, 200, contents[::-1], size)


@pytest.mark.parametrize(
    ("scheme", "learned", "cache"),
    [
        *((name, 150, 12_000) for name in sorted(schemes().keys() - {"belady", "adaptive", "fastest"})),
        *(("adaptive", *each) for each in ((0, 8000), (30, 2_000_000), (240, 8000), (240, 90_000))),
    ],
)
def test_later_requests_change_nothing(tmp_path, scheme, learned, cache):
    one, other = (served(tmp_path, log, scheme, learned, cache) for log in two_logs(learned + len(scheme)))
    assert one == other


def test_belady_does_see_later_requests(tmp_path):
    one, other = (served(tmp_path, log, "belady", 150, 12_000) for log in two_logs(1))
    assert one != other
