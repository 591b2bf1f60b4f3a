import re
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from launch.telemetry.charts import ChartHistory, latency_chart, offload_chart, requests_chart
from launch.telemetry.keys import Controls
from launch.telemetry.layout import layout
from launch.telemetry.snapshot import Event, HttpView, RecentView, Snapshot
from launch.telemetry.text import as_ascii
from tests.launch.telemetry.views import snapshot

CALM, SLOW = RecentView(500, 0, 0.6, 40, 120), RecentView(250, 250, 0.3, 400, 900)
DELAY = Event(0, 10, "fault", "delay bs:6 (200 ms)")


def history():
    """Ten calm seconds, five with a fault, and five calm ones."""
    kept = ChartHistory()
    for tick in range(80):
        faulty = 40 <= tick < 60
        view = snapshot(
            7 * faulty, elapsed=tick / 4, recent=SLOW if faulty else CALM, events=(DELAY,) * (tick >= 40)
        )
        kept.add(view)
    return list(kept.samples)


HISTORY = history()


def text(lines):
    return ["".join(part.text for part in line) for line in lines]


def rows(view, width=79, height=24, notice="", **controls):
    return text(layout(view, HISTORY, Controls(**controls), notice, width, height))


def page(*arguments, **named):
    return "\n".join(rows(*arguments, **named))


@settings(max_examples=60, deadline=None)
@given(st.integers(1, 256), st.integers(1, 250), st.integers(1, 70), st.booleans(), st.booleans())
def test_it_fills_any_terminal(stations, width, height, warned, help):
    view = snapshot(stations, machine_bound=warned, detail="日本語" * 20)
    shown = rows(view, width, height, "a notice", help=help, selected=stations)
    assert len(shown) == height
    assert max(map(cell_len, shown)) <= width


@pytest.mark.parametrize("size", [(79, 24), (119, 40), (159, 50)])
@pytest.mark.parametrize("stations", [6, 256])
def test_every_part_is_in_view_and_no_row_is_blank(size, stations):
    view = snapshot(stations, failed=12, failures={"deadline": 2, "overload": 10}, machine_bound=True)
    shown = rows(view, *size, "a notice")
    whole = "\n".join(shown)
    for part in ("p50 40.0", "p99 120", "12 failed (10 overload, 2 deadline)", "▲", "✗✗", "bs:1 is back"):
        assert part in whole
    for pattern in (r"offload +75.0%.* 76.1%", r"bs:0→cell .* 95%.* 24", r">● bs:0", r"suspects +nobody"):
        assert re.search(pattern, whole)
    assert re.search(r"x.kill.*t.throttle.*q.quit", shown[-1])
    assert all(row.strip() for row in shown)
    assert as_ascii(whole).isascii()


def test_a_fault_and_its_effect_stand_in_the_same_columns():
    """With 25 columns each is a second, so the fault has the columns 10 to 14."""
    latency, requests = (chart(snapshot(), HISTORY, 30, 4) for chart in (latency_chart, requests_chart))
    assert text([latency.foot])[0][5:25] == "──────────▲━━━━delay"
    columns = ["".join(column) for column in zip(*text(latency.body), strict=True)][5:]
    # On a scale from 20 to 1,000, a p50 of 40 is 0.7 rows high and one of 400 is 3.1.
    assert [column.count("█") for column in columns] == [0] * 10 + [3] * 5 + [0] * 10
    columns = ["".join(column) for column in zip(*text(requests.body), strict=True)][5:25]
    assert columns == ["████"] * 10 + ["✗✗██"] * 5 + ["████"] * 5


def test_one_failure_among_thousands_is_drawn():
    samples = [HISTORY[0]._replace(recent=RecentView(9999, 1))]
    assert "✗" in "".join(text(requests_chart(snapshot(), samples, 30, 3).body))


def test_trouble_is_marked_without_color():
    for mark in (
        "✗ bs:3 +down, kill",
        r"\? bs:4 +suspected",
        "◐ bs:1 +filling",
        "▲ bs:6 +loss",
        "● bs:0 +up",
    ):
        assert re.search(mark, page(snapshot(), 159, 50))


def test_256_stations_get_a_mark_each_and_the_table_follows_the_selection():
    shown = page(snapshot(256), 159, 50, selected=201)
    marks = "".join(re.findall("[●◐✗?▲]{5,}", shown))
    assert "●●◐●✗?●▲" + "●" * 251 in marks
    assert ">● bs:200" in shown


def test_without_keys_there_are_no_hints_and_the_detail_is_of_an_agent_in_trouble():
    shown = text(layout(snapshot(), HISTORY, None, "", 79, 23))
    assert shown[-1].startswith("bs:1 holds")


def test_events_scroll_back():
    view = snapshot(events=tuple(Event(number, 1, "info", f"event {number}.") for number in range(50)))
    assert "event 20." not in page(view)
    assert "event 20." in page(view, events_back=29)


def test_http_requests_get_a_line_of_their_own():
    http = HttpView("http://127.0.0.1:8080", 12, 1, {"local": 0, "bs": 11}, 23.46)
    assert (
        rows(snapshot(http=http))[2]
        == "HTTP 127.0.0.1:8080 · 12 requests · 1 failed · latest 23.5 ms · own BS 11"
    )


@pytest.mark.parametrize("size", [(79, 24), (159, 50)])
def test_the_first_snapshot_has_no_figures_yet(size):
    assert re.search("offload +– .* –", page(Snapshot("lru", "starting"), *size))


def test_a_snapshot_of_format_1_without_the_recent_figures_is_shown():
    stored = (Path(__file__).parents[1] / "stored/snapshot-1.json").read_bytes()
    view, kept = msgspec.json.decode(stored, type=Snapshot), ChartHistory()
    kept.add(view)
    shown = "\n".join(text(layout(view, list(kept.samples), None, "", 159, 50)))
    assert f"{view.delivered:,} of {view.total:,} delivered" in shown
    assert f"{view.requests_per_second:.0f} delivered" in shown


def test_the_few_snapshots_of_a_short_virtual_run_fill_a_chart():
    kept = ChartHistory()
    for elapsed in (1, 9, 17, 25):
        kept.add(view := snapshot(elapsed=elapsed))
    drawn = text(offload_chart(view, list(kept.samples), 65, 4).body)
    assert max(line.count("█") for line in drawn) == 49  # 24 s, at half a second to a column


def test_users_text_stays_text():
    view = snapshot(events=(Event(0, 1, "warning", "[red]a\x1b[2J\nb"),))
    assert rows(view)[-2].endswith(r"[red]a\x1b[2J\nb")
