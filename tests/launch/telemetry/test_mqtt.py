import re
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from launch.telemetry.mqtt import mqtt_bridge, mqtt_snapshots, reader
from launch.telemetry.mqtt.address import parse_address
from launch.telemetry.mqtt.embedded import embedded_broker
from launch.telemetry.snapshot import Event
from launch.telemetry.terminal import Screen
from protocol.errors import InputError, RunError
from tests.launch.telemetry.brokers import Listener, broker_that_grants, held_port, mosquitto, wait_until
from tests.launch.telemetry.views import EVENTS, snapshot

PUBLISHER = """
import sys
from launch.telemetry.mqtt import mqtt_bridge
from launch.telemetry.snapshot import Snapshot
with mqtt_bridge(sys.argv[1], "one") as publish:
    publish(Snapshot("lru", "serving"))
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def _no_notice(monkeypatch):
    monkeypatch.setattr(Screen, "notice", "")


@pytest.fixture
def free_port():
    with held_port() as port:
        yield port


@pytest.fixture(params=["amqtt", "mosquitto"])
def port(request, tmp_path, free_port):
    with embedded_broker(free_port) if request.param == "amqtt" else mosquitto(tmp_path, free_port):
        yield free_port


def url(port):
    return f"mqtt://127.0.0.1:{port}"


def test_a_run_publishes_its_status_telemetry_and_each_event_once(port):
    with Listener(port) as listener:
        with mqtt_bridge(url(port), "one") as publish:
            publish(snapshot(events=EVENTS[:2]))
            heard = listener.until(phase="serving")
            publish(snapshot(phase="done"))
        heard += listener.until(state="ended")
    assert heard[0] == ("edgecache/one/status", {"format": 1, "run": "one", "state": "online", "last": None})
    events = [body["text"] for topic, body in heard if topic == "edgecache/one/events"]
    assert events == [event.text for event in EVENTS]
    telemetry = [body for topic, body in heard if topic == "edgecache/one/telemetry"]
    assert telemetry[0]["measured"]["traffic_offload"] == 0.75
    with Listener(port) as latecomer:
        assert latecomer.until(state="ended")[-1][1]["last"]["phase"] == "done"


def test_a_killed_run_leaves_its_last_will(port, monkeypatch):
    command = [sys.executable, "-c", PUBLISHER, url(port)]
    with Listener(port) as listener, subprocess.Popen(command, stdin=subprocess.PIPE) as run:
        listener.until(phase="serving")
        run.kill()
        assert listener.until(state="lost")[-1][0] == "edgecache/one/status"
    monkeypatch.setattr(reader, "PATIENCE_SECONDS", 0)
    with pytest.raises(RunError, match="lost the run one"):
        list(mqtt_snapshots(url(port), "one"))


def test_watch_skips_finished_runs_and_foreign_messages(port):
    with mqtt_bridge(url(port), "earlier") as publish:
        publish(snapshot(scheme="earlier", phase="done"))
    with ThreadPoolExecutor() as pool, Listener(port, "none") as other:
        seen = pool.submit(list, mqtt_snapshots(url(port), None))
        wait_until(lambda: "waiting for" in Screen.notice)
        for junk in (b"\xff", b"[]", b'{"phase": 3}'):
            other.client.publish("edgecache/junk/telemetry", junk, 1).wait_for_publish(30)
        with mqtt_bridge(url(port), "later") as publish:
            publish(snapshot())
            wait_until(lambda: "following later" in Screen.notice)
            publish(snapshot(phase="done"))
        assert seen.result(30) == [snapshot(), snapshot(phase="done")]
    assert [view.scheme for view in mqtt_snapshots(url(port), "earlier")] == ["earlier"]


@pytest.mark.parametrize(("codes", "topic"), [((0x80, 0), "status"), ((1, 0x80), "telemetry")])
def test_watch_ends_when_a_subscription_is_refused(codes, topic):
    refusal = pytest.raises(RunError, match=f"refused the subscription to edgecache/one/{topic}")
    with broker_that_grants(codes) as port, refusal:
        list(mqtt_snapshots(url(port), "one"))


def test_watch_ends_when_a_run_is_online_but_its_telemetry_never_comes(port, monkeypatch):
    monkeypatch.setattr(reader, "SILENCE_SECONDS", 0)
    with mqtt_bridge(url(port), "one"), pytest.raises(RunError, match="no telemetry of the run one"):
        list(mqtt_snapshots(url(port), "one"))


def test_a_name_is_one_level_of_a_topic(port):
    with Listener(port) as listener, mqtt_bridge(f"{url(port)}/lab/7", "a/+ #\n\udcff") as publish:
        publish(snapshot())
        assert listener.until(phase="serving")[-1][0] == "lab/7/a%2F%2B%20%23%0A%3F/telemetry"


def test_the_bridge_reconnects_and_sends_the_events_that_it_held(tmp_path, free_port):
    with mqtt_bridge(url(free_port), "one") as publish:
        wait_until(lambda: "retrying" in Screen.notice)
        with mosquitto(tmp_path, free_port), Listener(free_port) as listener:
            listener.until(state="online")
        publish(snapshot(events=EVENTS[:1]))
        wait_until(lambda: "retrying" in Screen.notice)
        publish(snapshot(events=EVENTS[1:]))
        # The log shows what a subscriber could miss by connecting after the bridge.
        log = tmp_path / "log"
        with mosquitto(tmp_path, free_port, f"allow_anonymous true\nlog_type debug\nlog_dest file {log}"):
            wait_until(lambda: "one/telemetry" in log.read_text())
    assert log.read_text().count("one/events") == len(EVENTS)


def test_a_frozen_broker_costs_only_the_oldest_events(tmp_path, free_port):
    with mosquitto(tmp_path, free_port) as broker, Listener(free_port) as listener:
        with mqtt_bridge(url(free_port), "one") as publish:
            listener.until(state="online")
            broker.send_signal(signal.SIGSTOP)
            for number in range(5000):
                publish(snapshot(0, events=(Event(number, 0, "info", "x"),)))
            broker.send_signal(signal.SIGCONT)
            heard = listener.until(number=4999)
        assert 1000 <= sum(topic.endswith("events") for topic, _ in heard) <= 1002


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts"])
def test_a_broker_that_never_answers_does_not_hold_up_the_exit(scheme):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        command = [sys.executable, "-c", PUBLISHER, f"{scheme}://127.0.0.1:{mute.getsockname()[1]}"]
        run = subprocess.run(command, input="", capture_output=True, text=True, timeout=60)
    assert run.returncode == 0
    assert len(run.stderr.splitlines()) == 1  # the address, and no time-out yet


def test_embedded_tells_its_address_and_frees_it(capsys):
    with mqtt_bridge("embedded", "one"):
        port = int(re.search(r"mqtt://127\.0\.0\.1:(\d+)", capsys.readouterr().err)[1])
        with Listener(port) as listener:
            listener.until(state="online")
        with pytest.raises(InputError, match="in use"), mqtt_bridge(f"embedded:{port}", "two"):
            pass
    with pytest.raises(RunError, match="cannot use the MQTT broker"):
        list(mqtt_snapshots(f"embedded:{port}", None))


def test_tls_and_credentials_are_checked_and_never_shown(tmp_path, free_port, monkeypatch, capsys):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("openssl or mosquitto is not installed")
    key, certificate, passwords = (tmp_path / name for name in ("key", "certificate", "passwords"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "ada", "s3/cret"], check=True)
    place = f"127.0.0.1:{free_port}"
    with mosquitto(tmp_path, free_port, f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}"):
        with mqtt_bridge(f"mqtts://ada:s3%2Fcret@{place}?cafile={certificate}", "one") as publish:
            publish(snapshot(phase="done"))
        with pytest.raises(RunError, match="certificate verify failed"):
            list(mqtt_snapshots(f"mqtts://ada:s3%2Fcret@{place}", "one"))
        monkeypatch.setenv("EDGECACHE_MQTT_CAFILE", str(certificate))
        with pytest.raises(RunError, match="Not authorized"):
            list(mqtt_snapshots(f"mqtts://ada:wrong@{place}", "one"))
        monkeypatch.setenv("EDGECACHE_MQTT_USERNAME", "ada")
        monkeypatch.setenv("EDGECACHE_MQTT_PASSWORD", "s3/cret")
        assert list(mqtt_snapshots(f"mqtts://{place}", "one")) == [snapshot(phase="done")]
    assert not re.search("ada|cret", "".join(capsys.readouterr()))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("", "give mqtt://"),
        ("ada:secret@localhost", "give mqtt://"),
        ("http://ada:secret@localhost", "give mqtt://"),
        ("mqtt://ada:secret@", "give mqtt://"),
        ("mqtt://ada:secret@[::1", "host cannot be read"),
        ("mqtt://ada:secret", "port"),
        ("mqtt://localhost:70000", "port"),
        ("embedded:70000", "port"),
        ("mqtt://ada:12/secret@localhost", "%2F"),
        ("mqtt://ada:12#secret@localhost", "%23"),
        ("mqtt://:secret@localhost", "needs a user name"),
        ("mqtt://localhost/a/+", "prefix"),
        ("mqtt://localhost?password=secret", "only option"),
        ("mqtt://localhost?cafile=ca.pem", "needs an mqtts"),
        ("mqtts://localhost?cafile=absent.pem", "No such file"),
        (f"mqtts://localhost?cafile={__file__}", "no PEM"),
    ],
)
def test_a_bad_url_is_refused_without_repeating_it(bad, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        parse_address(bad)
    assert "secret" not in str(refusal.value)
