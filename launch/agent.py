"""The start of an agent's process. Its ticket comes on standard input, and all else from the launcher."""

import asyncio
import gc
import os
import selectors
import sys
from pathlib import Path

import msgspec

from protocol.agent import Agent
from protocol.messages.control import CoreSetup, Directory, Hello, Setup, StationSetup
from protocol.names import LAUNCHER, role
from protocol.network.access import Access, host_of, own_host
from protocol.network.node import Node
from protocol.orphan import die_with_parent


class Ticket(msgspec.Struct, frozen=True):
    name: str
    access: Access
    parent: int
    state_file: str


def _build(node: Node, setup: Setup, ticket: Ticket) -> Agent:
    """Each process loads the code of its own role only."""
    if isinstance(setup.own, CoreSetup):
        from core.agent import CoreAgent

        return CoreAgent(node, setup.world, setup.own, Path(ticket.state_file))
    if isinstance(setup.own, StationSetup):
        from bs_agent.agent import StationAgent

        return StationAgent(node, setup.world, setup.own)
    from device_agent.agent import PoolAgent

    return PoolAgent(node, setup.world, setup.own)


async def _live(ticket: Ticket) -> None:
    node = Node(ticket.name, ticket.access, own_host(host_of(ticket.access.launcher)))

    def locate(sender: str, directory: Directory) -> None:
        for name, address in directory.addresses.items():
            node.endpoint.locate(name, address)

    node.on(Directory, locate)
    node.endpoint.locate(LAUNCHER, ticket.access.launcher)
    setup = await node.ask(LAUNCHER, Hello(node.endpoint.address, os.getpid()))
    assert isinstance(setup, Setup)
    agent = _build(node, setup, ticket)
    node.ready = True
    node.shaper.reshape(setup.conditions.links, setup.conditions.faults)
    # Caches are many long-lived objects without cycles, and a full collection over them stalls requests.
    gc.freeze()
    gc.set_threshold(20_000, 20, 1000)
    await agent.run()


def main() -> None:
    ticket = msgspec.json.decode(sys.stdin.buffer.read(), type=Ticket)
    die_with_parent(ticket.parent)
    # select() keeps time to the microsecond, where epoll rounds each link delay up to a millisecond.
    # It takes only low descriptors, which the pipes to the core's planner may not be.
    selector = selectors.PollSelector if role(ticket.name) == "core" else selectors.SelectSelector
    loop = asyncio.SelectorEventLoop(selector())
    try:
        loop.run_until_complete(_live(ticket))
    except Exception:
        sys.excepthook(*sys.exc_info())
        os._exit(1)  # ZeroMQ's threads would hold up an ordinary exit


if __name__ == "__main__":
    main()
