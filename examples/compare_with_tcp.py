"""Compare edgecache's latency with that of nginx over the kernel's TCP (CUBIC), on the same requests.

    python examples/compare_with_tcp.py           # about five minutes
    python examples/compare_with_tcp.py --real    # also on real processes, which takes twice as long

It needs an idle machine with Linux, nginx, iproute2, /dev/net/tun and user namespaces. Each case in CASES
runs on the virtual clock, and is then replayed in a new network namespace that has no way out. There, nginx
is both the BS and the origin, and a process for each link delays, drops and paces the packets.
"""

import argparse
import asyncio
import fcntl
import heapq
import itertools
import json
import multiprocessing
import os
import random
import select
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

CELL = {"bandwidth": 50e6 / 8, "delay": 0.015}  # bytes of payload a second, and seconds one way
BACKHAUL = {"bandwidth": 100e6 / 8, "delay": 0.02}
CASES = {
    "kept": {"tcp": "kept", "cellular": CELL, "backhaul": BACKHAUL},
    "new": {"tcp": "new", "cellular": CELL, "backhaul": BACKHAUL},
    "kept, 1% loss": {"tcp": "kept", "cellular": CELL | {"loss": 0.01}, "backhaul": BACKHAUL},
    "new, 1% loss": {"tcp": "new", "cellular": CELL | {"loss": 0.01}, "backhaul": BACKHAUL},
}
SHARES = {5_000: 30, 50_000: 30, 500_000: 32, 5_000_000: 8}  # how often each size is asked for
RATE, REQUESTS = 4, 260  # a second, and in all

KEPT = 64  # connections on each link, which take turns, so that each is idle long enough to start slowly
PORT = 80
NETWORKS = {"cellular": "192.0.2", "backhaul": "198.51.100"}  # both ends of a link are at .1, and call .2
NGINX = """
daemon off; master_process off; user root; pid nginx.pid; events {{ worker_connections 1000; }}
http {{
    access_log off; sendfile on; root .; keepalive_timeout 1h;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    {upstreams}
    server {{ listen {backhaul}.1:{port}; }}
    server {{
        listen {cellular}.1:{port};
        location ~ ^/miss(/.*) {{
            proxy_pass http://$host$1; proxy_http_version 1.1; proxy_set_header Connection "";
        }}
    }}
}}
"""


def run_edgecache(links, clock):
    """The requests of a run with one BS. It holds one content of each size, which gets half the requests."""
    import edgecache

    contents = [(f"popular{size}", size, share) for size, share in SHARES.items()]
    contents += [(f"rare{size}-{n}", size, 1) for size, share in SHARES.items() for n in range(share)]
    tables = {
        "catalog": ["content,size", *(f"{name},{size}" for name, size, _ in contents)],
        "demand": ["user,content,rate", *(f"u,{name},{share}" for name, _, share in contents)],
        "association": ["user,bs,probability", "u,0,1"],
        "sharing": ["provider,requester,probability"],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in tables.items():
            Path(folder, f"{name}.csv").write_text("\n".join(lines))
        scenario = edgecache.Scenario(
            scheme="mpc",
            network={"base_stations": 1, "bs_cache": sum(SHARES), "device_cache": 0, "packet_size": 5000},
            workload={"kind": "tables", "directory": folder, "requests": REQUESTS},
            testbed={
                "clock": clock,
                "rate": RATE,
                "arrivals": "poisson",
                "deadline": 60,
                "payload_scale": 0.01,
            },
            links=links | {"forwarding": True},
        )
        return edgecache.run(scenario).requests


def open_link(name, network):
    """A device whose packets a program reads and writes, with a route that selects CUBIC."""
    device = os.open("/dev/net/tun", os.O_RDWR)
    tunsetiff, bare_ip_packets = 0x400454CA, 0x1001
    fcntl.ioctl(device, tunsetiff, struct.pack("16sH", name.encode(), bare_ip_packets))
    commands = f"""address add {network}.1 dev {name}
        link set {name} up txqueuelen 10000
        route add {network}.2 dev {name} congctl cubic"""
    subprocess.run(["ip", "-batch", "-"], input=commands, text=True, check=True)
    return device


def carry(device, lateness, bandwidth, delay, loss=0.0):
    """Hand each packet back to the kernel, later and with its addresses swapped, which keeps its checksums.

    The server's packets may be lost, and share the bandwidth by fair queueing among the connections.
    `lateness` adds up the packets, and the seconds by which this process was too late for them.
    """
    seconds_a_byte = 1448 / 1500 / bandwidth  # a packet of 1,500 bytes has 1,448 of payload
    queue, under_way, order = [], [], itertools.count()  # two heaps
    last_turn, turn, free_at = {}, 0, 0.0
    while True:
        now = time.monotonic()
        while queue and free_at <= now:
            turn, _, packet = heapq.heappop(queue)
            free_at += len(packet) * seconds_a_byte
            heapq.heappush(under_way, (free_at + delay, next(order), packet))
        while under_way and under_way[0][0] <= now:
            due, _, packet = heapq.heappop(under_way)
            os.write(device, packet)
            lateness[:] = lateness[0] + 1, lateness[1] + now - due
        wake = min(under_way[0][0] if under_way else now + 1, free_at if queue else now + 1)
        if not select.select([device], [], [], max(0, wake - time.monotonic()))[0]:
            continue
        now, packet = time.monotonic(), os.read(device, 1500)
        if packet[0] != 0x45:  # not plain IPv4
            continue
        packet = packet[:12] + packet[16:20] + packet[12:16] + packet[20:]
        sender, receiver = struct.unpack_from("!HH", packet, 20)
        if sender != PORT:
            heapq.heappush(under_way, (now + delay, next(order), packet))
        elif random.random() >= loss:
            free_at = free_at if queue else max(free_at, now)
            last_turn[receiver] = max(last_turn.get(receiver, 0), turn) + len(packet)
            heapq.heappush(queue, (last_turn[receiver], next(order), packet))


async def send_requests(requests, kept):
    """The milliseconds that each (time, path) takes. The header `Host` names the connection to the origin."""
    idle = asyncio.Queue()

    async def connect(origin):
        return origin, *await asyncio.open_connection(f"{NETWORKS['cellular']}.2", PORT, limit=1 << 20)

    async def get(path, origin, reader, writer):
        writer.write(f"GET {path} HTTP/1.1\r\nHost: {origin}\r\n\r\n".encode())
        headers = await reader.readuntil(b"\r\n\r\n")
        if not headers.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"nginx answered {headers!r}")
        await reader.readexactly(int(Path(path).name))
        idle.put_nowait((origin, reader, writer)) if kept else writer.close()

    async def open_kept(origin):
        await get("/miss/1", *await connect(origin))

    async def timed(due, path):
        await asyncio.sleep(due - time.monotonic())
        await get(path, *await (idle.get() if kept else connect(f"{NETWORKS['backhaul']}.2")))
        return 1000 * (time.monotonic() - due)

    await asyncio.gather(*(open_kept(f"kept{n}") for n in range(KEPT if kept else 0)))
    start = time.monotonic() + 1
    return await asyncio.gather(*(timed(start + at, path) for at, path in requests))


def replay(links, requests, folder):
    """Each request's latency, and the packets' mean lateness, in ms. Its namespaces end with this process."""
    Path("/proc/sys/net/ipv4/tcp_no_metrics_save").write_text("1")  # as if each connection had another user
    fork = multiprocessing.get_context("fork")
    lateness = {name: fork.RawArray("d", 2) for name in NETWORKS}
    for name, network in NETWORKS.items():
        link = open_link(name, network), lateness[name]
        fork.Process(target=carry, args=link, kwargs=links[name], daemon=True).start()
    for size in (1, *SHARES):
        Path(folder, str(size)).write_bytes(bytes(size))
    origin = f"server {NETWORKS['backhaul']}.2:{PORT}; keepalive 1; keepalive_timeout 1h;"
    upstreams = "\n".join(f"upstream kept{n} {{ {origin} }}" for n in range(KEPT))
    Path(folder, "nginx.conf").write_text(NGINX.format(upstreams=upstreams, port=PORT, **NETWORKS))
    nginx = subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"])
    while not Path(folder, "nginx.pid").exists():
        if nginx.poll() is not None:
            sys.exit("nginx did not start.")
        time.sleep(0.05)
    sending = send_requests(requests, links["tcp"] == "kept")
    milliseconds = asyncio.run(asyncio.wait_for(sending, requests[-1][0] + 120))
    return milliseconds, max(1000 * seconds / packets for packets, seconds in lateness.values() if packets)


def run_nginx(links, table):
    rows = table.select("time", "size", "origin_bytes").rows()
    requests = [(at, f"/miss/{size}" if missed else f"/{size}") for at, size, missed in rows]
    isolated = ["unshare", "--map-root-user", "--net", "--pid", "--kill-child"]
    with tempfile.TemporaryDirectory() as folder:
        job = json.dumps([links, requests, folder])
        done = subprocess.run(
            [*isolated, sys.executable, __file__, "replay"], input=job, stdout=subprocess.PIPE, text=True
        )
    if done.returncode:
        sys.exit("The replay over TCP failed, for the reason above.")
    return json.loads(done.stdout)


def compare(real):
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if missing := [program for program in ("nginx", "ip", "unshare") if not shutil.which(program)]:
        sys.exit(f"Please install {' and '.join(missing)}.")
    for case, links in CASES.items():
        table = run_edgecache(links, "virtual")
        if set(table["outcome"]) != {"delivered"}:
            sys.exit(f"Not all requests of the case '{case}' were delivered. Lower RATE.")
        milliseconds, late = run_nginx(links, table)
        columns = {"TCP": milliseconds, "virtual": table["latency_ms"]}
        if real:
            columns["real"] = run_edgecache(links, "real")["latency_ms"]
        groups = {}
        for row, (missed, size) in enumerate(table.select("origin_bytes", "size").rows()):
            groups.setdefault(("miss" if missed else "hit", size), []).append(row)
        print(f"\n{case + ': mean ms':24} requests", *(f"{name:>8}" for name in columns))
        for (kind, size), rows in sorted(groups.items()):
            means = (fmean(column[row] for row in rows) for column in columns.values())
            print(f"{kind:5}{size:13,} bytes {len(rows):8}", *(f"{mean:8.0f}" for mean in means))
        warning = " The machine was too busy, so TCP's figures are too high." if late > 1 else ""
        print(f"The links passed packets on {late:.1f} ms late on average.{warning}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["replay"] and os.getpid() == 1:  # the first process of the new namespaces
        print(json.dumps(replay(*json.load(sys.stdin))))
    else:
        parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
        parser.add_argument("--real", action="store_true", help="also run edgecache on real processes")
        compare(parser.parse_args().real)
