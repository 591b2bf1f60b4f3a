"""Real brokers on loopback, and a client that is not the project's own."""

import getpass
import json
import os
import queue
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


@contextmanager
def held_port():
    """A port that refuses connections, and that no other test can be given meanwhile."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def mosquitto(folder, port, settings="allow_anonymous true"):
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        pytest.skip("mosquitto is not installed")
    config = folder / "mosquitto.conf"
    config.write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{settings}\n")
    with subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: _listens(port))
            yield process
        finally:
            process.kill()


class Listener:
    """Hears everything under a topic."""

    def __init__(self, port, topic="#"):
        self._heard = queue.Queue()
        subscribed = queue.Queue()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: subscribed.put(True)
        self.client.on_message = lambda client, data, message: self._heard.put(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        subscribed.get(timeout=30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def until(self, **fields):
        """Each (topic, JSON) up to the first that has these fields."""
        heard = []
        while not heard or not fields.items() <= heard[-1][1].items():
            message = self._heard.get(timeout=30)
            heard.append((message.topic, json.loads(message.payload)))
        return heard


@contextmanager
def broker_that_grants(codes):
    """A stand-in that answers one client's subscription with these codes, as MQTT 3.1.1 lays them out."""

    def answer():
        with listener.accept()[0] as client, client.makefile("rb") as stream:

            def next_packet():
                return stream.read(stream.read(2)[1])

            next_packet()
            client.sendall(b"\x20\x02\x00\x00")  # CONNACK
            client.sendall(bytes([0x90, 2 + len(codes), *next_packet()[:2], *codes]))  # SUBACK
            stream.read()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        yield listener.getsockname()[1]
