"""Publishing a run, from a thread that the run never waits for."""

import asyncio
import secrets
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import aiomqtt

from launch.telemetry.mqtt.address import Address, parse_address
from launch.telemetry.mqtt.connection import new_client, run_on_new_loop
from launch.telemetry.mqtt.embedded import embedded_broker
from launch.telemetry.mqtt.topics import RunStatus, encode, run_level
from launch.telemetry.snapshot import Event, Snapshot, Subscriber, new_events
from launch.telemetry.terminal import announce

_MOST_EVENTS = 1000  # kept while the broker is slow or away; of the telemetry, only the latest matters
_POLL_SECONDS = 0.1
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.25, 4.0  # doubling, to spare a broker that stays away
_FLUSH_SECONDS = 1.5  # the most by which a broker can delay the end of a run


class _Bridge:
    """Holds the latest snapshot and the unsent events, and publishes them whenever a broker is there."""

    def __init__(self, address: Address, run: str) -> None:
        self._address, self._run = address, run
        self._topic = f"{address.prefix}/{run_level(run)}"
        self._identifier = f"edgecache-{secrets.token_hex(6)}"
        self._latest: Snapshot | None = None
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._unconfirmed: Event | None = None
        self._retry = _FIRST_RETRY_SECONDS
        self._failing = False
        self.ended = threading.Event()

    def take(self, view: Snapshot) -> None:
        self._events.extend(new_events(view, self._latest))
        self._latest = view

    def announce_topic(self) -> None:
        announce(f"MQTT: {self._address}, topics {self._topic}/#")

    def keep_publishing(self) -> None:
        while True:
            last_try = self.ended.is_set()
            try:
                return run_on_new_loop(self._publish())
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                if not self._failing:
                    announce(f"MQTT: retrying {self._address}: {error}")
                self._failing = True
            if last_try:
                return None
            self.ended.wait(self._retry)
            self._retry = min(self._retry * 2, _LAST_RETRY_SECONDS)

    async def _publish(self) -> None:
        status = f"{self._topic}/status"
        will = aiomqtt.Will(status, encode(RunStatus(self._run, "lost")), qos=1, retain=True)
        # Not `async with`: a clean DISCONNECT after a time-out would cancel the last will.
        client = await new_client(self._address, self._identifier, will).__aenter__()
        await client.publish(status, encode(RunStatus(self._run, "online")), qos=1, retain=True)
        if self._failing:
            self.announce_topic()
        self._failing, self._retry = False, _FIRST_RETRY_SECONDS
        sent = None
        while True:
            ended, view = self.ended.is_set(), self._latest
            await self._publish_events(client)
            if view is not None and view is not sent:
                # Waiting for each acknowledgment is what keeps a slow broker from building a backlog.
                await client.publish(f"{self._topic}/telemetry", encode(view), qos=1)
                sent = view
            if ended:
                break
            await asyncio.sleep(_POLL_SECONDS)
        await client.publish(status, encode(RunStatus(self._run, "ended", sent)), qos=1, retain=True)
        await client.__aexit__(None, None, None)

    async def _publish_events(self, client: aiomqtt.Client) -> None:
        while self._unconfirmed or self._events:
            self._unconfirmed = self._unconfirmed or self._events.popleft()
            await client.publish(f"{self._topic}/events", encode(self._unconfirmed), qos=1)
            self._unconfirmed = None


@contextmanager
def mqtt_bridge(url: str, run: str) -> Iterator[Subscriber]:
    """Publish the snapshots of `run`. Only a bad `url` raises; a broker that fails is tried again."""
    address = parse_address(url)
    with ExitStack() as stack:
        if address.embedded:
            address = replace(address, port=stack.enter_context(embedded_broker(address.port)))
        bridge = _Bridge(address, run)
        bridge.announce_topic()
        thread = threading.Thread(target=bridge.keep_publishing, name="mqtt", daemon=True)
        thread.start()
        try:
            yield bridge.take
        finally:
            bridge.ended.set()
            thread.join(_FLUSH_SECONDS)
