import json

import numpy as np
import pytest

from launch.commands.plot import command
from launch.plots.requests import read_requests
from launch.plots.run import Timeline, latency_by_tier
from protocol.errors import InputError

HEADER = "time,user,content,size,bs,outcome,local_bytes,d2d_bytes,bs_bytes,peer_bytes,origin_bytes,latency_ms"
ROWS = [
    *(f"{n / 100},u,c,10,0,delivered,0,0,10,0,0,2.0" for n in range(60)),
    *(f"{1 + n / 100},u,c,10,0,delivered,0,0,2,2,6,50.0" for n in range(45)),
    *(f"{1.45 + n / 100},u,c,10,0,deadline,0,0,0,0,0,9999" for n in range(15)),
] * 2
REPORT = {
    **{"format": 1, "command": "run", "scheme": "$\\broken$"},
    "faults": [{"kind": "kill", "target": "bs:0", "start": 1.0, "end": None}],
    "events": [{"kind": "suspected", "time": 1.2}],
}


def write(folder, rows=ROWS, report=REPORT, header=HEADER):
    (folder / "report.json").write_text(json.dumps(report))
    (folder / "requests.csv").write_text("\n".join([header, *rows]))


def test_the_timeline_and_the_tiers_match_a_worked_example(tmp_path):
    write(tmp_path)
    rows = read_requests(tmp_path / "requests.csv")
    timeline = Timeline.of(rows)
    assert timeline.shares.T.tolist() == [[0, 0, 1, 0, 0], [0, 0, 0.2, 0.2, 0.6]]
    assert timeline.latency_ms.tolist() == [[2, 50], [2, 50]]
    assert timeline.failed.tolist() == [0, 0.25]
    groups = latency_by_tier(rows)
    assert {tier: (len(each), np.median(each)) for tier, each in groups.items()} == {
        "bs": (120, 2),
        "origin": (90, 50),
    }


@pytest.mark.parametrize(
    ("rows", "pictures"),
    [
        (ROWS, {"timeline", "latency"}),
        (["0,u,c,1,0,delivered,1,0,0,0,0,"], {"timeline"}),
        (ROWS[-2:], {"timeline"}),
    ],
    ids=["run", "one simulated request", "all failed"],
)
def test_plot_draws_what_was_measured(tmp_path, rows, pictures):
    write(tmp_path, rows)
    command(tmp_path)
    for kind in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"*.{kind}")} == pictures


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"rows": []}, "no requests"),
        ({"rows": [ROWS[0], "0.5,u,c"]}, "line 3"),
        ({"rows": [ROWS[0].replace("0.0", "nan", 1)]}, "not finite"),
        ({"header": "a,b"}, "no column 'outcome'"),
        ({"report": []}, "not the report of a run"),
        ({"report": REPORT | {"format": 9}}, "format 9"),
        ({"report": REPORT | {"command": "plan"}}, "holds a plan"),
    ],
)
def test_other_files_are_refused_with_the_cause(tmp_path, files, cause):
    write(tmp_path, **files)
    with pytest.raises(InputError, match=cause):
        command(tmp_path)
