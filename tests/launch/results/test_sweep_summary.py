import re

from launch.results.summary import print_parts
from launch.results.sweep_summary import summary_parts
from launch.results.sweep_tables import Row


def page(capsys, *figures, chosen=(), notes=((), ())):
    rows = [
        Row(
            {"scheme": "lru", "links.bs.delay": "1", "links.d2d.delay": "2", "seed": str(seed)},
            "done",
            each,
            "",
            said,
        )
        for seed, (each, said) in enumerate(zip(figures, notes, strict=True))
    ]
    print_parts(summary_parts(rows, chosen))
    return re.sub(" +", " ", capsys.readouterr().out)


def test_latency_failures_and_faults_show_only_where_they_were_measured(capsys):
    simulated = {"traffic_offload": 0.5, "failed": 0}
    assert not re.search("p99|failed|detect", page(capsys, simulated, simulated))
    run = simulated | {"latency_p50_ms": 2.5, "latency_p99_ms": 1200, "failed_share": 0.00003, "faults": 1}
    during = run | {"fault_latency_p99_ms": 1500, "fault_failed_share": 0.02, "detect_seconds": 1.25}
    shown = page(capsys, during, during | {"recover_seconds": 0.5})
    assert "\nlinks.bs.delay links.d2d.delay mean ms p50 ms p95 ms p99 ms failed %" in shown
    assert "\n1 2 – 2.5 ±0.0 – 1,200 ±0 0.0030 ±0.0000" in shown
    assert "\n1 2 1,500 ±0 2.0 ±0.0 –" in shown
    assert "\n1 2 – 1.25 ±0.00 0.50*" in shown
    assert "* Only some seeds" in shown


def test_failures_show_even_if_nothing_was_delivered(capsys):
    lost = {"failed": 300, "failed_share": 1}
    assert "– – – 100.0 ±0.0" in page(capsys, lost, lost)


def test_a_chosen_metric_gets_a_column_and_each_note_stands_once(capsys):
    figures = {"d2d_share": 0.25}
    shown = page(capsys, figures, figures, chosen=["d2d_share"], notes=[("all", "one"), ("all",)])
    assert re.search(r"d2d_share %\n.*\n1 2 25.0 ±0.0", shown)
    assert re.findall("Note (.*)", shown) == ["all", "one (1 of 2 points)"]
