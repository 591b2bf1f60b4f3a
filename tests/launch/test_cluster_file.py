import asyncio
import json

import pytest

from launch import api
from launch.agent import real_node
from launch.testbed import cluster_file
from launch.testbed.control import connection
from launch.testbed.launcher import Launcher, RunOptions
from protocol.messages.agents import Done, Ping
from protocol.network.access import Access


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(cluster_file, "_SECONDS_TO_BEGIN", 0)
    monkeypatch.setattr(connection, "_TIMEOUT_SECONDS", 0.5)


def ping(folder):
    with connection.connect(folder) as testbed:
        return testbed.ask(Ping(), Done)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"curve": Access.new(True).curve}, api.RunError),
        ({"curve": None}, api.RunError),
        ({"curve": ["short", "keys"]}, api.InputError),
        ({"secret": "x" * 300}, api.InputError),
        ({"launcher": "nowhere"}, api.InputError),
        ({"launcher": 7}, api.InputError),
    ],
)
async def test_file_with_other_keys_gives_a_message(tmp_path, change, error):
    access = Access.new(encrypted=True)
    launcher = real_node("launcher", access, "127.0.0.1")
    try:
        own = {"launcher": launcher.transport.address, "secret": access.secret, "curve": access.curve}
        (tmp_path / "cluster.json").write_text(
            json.dumps({"format": 1, "access": own | change, "processes": []})
        )
        with pytest.raises(error, match=r"not yours|cluster\.json"):
            await asyncio.to_thread(ping, tmp_path)  # the launcher must be free to refuse it
    finally:
        launcher.close()


async def test_file_with_keys_for_a_testbed_without_any_gives_a_message(tmp_path):
    access = Access.new(encrypted=False)
    launcher = real_node("launcher", access, "127.0.0.1")
    try:
        keyed = Access(launcher.transport.address, access.secret, Access.new(encrypted=True).curve)
        cluster_file.write_cluster(tmp_path, keyed, [])
        with pytest.raises(api.RunError, match="not yours"):
            await asyncio.to_thread(ping, tmp_path)
    finally:
        launcher.close()


def test_command_waits_for_as_long_as_a_run_is_starting(tmp_path, monkeypatch):
    folder, access = tmp_path / "out", Access("tcp://127.0.0.1:1", "secret")
    with pytest.raises(api.InputError, match="no testbed is live"):
        cluster_file.read_access(folder)
    polls = iter(range(5))

    def sleep(seconds):
        if next(polls, None) is None:
            cluster_file.write_cluster(folder, access, [])

    monkeypatch.setattr(cluster_file.time, "sleep", sleep)
    with cluster_file.mark_as_running(folder):
        assert cluster_file.read_access(folder) == access


@pytest.mark.parametrize(
    ("option", "name"),
    [
        ({"loop": True}, "--loop"),
        ({"keep": True}, "--keep"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "--scheduler"),
        ({"by_hand": True}, "core"),
    ],
)
def test_what_needs_real_time_is_refused_on_the_virtual_clock(tmp_path, option, name):
    scenario = api.load_scenario("demo", overrides=["testbed.clock=virtual"])
    with pytest.raises(api.InputError, match=f"{name}.* needs real time"):
        Launcher(scenario, tmp_path / "out", RunOptions(**option))
    assert not (tmp_path / "out").exists()
