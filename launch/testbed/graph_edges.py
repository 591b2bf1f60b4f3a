"""The launcher's part in a run on a graph: it shares the edges among the transfers of all agents."""

from functools import partial

from launch.testbed.fleet import FleetObserver
from protocol.messages.control import Pausing, StartTransfer, StopTransfer, TransferEnded
from protocol.network.node import Node
from protocol.network.scheduler import Transfer


class GraphEdges(FleetObserver):
    """Answers the messages of `protocol.network.shared_edges`."""

    def __init__(self, node: Node, admission: bool) -> None:
        self._node = node
        self.scheduler = node.shaper.scheduler  # it is free, as the launcher has no modelled link of its own
        self.scheduler.admission = admission
        self._transfers: dict[tuple[str, int], Transfer] = {}
        node.on(StartTransfer, self._start)
        node.on(StopTransfer, self._stop)
        node.on(Pausing, lambda sender, pausing: self.scheduler.pause(sender, pausing.paused))

    def process_ended(self, name: str) -> None:
        self.scheduler.forget(name)

    def _start(self, sender: str, start: StartTransfer) -> None:
        now = self._node.now()
        transfer = self._transfers[sender, start.number] = Transfer(
            sender=sender,
            receiver=start.receiver,
            carried=partial(self._tell_end, start.number, now),
            unsent=start.size,
            until=now + start.within,
            background=start.background,
        )
        self.scheduler.carry(transfer)

    def _stop(self, sender: str, stop: StopTransfer) -> None:
        if transfer := self._transfers.get((sender, stop.number)):
            self.scheduler.withdraw(transfer)

    def _tell_end(self, number: int, started: float, transfer: Transfer) -> None:
        del self._transfers[transfer.sender, number]
        account = transfer.unsent, transfer.alone, transfer.holds, transfer.bottleneck
        end = TransferEnded(number, transfer.ending, transfer.ended - started, *account)
        self._node.send(transfer.sender, end)
