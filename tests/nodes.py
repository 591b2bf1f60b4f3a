"""Nodes with the in-memory transport on the virtual clock, for testing an agent's parts without a process."""

import asyncio
import functools

from launch.testbed.hosts.virtual_loop import VirtualLoop
from protocol.links import LinkRule, Links, Shape
from protocol.network.memory import MemoryNetwork
from protocol.network.node import Node
from protocol.network.routes import RouteTable


def on_virtual_clock(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        VirtualLoop().run(asyncio.wait_for(test(*arguments, **keywords), 3600))

    return run


def connected(*names):
    network = MemoryNetwork()
    nodes = [Node(network.open(name), (number + 1) << 40) for number, name in enumerate(names)]
    for node in nodes:
        node.responder.ready = True
        for peer in nodes:
            node.transport.locate(peer.name, peer.transport.address)
    return nodes


def impair(node, **shape):
    """Impair all that `node` sends. With no arguments, lift that."""
    node.shaper.reshape(RouteTable(Links(), (LinkRule(("all",), Shape(**shape)),) if shape else ()))
