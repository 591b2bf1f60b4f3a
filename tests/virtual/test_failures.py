"""A bug of ours fails the run and names the agent. Only a bad message is dropped."""

import asyncio

import pytest

from bs_agent.serving import ContentServer
from core.planner import PlanRequest
from device_agent.results import ResultSender
from launch.testbed.hosts.virtual import VirtualHosts
from launch.testbed.ledger import Ledger
from protocol.errors import RunError
from protocol.messages.agents import AskDevice, AskPackets, AskStation, DeviceLists, PlanForPool, PollPool
from protocol.messages.control import Fetch, Hashed, ReadFile
from protocol.messages.lists import Activity, Holdings
from protocol.messages.online import OnlinePolicy
from tests.runs import Output, fault


def break_after(monkeypatch, owner, name, calls):
    original, left = getattr(owner, name), iter(range(calls))

    def broken(*arguments):
        if next(left, None) is None:
            raise KeyError("oops")
        return original(*arguments)

    monkeypatch.setattr(owner, name, broken)


@pytest.mark.parametrize(
    ("owner", "name", "calls", "agent"),
    [
        (ContentServer, "serve", 200, "bs:"),  # a handler
        (ContentServer, "_deliver", 100, "bs:"),  # a task
        (ResultSender, "_send", 5, "pool:"),  # a timer
        (PlanRequest, "solve", 1, "core"),  # the second plan
    ],
)
def test_error_in_an_agent_fails_the_run(runner, monkeypatch, owner, name, calls, agent):
    break_after(monkeypatch, owner, name, calls)
    keys = {"scheme": "mpc", "testbed__rate": 100, "testbed__replan_after": 0}
    with pytest.raises(RunError, match=rf"^{agent}\d* crashed with KeyError: 'oops'"):
        runner.virtual(faults=[fault(2, "kill", "bs:2")], **keys)
    output = Output(runner.folder / "out-1")
    assert (output.report["status"], output.report["malformed"]) == ("failed", 0)
    assert "Traceback" in (output.folder / "agents.log").read_text()


def test_error_in_the_launcher_fails_the_run(runner, monkeypatch):
    break_after(monkeypatch, Ledger, "take", 1)
    with pytest.raises(KeyError, match="oops"):
        runner.virtual(scheme="mpc", testbed__rate=100)
    assert Output(runner.folder / "out-1").report["status"] == "failed"


def test_messages_that_name_what_does_not_exist_are_dropped(runner, monkeypatch):
    far = 10**6
    bad = [
        ("bs:1", AskStation(far)),
        ("bs:1", AskPackets(far, b"\x01")),
        ("bs:1", PollPool(far, 1, (1, 1, 1))),
        ("core", AskPackets(0, b"\xff" * 8000)),
        ("core", DeviceLists(0, 0, None, Activity.of([0], [0], [far], [0], [0], [-1]), None)),
        ("pool:0", AskDevice(1, 0, 0)),  # device 1 is in the other pool
        ("pool:0", PollPool(0, 1, (1,))),
        ("pool:0", PlanForPool(0, 9, Holdings.of([0], [far]), OnlinePolicy())),
        ("pool:0", Fetch(0, 0, 0, (far,))),
        ("launcher", Hashed(far, bytes(16))),
        ("launcher", ReadFile(0)),
    ]

    async def send_them(hosts, warn):
        await asyncio.sleep(3)
        for peer, message in bad:
            hosts.processes["bs:0"].agent.node.send(peer, message)

    monkeypatch.setattr(VirtualHosts, "supervise", send_them)
    report = runner.virtual(scheme="mpc", testbed__rate=100).report
    assert (report["status"], report["malformed"], report["requests"]["delivered"]) == ("done", len(bad), 600)
