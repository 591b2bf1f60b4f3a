from dataclasses import replace

import numpy as np

from launch.results import files
from launch.results.served import Served
from launch.scenario.load import load_scenario
from launch.workloads.build import build_workload

ODD_IDS = ['a,"b"\r\n', "=1+1", "", " x ", "\udcff", "é", "nan", "-5"]


def test_requests_csv_has_the_same_bytes_in_small_steps_as_at_once(tmp_path, monkeypatch):
    sizes = ["workload.users=8", "workload.contents=400", "workload.requests=300"]
    workload = replace(build_workload(load_scenario(None, overrides=sizes)), users=ODD_IDS)
    draws, served = np.random.default_rng(1), Served.blank(300, 1)
    served.time[:] = draws.random(300) * 10.0 ** draws.integers(-8, 13, 300)
    served.time[:3] = 0, 0.0000005, 0.0078125  # the last lies exactly between two roundings
    served.tier_bytes[:] = draws.integers(0, 2**40, (300, 5))
    served.outcome[:] = draws.integers(0, 3, 300)
    monkeypatch.setattr(files, "_ROWS_FOR_POLARS", 100)
    monkeypatch.setattr(files, "_ROWS_AT_ONCE", 128)

    def written(*steps):
        file = files.RequestsFile(tmp_path, workload)
        for until in steps:
            file.extend(served, until)
        file.close()
        return (tmp_path / "requests.csv").read_bytes()

    assert written(*range(0, 301, 20)) == written(300) == written(7, 290, 300)
    assert b"\r\n0.007812," in written(300)
