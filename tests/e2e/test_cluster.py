"""Agents on the workers of a Dask cluster: on loopback, and in network namespaces that the test makes."""

import json
import os
import shutil
import subprocess
import sys
import uuid

import psutil
import pytest

from tests.e2e.harness import wait_for

pytest.importorskip("distributed", reason="the dask extra is not installed")


class Cluster:
    def __init__(self, lab, scheduler_host, worker_hosts):
        """Each host is (address, the command prefix that runs something there)."""
        file, dask = lab.folder / "scheduler.json", [sys.executable, "-m", "dask"]
        host, prefix = scheduler_host
        options = ["--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0"]
        self.daemons = [
            lab.spawn([*prefix, *dask, "scheduler", *options, "--port=0", "--scheduler-file", file])
        ]
        self.daemons[0].until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self._lab = lab
        for worker in [self.add_worker(*each) for each in worker_hosts]:
            worker.until(lambda worker=worker: "Registered to" in worker.output)

    def add_worker(self, host, prefix):
        options = ["--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0", "--no-nanny"]
        command = [*prefix, sys.executable, "-m", "dask", "worker", self.address, *options, "--nthreads=1"]
        self.daemons.append(self._lab.spawn(command))
        return self.daemons[-1]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for daemon in self.daemons:
            daemon.process.kill()
            daemon.process.wait()


def test_lost_worker_is_a_fault_and_a_killed_launcher_leaves_nothing(lab):
    here = ("127.0.0.1", [])
    with Cluster(lab, here, [here] * 3) as cluster:
        keys = {"workload__requests": 100_000, "testbed__rate": 100, "scheme": "mpc"}
        run = lab.start("--scheduler", cluster.address, **keys).serving()
        before = run.pids
        workers = {daemon.process.pid for daemon in cluster.daemons[1:]}
        assert {psutil.Process(pid).ppid() for pid in before.values()} == workers

        lab.call("fault", run.folder, "kill", "bs:0", "--duration=0.5s")
        run.until(lambda: run.pids["bs:0"] != before["bs:0"])
        psutil.Process(before["core"]).parent().kill()
        run.until(lambda: any(event["text"] == "recovered from kill core" for event in run.report["events"]))
        assert any("host of core is lost" in event["text"] for event in run.report["events"])

        agents = run.pids.values()
        run.process.kill()
        run.process.wait()
        wait_for(lambda: not any(map(psutil.pid_exists, agents)), seconds=30)


@pytest.mark.parametrize(
    ("allowed_failures", "warning"), [("9", "has no worker"), ("0", "Dask gave up the supervisor of core")]
)
def test_agents_return_to_a_cluster_that_was_empty_or_has_given_them_up(lab, allowed_failures, warning):
    lab.environment["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = allowed_failures
    here = ("127.0.0.1", ["env", "MALLOC_TRIM_THRESHOLD_=65536"])  # as a nanny starts a worker
    keys = {"scheme": "none", "network__base_stations": 1, "testbed__device_pools": 1, "testbed__rate": 20}
    with Cluster(lab, here, [here]) as cluster:
        run = lab.start("--scheduler", cluster.address, workload__requests=10_000, **keys).serving()
        before = run.pids
        assert int(psutil.Process(before["bs:0"]).environ()["MALLOC_TRIM_THRESHOLD_"]) > 2**20
        cluster.daemons[1].process.kill()
        run.until(lambda: "host of core is lost" in run.output)
        cluster.add_worker(*here)
        run.until(lambda: not set(run.pids.values()) & set(before.values()))
        assert "from" in lab.call("get", run.folder, run.table()[0]["content"])
        assert warning in run.output
        run.process.terminate()
        run.finish(130)


@pytest.fixture
def namespaces():
    """Three hosts on a bridge in a fourth namespace, with no route to anywhere else."""
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    names = [f"ec-{uuid.uuid4().hex[:8]}" for _ in range(4)]

    def ip(namespace, *arguments):
        subprocess.run(["ip", "-n", namespace, *arguments], check=True)

    try:
        if any(subprocess.run(["ip", "netns", "add", name]).returncode for name in names):
            pytest.skip("this machine does not allow network namespaces")
        switch, *hosts = names
        ip(switch, "link", "add", "name", "switch", "up", "type", "bridge")
        for number, host in enumerate(hosts, 1):
            ip(switch, "link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", host)
            ip(switch, "link", "set", f"port{number}", "master", "switch", "up")
            ip(host, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
            ip(host, "link", "set", "eth0", "up")
            ip(host, "link", "set", "lo", "up")
        yield [(f"10.77.0.{number}", ["ip", "netns", "exec", host]) for number, host in enumerate(hosts, 1)]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_run_across_three_namespaces_gives_the_same_bytes_by_tier(lab, namespaces):
    # Contents of this size need frames of the largest size, which CURVE makes longer still.
    keys = {"workload__min_size": "3MiB", "workload__max_size": "9MiB", "network__packet_size": "256KiB"}
    keys |= {"scheme": "paper", "workload__contents": 12, "workload__requests": 30, "workload__history": 200}
    keys |= {"network__bs_cache": "20%", "testbed__window": 4, "testbed__deadline": 180}
    keys |= {"testbed__heartbeat": 5}  # a machine that is busy encrypting must not make anyone hand over
    with Cluster(lab, namespaces[0], namespaces) as cluster:
        run = lab.run("--scheduler", cluster.address, prefix=namespaces[0][1], **keys)
        assert not any(psutil.pid_exists(process["pid"]) for process in run.report["processes"])
    run.assert_accounted(30)
    assert run.report["requests"]["delivered"] == 30
    assert run.tiers() == lab.simulate(**keys).tiers()
