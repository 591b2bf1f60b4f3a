import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from launch.telemetry.layout import Sample, layout
from launch.telemetry.snapshot import Event, HttpView, Snapshot
from tests.launch.telemetry.views import snapshot

HISTORY = [Sample(500, 0.7, ""), Sample(0, None, "fault")]


def rows(view, width=79, height=23, notice=""):
    return ["".join(part.text for part in line) for line in layout(view, HISTORY, notice, width, height)]


@given(st.integers(1, 256), st.integers(1, 250), st.integers(1, 70), st.booleans())
def test_it_fits_any_terminal(stations, width, height, warned):
    view = snapshot(stations, machine_bound=warned, detail="日本語" * 20)
    shown = rows(view, width, height, "a notice")
    assert len(shown) <= height
    assert max(map(cell_len, shown)) <= width


def test_http_requests_get_a_line_of_their_own():
    http = HttpView("http://127.0.0.1:8080", 12, 1, {"local": 0, "bs": 11}, 23.46)
    assert (
        rows(snapshot(http=http))[2]
        == "HTTP 127.0.0.1:8080 · 12 requests · 1 failed · latest 23.5 ms · own BS 11"
    )


@pytest.mark.parametrize("warned", [False, True])
@pytest.mark.parametrize("notice", ["", "MQTT is on"])
def test_80_by_24_shows_every_part_and_each_of_50_stations(warned, notice):
    page = "\n".join(rows(snapshot(50, machine_bound=warned), notice=notice))
    cells = re.findall(r"[●◐✗?▲] ?(\d+) [▁-█] +[\d.]+M", page)
    assert sorted(map(int, cells)) == list(range(50))
    assert re.search(r"traffic offload +75.0% +76.1%", page)
    assert re.search(r"peer BS .* 40.0%", page)
    for part in ("serving", "40%", "p95 12.5", "core", "pool:1", "✓ bs:1 is back", notice):
        assert part in page
    assert ("The machine, not the network" in page) == warned


def test_trouble_is_marked_without_color():
    page = "\n".join(rows(snapshot()))
    for mark in ("✗ bs:3 down, kill", "? bs:4 suspected", "◐ bs:1 filling", "▲ bs:6 loss", "● bs:0"):
        assert mark in page


def test_256_stations_get_a_letter_each():
    letters = [row[4:].replace(" ", "") for row in rows(snapshot(256)) if re.match(r" *\d+ [▁-█]", row)]
    assert len("".join(letters)) == 256
    assert letters[0][3] == "✗"


def test_a_larger_terminal_shows_more():
    page = "\n".join(rows(snapshot(50), 199, 49))
    assert re.search(r"bs:49 .* 60% +60MB/s +4,900 requests", page)
    assert "requests/s" in page


def test_the_first_snapshot_has_no_figures_yet():
    assert re.search(r"traffic offload +– +–", "\n".join(rows(Snapshot("lru", "starting"))))


def test_users_text_stays_text():
    view = snapshot(events=(Event(0, 1, "warning", "[red]a\x1b[2J\nb"),))
    assert rows(view)[-1].endswith(r"[red]a\x1b[2J\nb")
