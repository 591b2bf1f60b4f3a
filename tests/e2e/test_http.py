"""curl and ffmpeg as users of a testbed of real processes."""

import json
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from launch.testbed.control.connection import connect
from protocol.messages.control import Text, Watch

SCENARIO = Path(__file__).parents[2] / "examples" / "hls" / "scenario.toml"
FFMPEG = ["ffmpeg", "-nostdin", "-loglevel", "error"]
SEGMENTS = 6


def curl(url, *options):
    """The status, the headers and the body."""
    command = ["curl", "--silent", "--noproxy", "*", "--include", *options, url]
    head, _, body = subprocess.run(command, capture_output=True, check=True).stdout.partition(b"\r\n\r\n")
    status, *lines = head.decode().splitlines()
    return int(status.split()[1]), dict(line.split(": ", 1) for line in lines), body


def decoder(source):
    """Writes raw frames. A segment of them overfills a pipe, so it plays only as fast as they are read."""
    command = [
        *FFMPEG,
        "-threads",
        "1",
        "-analyzeduration",
        "1",
        "-i",
        source,
        "-threads",
        "1",
        "-f",
        "rawvideo",
        "-",
    ]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("ffmpeg")), reason="it needs curl and ffmpeg")
def test_curl_gets_a_range_and_ffmpeg_the_same_frames_while_its_bs_is_killed(lab, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    video = lab.folder / "video"
    video.mkdir()
    encode = f"-f lavfi -i testsrc2=size=160x90:rate=25:duration={SEGMENTS} -c:v mpeg2video -g 25 -hls_time 1"
    subprocess.run([*FFMPEG, *encode.split(), "-hls_playlist_type", "vod", video / "index.m3u8"], check=True)
    with decoder(video / "index.m3u8") as reference:
        frames = reference.stdout.read()
    assert len(frames) == SEGMENTS * 25 * 160 * 90 * 3 // 2

    keys = {"workload__library": str(video), "workload__requests": 20, "testbed__device_pools": 1}
    run = lab.start("--keep", "--http", 0, "--scheme", "mpc", scenario=SCENARIO, **keys).served()
    user = json.loads((run.folder / "cluster.json").read_text())["http"] + "/users/u00"
    status, headers, body = curl(f"{user}/index1.ts", "--range", "100-1099")
    assert (status, body) == (206, (video / "index1.ts").read_bytes()[100:1100])
    assert headers["Cache-Status"].startswith("edgecache; ")
    station = headers["X-Served-By"]

    with decoder(f"{user}/index.m3u8") as player:
        played = player.stdout.read(1)
        lab.call("fault", run.folder, "kill", station)
        with connect(run.folder) as testbed:
            before_the_kill = json.loads(testbed.ask(Watch(), Text).text)["http"]["requests"]
        played += player.stdout.read()
    assert (player.returncode, played == frames) == (0, True)
    assert curl(f"{user}/index.m3u8")[1]["X-Served-By"] != station

    run.process.send_signal(signal.SIGTERM)
    report = run.finish().report
    http = report["http"]
    assert (http["requests"], http["failed"], report["requests"]["issued"]) == (SEGMENTS + 3, 0, 20)
    assert [fault["target"] for fault in report["faults"]] == [station]
    assert 0 < before_the_kill < SEGMENTS + 2
