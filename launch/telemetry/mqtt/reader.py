"""Following a run through a broker."""

import asyncio
import queue
import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import aiomqtt
import msgspec

from launch.telemetry.mqtt.address import Address, parse_address
from launch.telemetry.mqtt.connection import new_client, run_on_new_loop
from launch.telemetry.mqtt.topics import RunStatus, run_level
from launch.telemetry.snapshot import Snapshot
from launch.telemetry.terminal import announce
from protocol.errors import InputError, RunError

PATIENCE_SECONDS = 15.0
"""How long the run or the broker may be away before the reader gives up."""

SILENCE_SECONDS = 60.0
"""How long a run that the broker calls online may send nothing. A busy launcher can be very late."""

_FIRST_REFUSAL = 0x80  # of the codes in a SUBACK; the lower ones name the QoS that was granted
_RETRY_SECONDS = 0.5
_MOST_WAITING = 64
_LARGEST_MESSAGE = 2**20


class _Trouble(NamedTuple):
    deadline: float  # when to give up
    cause: str


class _Reader:
    """Receives one run's snapshots in a thread of its own, and reconnects when the broker goes away."""

    def __init__(self, address: Address, run: str | None) -> None:
        self._address = address
        self._level = None if run is None else run_level(run)
        self._connected_once = False
        self.waiting: queue.Queue[Snapshot] = queue.Queue(_MOST_WAITING)
        self._heard: float | None = None  # when the run last gave a sign of life
        self._trouble: _Trouble | None = None
        self.ended = threading.Event()

    def reason_to_give_up(self) -> str | None:
        now, trouble, heard = time.monotonic(), self._trouble, self._heard
        if trouble:
            return trouble.cause if now >= trouble.deadline else None
        if heard is not None and now - heard >= SILENCE_SECONDS:
            return (
                f"no telemetry of the run {self._level} has come for {SILENCE_SECONDS:.0f} s; "
                "it has stopped, or the broker does not allow the topic"
            )
        return None

    def keep_reading(self) -> None:
        while not self.ended.is_set():
            try:
                run_on_new_loop(self._connect())
            except RunError as refusal:
                self._trouble = _Trouble(0, str(refusal))
                return
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                if self._connected_once:
                    self._start_waiting(f"lost the MQTT broker at {self._address}")
                else:
                    self._trouble = _Trouble(0, f"cannot use the MQTT broker at {self._address}: {error}")
                self.ended.wait(_RETRY_SECONDS)

    def _start_waiting(self, cause: str) -> None:
        if self._trouble is None and not self.ended.is_set():
            self._trouble = _Trouble(time.monotonic() + PATIENCE_SECONDS, cause)
            announce(f"MQTT: {cause}; waiting")

    async def _connect(self) -> None:
        async with new_client(self._address, f"edgecache-{secrets.token_hex(6)}") as client:
            topic = f"{self._address.prefix}/{self._level or '+'}"
            wanted = [(f"{topic}/status", 1), (f"{topic}/telemetry", 0)]
            codes: Sequence[Any] = await client.subscribe(wanted)  # numbers, or paho's ReasonCode
            for (name, _), code in zip(wanted, codes, strict=True):
                if getattr(code, "value", code) >= _FIRST_REFUSAL:
                    raise RunError(f"the MQTT broker at {self._address} refused the subscription to {name}")
            self._connected_once = True
            if self._heard is None:  # only the broker was away, and there is no run to miss yet
                self._trouble = None
            announce(f"MQTT: {self._address}, waiting for {topic}/telemetry")
            reading = asyncio.create_task(self._read(client))
            while not self.ended.is_set():
                if (await asyncio.wait([reading], timeout=0.1))[0]:
                    reading.result()

    async def _read(self, client: aiomqtt.Client) -> None:
        following = False
        async for message in client.messages:
            level, kind = message.topic.value.rsplit("/", 2)[1:]
            if self._level not in (None, level) or len(message.payload) > _LARGEST_MESSAGE:
                continue
            with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                if kind == "telemetry":
                    self._offer(msgspec.json.decode(message.payload, type=Snapshot))
                    if self._trouble or not following:
                        announce(f"MQTT: {self._address}, following {level}")
                    self._level, self._trouble, following = level, None, True
                    self._heard = time.monotonic()
                elif self._level:
                    self._note(msgspec.json.decode(message.payload, type=RunStatus))

    def _note(self, status: RunStatus) -> None:
        if status.state == "online":
            self._heard = time.monotonic()
        elif status.state == "lost":
            self._start_waiting(f"the broker has lost the run {self._level}")
        elif status.state == "ended":
            if status.last:
                self._offer(status.last)
            self.ended.set()

    def _offer(self, view: Snapshot) -> None:
        if self.waiting.full():
            with suppress(queue.Empty):
                self.waiting.get_nowait()
        self.waiting.put_nowait(view)


def _follow(reader: _Reader) -> Iterator[Snapshot]:
    threading.Thread(target=reader.keep_reading, name="mqtt", daemon=True).start()
    try:
        while not (reader.ended.is_set() and reader.waiting.empty()):
            try:
                view = reader.waiting.get(timeout=0.1)
            except queue.Empty:
                if cause := reader.reason_to_give_up():
                    raise RunError(cause) from None
                continue
            yield view
            if view.phase == "done":
                return
    finally:
        reader.ended.set()


def mqtt_snapshots(url: str, run: str | None) -> Iterator[Snapshot]:
    """The snapshots of `run`, or of the first run that is heard, until it ends."""
    address = parse_address(url)
    if not address.port:
        raise InputError("--mqtt: give the address that the run printed, or embedded:PORT")
    return _follow(_Reader(address, run))
