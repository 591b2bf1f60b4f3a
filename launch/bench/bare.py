"""The reference of `bench testbed`: two bare pyzmq processes."""

import os
import subprocess
import sys
from time import perf_counter

import zmq

from protocol.orphan import die_with_parent

_LARGE = 64 << 10


def _answer(size: int) -> None:
    router = zmq.Context().socket(zmq.ROUTER)
    print(router.bind_to_random_port("tcp://127.0.0.1"), flush=True)
    reply, copy, more = os.urandom(size), size < _LARGE, int(zmq.SNDMORE)
    while True:
        client = router.recv()
        router.recv()
        router.send(client, more)
        router.send(reply, 0, copy)


def pair_rate(size: int, window: int, seconds: float) -> float:
    """Replies a second between a blocking DEALER here and a blocking ROUTER in another process."""
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), str(size)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as server,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as dealer,
    ):
        try:
            assert server.stdout
            dealer.linger, dealer.rcvtimeo = 0, 30_000
            dealer.connect(f"tcp://127.0.0.1:{int(server.stdout.readline())}")
            for _ in range(window):
                dealer.send(b"request")
            _exchange(dealer, size < _LARGE, seconds / 10)
            return _exchange(dealer, size < _LARGE, seconds)
        finally:
            server.kill()


def _exchange(dealer: zmq.Socket[bytes], copy: bool, seconds: float) -> float:
    count, start = 0, perf_counter()
    while (elapsed := perf_counter() - start) < seconds:
        for _ in range(64):
            dealer.recv(copy=copy)
            dealer.send(b"request")
        count += 64
    return count / elapsed


if __name__ == "__main__":
    die_with_parent(int(sys.argv[1]))
    _answer(int(sys.argv[2]))
