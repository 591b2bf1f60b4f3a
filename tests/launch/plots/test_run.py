import json
from xml.etree import ElementTree

import numpy as np
import pytest

from launch.commands.plot import command
from launch.plots import style
from launch.plots.latency import cdf, latency_by_tier
from launch.plots.stored_run import read_run
from launch.plots.timeline import TimeSpans
from protocol.errors import InputError

HEADER = "time,user,content,size,bs,outcome,local_bytes,d2d_bytes,bs_bytes,peer_bytes,origin_bytes,latency_ms"
ROWS = [
    *(f"{n / 100},u,c,10,0,delivered,0,0,10,0,0,2.0" for n in range(60)),
    *(f"{1 + n / 100},u,c,10,0,delivered,0,0,2,2,6,50.0" for n in range(45)),
    *(f"{1.45 + n / 100},u,c,10,0,deadline,0,0,0,0,0,9999" for n in range(15)),
] * 2
SIMULATED = ["0,u,c,1,0,delivered,1,0,0,0,0,"]
REPORT = {
    **{"format": 1, "command": "run", "scheme": "$\\broken$"},
    "faults": [{"kind": "kill", "target": "bs:0", "start": 1.0, "end": None}],
    "events": [
        {"kind": "suspected", "time": 1.2},
        {"kind": "info", "time": 1.4, "text": "plan 2 is in force"},
    ],
}


def write(folder, rows=ROWS, report=REPORT, header=HEADER):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "report.json").write_text(json.dumps(report))
    (folder / "requests.csv").write_text("\n".join([header, *rows]))
    return folder


def test_the_timeline_and_the_tiers_match_a_worked_example(tmp_path):
    write(tmp_path)
    rows = read_run(tmp_path, "one").rows
    timeline = TimeSpans.of(rows)
    assert timeline.shares.T.tolist() == [[0, 0, 1, 0, 0], [0, 0, 0.15, 0.15, 0.45]]
    assert timeline.latency_ms.tolist() == [[2, 50], [2, 50]]
    assert timeline.rate == pytest.approx([120 / 0.795] * 2)
    assert timeline.failed.tolist() == [0, 0.25]
    groups = latency_by_tier(rows)
    assert {tier: (len(each), np.median(each)) for tier, each in groups.items()} == {
        "bs": (120, 2),
        "origin": (90, 50),
    }


def test_the_timeline_marks_plans_and_counts_failures_against_the_offload_and_on_their_own_axis(
    tmp_path, figures
):
    command([write(tmp_path, [*ROWS, "1.5,u,c,10,0,interrupted,0,0,0,0,0,"])])
    panels = {panel.get_ylabel(): panel for panel in figures["timeline"].axes}
    offload = panels["Traffic offload (%)"]
    assert offload.lines[0].get_ydata()[:2] == pytest.approx([100, 30])
    assert [segment[0][0] for segment in offload.collections[0].get_segments()] == [1.4]
    assert panels["Failed (%)"].patches[0].get_data().values.tolist() == [0, 25]


def test_a_run_gets_both_pictures_in_both_formats(tmp_path, monkeypatch):
    monkeypatch.setitem(style._SETTINGS, "savefig.dpi", 30)
    command([write(tmp_path)])
    for name in ("timeline", "latency"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_the_user_chooses_the_formats_and_may_rename_any_text(tmp_path):
    command(
        [write(tmp_path, SIMULATED)], formats=["SVG"], label=["Bytes requested (%)=Anteil", "own BS=<b>$x$"]
    )
    assert sorted(path.name for path in tmp_path.glob("timeline.*")) == ["timeline.svg"]
    texts = {each.text for each in ElementTree.parse(tmp_path / "timeline.svg").iter()}
    assert {"Anteil", "<b>$x$"} <= texts
    with pytest.raises(InputError, match="'jpg' is not one of png, pdf, svg"):
        command([tmp_path], formats=["png,jpg"])


@pytest.mark.parametrize(
    ("rows", "by", "said", "unsaid"),
    [
        (SIMULATED, "simulate", "is a simulation", "failed"),
        (ROWS[-2:], "run", "All 2 requests of one failed", "simulation"),
    ],
    ids=["simulated", "lost"],
)
def test_plot_says_why_there_is_no_latency(tmp_path, figures, capsys, rows, by, said, unsaid):
    command([write(tmp_path / "one", rows, REPORT | {"command": by})])
    output = "".join(capsys.readouterr())
    assert (said in output, unsaid in output, list(figures)) == (True, False, ["timeline"])


def test_runs_side_by_side_have_a_cdf_of_all_their_requests(tmp_path, figures):
    folders = [
        write(tmp_path / "a" / "_run"),
        write(tmp_path / "b" / "_run", ROWS[:60], REPORT | {"faults": []}),
    ]
    folders.append(write(tmp_path / "lost", ROWS[-2:]))
    command(folders, tmp_path / "out")
    whole, tail = figures["latency"].axes
    mixed, quick, lost = whole.lines
    assert mixed.get_label() == "a/_run\n240 requests, 12.5% failed\nmean 22.6, p50 2.0, p99 50.0 ms"
    assert mixed.get_ydata()[mixed.get_xdata() <= 2].max() == 50
    assert (mixed.get_ydata()[-1], quick.get_ydata()[-1], len(lost.get_ydata())) == (87.5, 100, 0)
    assert tail.lines[0].get_ydata()[-1] == 12.5
    assert sum(panel.get_title("left").count("requests") for panel in figures["timeline"].axes) == 3
    assert {path.parent.name for path in tmp_path.rglob("*.png")} == {"out"}


@pytest.mark.parametrize(("others", "limits"), [(ROWS, (2 / 1.6, 80)), ([], (0.001 / 1.6, 1))])
def test_latencies_of_zero_do_not_stretch_the_axis(tmp_path, figures, others, limits):
    command([write(tmp_path, ["0,u,c,1,0,delivered,1,0,0,0,0,0.000"] * 300 + others)])
    assert figures["latency"].axes[0].get_xlim() == pytest.approx(limits)


def test_a_long_runs_cdf_is_thinned_but_keeps_every_slowest_request():
    latency, within = cdf(np.arange(1.0, 100_001), 100_000)
    assert len(latency) < 2100
    assert latency[-20:].tolist() == list(range(99_981, 100_001))
    assert within[1:] == pytest.approx(latency[1:] / 1000)


def test_what_cannot_be_drawn_side_by_side_is_refused(tmp_path):
    one, other = write(tmp_path / "one"), write(tmp_path / "other")
    (tmp_path / "sweep.json").touch()
    for arguments, cause in (
        (([one, other / ".." / "one"],), "given twice"),
        (([one, tmp_path],), "only runs are drawn side by side"),
        (([one, other], one), "would be replaced"),
        (([one], None, ["failed"]), "are for the folder of a sweep"),
    ):
        with pytest.raises(InputError, match=cause):
            command(*arguments)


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
        command([tmp_path])


def test_run_from_before_links_were_shared_is_not_compared_in_silence(tmp_path, capsys):
    folders = [
        write(tmp_path / name, report=REPORT | {"versions": {"edgecache": version}})
        for name, version in (("old", "0.2.0"), ("new", "0.4.0"))
    ]
    command(folders, out=tmp_path / "both")
    printed = " ".join(capsys.readouterr().out.split())
    assert "old is from edgecache 0.2.0" in printed
    assert "new is from" not in printed
