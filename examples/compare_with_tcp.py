"""Compare edgecache's latency on one shared link with that of the kernel's TCP, on the same requests.

    python examples/compare_with_tcp.py

It takes about four minutes, and needs Linux with iproute2 and user namespaces. The TCP runs between two new
network namespaces that have no other link, through a token bucket with no delay and no loss.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BANDWIDTH = 5_000_000  # bytes of payload a second
SHARES = {50_000: 65, 500_000: 27, 5_000_000: 8}  # how often each size is asked for
LOAD, REQUESTS = 0.6, 400
CLIENT, SERVER, PORT = "192.0.2.1", "192.0.2.2", 8000
WIRE_BITS = round(8 * BANDWIDTH * 1514 / 1448)  # with the headers of Ethernet, IP and TCP


def run_edgecache(link, clock):
    """The requests of one run, whose only limited link is the cell or the backhaul."""
    import edgecache

    tables = {
        "catalog": ["content,size", *(f"c{size},{size}" for size in SHARES)],
        "demand": ["user,content,rate", *(f"u,c{size},{share}" for size, share in SHARES.items())],
        "association": ["user,bs,probability", "u,0,1"],
        "sharing": ["provider,requester,probability"],
    }
    rate = LOAD * BANDWIDTH * sum(SHARES.values()) / sum(size * share for size, share in SHARES.items())
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in tables.items():
            Path(folder, f"{name}.csv").write_text("\n".join(lines))
        testbed = {"rate": rate, "arrivals": "poisson", "deadline": 60, "payload_scale": 0.01}
        scenario = edgecache.Scenario(
            scheme="mpc" if link == "cellular" else "none",
            network={"base_stations": 1, "bs_cache": "1GB", "device_cache": 0},
            workload={"kind": "tables", "directory": folder, "requests": REQUESTS},
            testbed=testbed | {"clock": clock, "device_pools": 1},
            links={link: {"bandwidth": BANDWIDTH}},
        )
        return edgecache.run(scenario).requests


async def serve():
    async def send(reader, writer):
        writer.write(bytes(int(await reader.readline())))
        writer.close()

    print(flush=True)  # the namespace is there
    sys.stdin.readline()  # and now it has its end of the link
    shape = f"tc qdisc add dev server root tbf rate {WIRE_BITS}bit burst 32kb limit 20mb"
    subprocess.run(f"{bring_up('server', SERVER)} && {shape}", shell=True, check=True)
    async with await asyncio.start_server(send, SERVER, PORT):
        print(flush=True)
        await asyncio.to_thread(sys.stdin.read)  # until the client ends


def bring_up(device, address):
    # Small segments, or the bucket would pass 64 KiB of one connection at a time.
    return f"ip address add {address}/30 dev {device} && ip link set {device} gso_max_size 4096 up"


async def replay(requests):
    """The milliseconds that each (time, size) takes, on a connection of its own."""

    async def fetch(due, size):
        await asyncio.sleep(due - time.monotonic())
        reader, writer = await asyncio.open_connection(SERVER, PORT)
        writer.write(b"%d\n" % size)
        await reader.readexactly(size)
        writer.close()
        return 1000 * (time.monotonic() - due)

    command = ["unshare", "--net", sys.executable, __file__, "serve"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as server:
        server.stdout.readline()
        link = f"ip link add client type veth peer name server netns {server.pid}"
        subprocess.run(f"{link} && {bring_up('client', CLIENT)}", shell=True, check=True)
        server.stdin.write(b"\n")
        server.stdout.readline()
        start = time.monotonic() + 1
        fetches = asyncio.gather(*(fetch(start + at, size) for at, size in requests))
        return await asyncio.wait_for(fetches, requests[-1][0] + 120)


def compare():
    table = run_edgecache("cellular", "virtual").select("time", "size")
    command = ["unshare", "--map-root-user", "--net", sys.executable, __file__, "replay"]
    tcp = subprocess.run(
        command, input=json.dumps(table.rows()), stdout=subprocess.PIPE, text=True, check=True
    )
    columns = {"TCP": json.loads(tcp.stdout)}
    for link in ("cellular", "backhaul"):
        for clock in ("virtual", "real"):
            columns[f"{link}, {clock}"] = run_edgecache(link, clock)["latency_ms"]
    print(f"{'mean ms':>10}", *(f"{name:>18}" for name in columns))
    for size in SHARES:
        rows = [row for row, each in enumerate(table["size"]) if each == size]
        print(
            f"{size:10,}", *(f"{sum(ms[row] for row in rows) / len(rows):18.0f}" for ms in columns.values())
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        asyncio.run(serve())
    elif sys.argv[1:] == ["replay"]:
        print(json.dumps(asyncio.run(replay(json.load(sys.stdin)))))
    else:
        compare()
