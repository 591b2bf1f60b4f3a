"""What a base station does with the contents that it and its peers cache online."""

from bs_agent.collector import Connections, PacketCollector
from bs_agent.routing import ORIGIN, missing_originals
from bs_agent.store import PacketStore
from protocol.coding.packets import Bundle
from protocol.messages.agents import AskPackets, Packets
from protocol.messages.plan import Network
from protocol.names import number


class Cooperation:
    """Looks for a content in the peers' online caches, and offers what has passed through to its own."""

    def __init__(self, connections: Connections, network: Network, store: PacketStore) -> None:
        self._store = store
        self._neighbors = network.neighbors(number(connections.node.name))

    @property
    def active(self) -> bool:
        return self._store.online.stations != "never"

    async def collect(self, collector: PacketCollector) -> None:
        """Ask all neighbors at once who has the content, and then fetch it from the cheapest."""
        unavailable = collector.unavailable()
        peers = [peer for peer in self._neighbors if peer not in unavailable]
        question = AskPackets(collector.content, b"", online=True)
        answers = [collector.query(peer, question) for peer in peers]
        for peer, answer in zip(peers, answers, strict=True):
            if isinstance(await answer, Packets) and collector.short:
                missing = missing_originals(collector.needed, collector.expected)
                await collector.fetch({peer: missing}, online=True)
            if not collector.short:
                return

    async def keep(self, collector: PacketCollector, whole: Bundle) -> None:
        """Called with each content that the station has gathered, before it replies."""
        if not collector.fill:
            self._store.admit(collector.content, whole, ORIGIN in collector.sources)
