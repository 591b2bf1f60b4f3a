import re

from launch.results.labels import Labels
from launch.results.summary import print_parts, table_part
from launch.results.sweep_findings import sweep_findings
from launch.results.sweep_summary import SweepTables
from launch.results.sweep_tables import Row


def printed(capsys, rows, chosen=()):
    print_parts(map(table_part, SweepTables(rows, chosen).all("lru")))
    return re.sub(" +", " ", capsys.readouterr().out)


def page(capsys, *figures, chosen=()):
    labels = {"scheme": "lru", "links.bs.delay": "1", "links.d2d.delay": "2"}
    return printed(
        capsys, [Row(labels | {"seed": str(seed)}, "done", each) for seed, each in enumerate(figures)], chosen
    )


def test_latency_failures_and_faults_show_only_where_they_were_measured(capsys):
    simulated = {"traffic_offload": 0.5, "failed": 0}
    assert not re.search("p99|failed|detect|difference", page(capsys, simulated, simulated))
    run = {"latency_p50_ms": 2.5, "latency_p99_ms": 1200, "faults": 1}
    run |= {"failed": 1, "failed_share": 0.00003, "failed_byte_share": 0.39}
    during = run | {"fault_latency_p99_ms": 1500, "fault_failed_share": 0.02, "detect_seconds": 1.25}
    shown = page(capsys, during, during | {"recover_seconds": 0.5})
    assert "\nscheme links.bs.delay links.d2d.delay mean ms p50 ms p95 ms p99 ms" in shown
    assert "\nlru 1 2 – 2.5 ±0.0 – 1,200 ±0\n" in shown
    assert re.search(r"failed requests % failed bytes %\n.*\nlru 1 2 0.0030 ±0.0000 39.0 ±0.0", shown)
    assert "\nlru 1 2 1,500 ±0 2.0 ±0.0 –" in shown
    assert "\nlru 1 2 – 1.25 ±0.00 0.50*\n* Only some seeds" in shown


def test_failures_show_even_if_nothing_was_delivered(capsys):
    lost = {"failed": 300, "failed_share": 1}
    assert "lru 1 2 100.0 ±0.0" in page(capsys, lost, lost)


def test_a_chosen_metric_gets_a_column(capsys):
    figures = {"d2d_share": 0.25}
    assert re.search(
        r"d2d_share %\n.*\nlru 1 2 25.0 ±0.0", page(capsys, figures, figures, chosen=["d2d_share"])
    )


def test_a_lead_on_every_seed_is_called_real_though_the_intervals_overlap(capsys):
    offloads = {
        "lru": (0.2, 0.5, 0.8),
        "ahead": (0.21, 0.512, 0.811),
        "mixed": (0.3, 0.45, 0.81),
        "twin": (0.2, 0.5, 0.8),
    }
    rows = [
        Row(
            {"scheme": scheme, "seed": str(seed)},
            "done",
            {"traffic_offload": value, "latency_p50_ms": 1, "latency_mean_ms": 100 * value},
        )
        for scheme, values in offloads.items()
        for seed, value in enumerate(values)
    ]
    shown = printed(capsys, rows)
    assert "lru 50.0 ±74.5" in shown
    # The differences are 1.0, 1.2 and 1.1, so the margin is 4.303 × 0.1 / √3.
    assert re.findall(r"ahead \+1.1 ±0.2 (\w+)", shown) == ["better", "worse"]  # more offload; more latency
    assert re.search(r"mixed \+2.0 ±18.8 unclear.*\ntwin same", shown)
    one_seed = printed(capsys, rows[::3])
    assert "One seed cannot tell" in one_seed
    assert not re.search("better|worse", one_seed)


def test_the_findings_name_the_extremes_and_count_the_real_leads():
    offloads = {
        ("lru", "5%"): (0.2, 0.4),
        ("lru", "9%"): (0.5, 0.7),
        ("mine", "5%"): (0.3, 0.2),
        ("mine", "9%"): (0.602, 0.802),
    }
    rows = [
        Row(
            {"scheme": scheme, "network.bs_cache": cache, "seed": str(seed)},
            "done",
            {"traffic_offload": value},
        )
        for (scheme, cache), values in offloads.items()
        for seed, value in enumerate(values)
    ]
    assert dict(sweep_findings(rows, (), "lru", Labels(["lru=LRU"]))) == {
        "Traffic offload (%)": "From 25.0 (mine, 5%) to 70.2 (mine, 9%). "
        "Compared with LRU, mine is better in 1 of 2 settings and not shown to differ in 1."
    }
