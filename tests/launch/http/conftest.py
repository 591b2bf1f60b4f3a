import asyncio
from contextlib import suppress

import aiohttp
import numpy as np
import pytest

from launch.testbed.http.listener import listen
from launch.testbed.http.server import HttpServer
from protocol.messages.control import Fetched
from protocol.outcome import Outcome

VIDEO = bytes(range(250)) * 4
FILES = {
    "hls/a.ts": VIDEO,
    "/images/logo.gif": b"gif",
    "a b?c#d%41+é.txt": b"odd",
    "<script>\r\nX-Bad: 1</script>": b"markup",
    "x/../y": b"dots",
    "latin-\udce9": b"not UTF-8",
    "large": bytes(24 * 2**20),  # more than the sockets' buffers hold
}


class FakeSource:
    """Answers each fetch with `reply`, once `gate` is open. Every content is ten packets."""

    users = ("ada", "b/c &<d>")
    contents = tuple(FILES)
    real_size = np.array([len(data) for data in FILES.values()])
    nominal_size = np.full(len(FILES), 1000)
    packet_size = 100

    def __init__(self):
        self.fetches = []
        self.reply = {"outcome": Outcome.DELIVERED, "own": 10, "latency": 0.004}
        self.gate = asyncio.Event()
        self.gate.set()

    async def fetch(self, user, content):
        self.fetches.append((user, content))
        await self.gate.wait()
        return Fetched(memoryview(FILES[self.contents[content]]), **self.reply)


@pytest.fixture
def source():
    return FakeSource()


@pytest.fixture
async def server(source):
    with listen(0) as listener:
        server = HttpServer(source, listener)
        server.running = asyncio.create_task(server.run())
        yield server
        server.running.cancel()
        with suppress(asyncio.CancelledError):
            await server.running


@pytest.fixture
async def get(server):
    """Sends a path just as it is written, and returns the response with its `body`."""
    async with aiohttp.ClientSession() as session:

        async def get(path="/users/ada/hls/a.ts", method="GET", **headers):
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            url = aiohttp.client.URL(server.url + path, encoded=True)
            async with session.request(method, url, headers=headers) as response:
                response.body = await response.read()
                return response

        yield get
